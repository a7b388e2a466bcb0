//! The rotational navigator takes in IMU samples, gimbal angles and fixes. It gives the hull's
//! solution and the gimbals' commands.

use std::f64::consts::PI;

use nalgebra::{Matrix3, UnitQuaternion};
use serde::{Deserialize, Serialize};

use super::estimator::Estimator;
use super::hull::{Hull, HullTracker, imu_to_hull};
use super::motors::{Motors, StopReason};
use super::settings::{Settings, Start};
use super::status::{State, Status};
use super::tuning::{INPUT_TIMEOUT_SECONDS, SERVO_LAG_SECONDS};
use crate::aids::gnss::queue::FixQueue;
use crate::alignment::levelling::Leveller;
use crate::earth::euler_by_rotation;
use crate::measurement::{
    GimbalCommand, GimbalSample, Gimbals, GnssFix, ImuSample, MAX_FORCE, MAX_RATE, Measurement,
    within,
};
use crate::mechanization::downsampler::Downsampler;
use crate::mechanization::increment::ImuReading;
use crate::mechanization::tuning::MAX_GAP_SECONDS;
use crate::output::diagnostics::Diagnostics;
use crate::output::solution::{Estimate, Mode, Solution, gnss_time_after};
use crate::output::status::FixCounts;
use crate::time::Monotonic;
use crate::tuning::RESTART_NOTE_SECONDS;

/// The navigator first levels the IMU, and then runs its filters.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum Stage {
    Levelling(Box<Leveller>),
    Running(Box<Running>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Running {
    downsampler: Downsampler,
    estimator: Estimator,
}

/// Navigates a hull with an IMU in two gimbals, and steers those gimbals.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Navigator {
    settings: Settings,
    stage: Stage,
    fixes: FixQueue,
    hull: HullTracker,
    motors: Motors,
    /// The part of the configured start that still applies.
    start: Start,
    /// The time of the first usable sample.
    began: Option<Monotonic>,
    /// The time of the latest usable sample.
    latest: Option<Monotonic>,
    /// The time of the latest sample or request for a command.
    now: Monotonic,
    /// The time of the latest solution, and its `gnss_time`.
    published: Option<(Monotonic, Monotonic)>,
    /// The hull's attitude and rate in that solution.
    attitude: Option<(UnitQuaternion<f64>, Hull)>,
    restarted: Option<Monotonic>,
    /// Whether the latest sample's readings were missing or out of range.
    unusable: bool,
}

impl Navigator {
    pub fn new(settings: Settings) -> Self {
        Self {
            stage: Stage::Levelling(Box::default()),
            fixes: FixQueue::default(),
            hull: HullTracker::default(),
            motors: Motors::new(settings.motors, settings.plan.clone()),
            start: settings.start,
            began: None,
            latest: None,
            now: Monotonic::default(),
            published: None,
            attitude: None,
            restarted: None,
            unusable: false,
            settings,
        }
    }

    /// Takes in a measurement. An IMU sample gives a solution.
    pub fn push(&mut self, measurement: &Measurement) -> Option<Solution> {
        match measurement {
            Measurement::Imu(sample) => return Some(self.push_imu(sample)),
            Measurement::Gnss(fix) => self.push_fix(fix),
            Measurement::Gimbals(sample) => self.push_gimbals(sample),
            _ => {}
        }
        None
    }

    /// Takes in a sample, and returns the hull's solution at its time. The biases in that solution
    /// are in the IMU's axes.
    pub fn push_imu(&mut self, sample: &ImuSample) -> Solution {
        let time = sample.time;
        self.now = time;
        if self.latest.is_some_and(|latest| time.seconds_since(latest).abs() > MAX_GAP_SECONDS) {
            self.restart(time);
        }
        let gyro = Some(sample.gyro).filter(within(MAX_RATE));
        let readings = gyro.zip(sample.accel.filter(within(MAX_FORCE)));
        self.unusable = readings.is_none();
        let readings = readings.filter(|_| self.latest.is_none_or(|latest| time > latest));
        if let Some((gyro, accel)) = readings {
            self.advance(time, ImuReading { gyro, accel }, sample.clipped);
        }
        let mut solution = Solution::unknown(time, gyro.unwrap_or_default());
        solution.force = readings.map(|(_, accel)| accel);
        let mut latency = None;
        if let Stage::Running(running) = &self.stage {
            let Running { downsampler, estimator } = &**running;
            let filter = estimator.filter();
            let state =
                downsampler.unfinished().map_or(filter.kinematics, |raw| filter.ahead(&raw));
            estimator.uncertainty.publish(&state, filter, &mut solution);
            latency = estimator.has_had_a_fix().then_some(filter.latency);
        }
        self.convert_to_hull(&mut solution);
        solution.gnss_time = gnss_time_after(self.published, time, latency);
        self.published = Some((time, solution.gnss_time));
        solution
    }

    fn advance(&mut self, time: Monotonic, readings: ImuReading, clipped: bool) {
        self.latest = Some(time);
        let seconds = time.seconds_since(*self.began.get_or_insert(time));
        if !(0.0..=self.start.moored_seconds).contains(&seconds) {
            self.start = Start::default();
        }
        match &mut self.stage {
            Stage::Levelling(leveller) => {
                self.hull.push_rate(time, readings.gyro);
                if let Some((imu_to_ned, tilt_sd)) = leveller.push(time, readings) {
                    let downsampler = Downsampler::new(time, leveller.despiked());
                    let estimator = Estimator::new(imu_to_ned, tilt_sd, &self.settings);
                    self.stage = Stage::Running(Box::new(Running { downsampler, estimator }));
                }
            }
            Stage::Running(running) => {
                let Running { downsampler, estimator } = &mut **running;
                let rate = estimator.filter().imu_errors.corrected_rate(&readings.gyro);
                self.hull.push_rate(time, rate);
                while let Some(step) = downsampler.step_into_gap(time, &readings) {
                    let aids = (&mut self.fixes, &self.hull);
                    if !estimator.step(&step, aids, &mut self.start, &self.settings) {
                        return self.restart(time);
                    }
                }
                downsampler.push(time, readings, clipped);
                let aids = (&mut self.fixes, &self.hull);
                if let Some(step) = downsampler.take_step()
                    && !estimator.step(&step, aids, &mut self.start, &self.settings)
                {
                    self.restart(time);
                }
            }
        }
    }

    fn restart(&mut self, time: Monotonic) {
        (self.stage, self.hull) = (Stage::Levelling(Box::default()), HullTracker::default());
        (self.latest, self.restarted) = (None, Some(time));
        // While the hull is moored, the configured heading still holds and can be used again.
        if self.start.moored_seconds > 0.0 {
            self.start.heading = self.settings.start.heading;
        }
    }

    /// Converts the IMU's solution into the hull's. If the gimbals' angles are unknown, it
    /// withholds the attitude and the specific force.
    fn convert_to_hull(&mut self, solution: &mut Solution) {
        let hull = self.latest.and_then(|latest| self.hull.at(latest));
        let last_known = self.motors.latest.map(|sample| imu_to_hull(sample.angles));
        let to_hull = hull.map(|it| it.to_imu.inverse()).or(last_known).unwrap_or_default();
        solution.rate = hull.map_or(to_hull * solution.rate, |hull| hull.rate);
        solution.force = hull.and(solution.force).map(|force| to_hull * force);
        self.attitude = None;
        let imu = solution.body_to_ned.take();
        let (Some(imu), Some(hull), Some(estimator)) = (imu, hull, self.estimator()) else {
            solution.heading_known = false;
            if solution.position.is_none() {
                solution.mode = Mode::Levelling;
            }
            return;
        };
        let hull_to_ned = imu.value * hull.to_imu;
        let covariance = estimator.attitude_covariance() + Matrix3::identity() * hull.variance;
        let by_rotation = euler_by_rotation(&hull_to_ned);
        let variance = (by_rotation * covariance).component_mul(&by_rotation).column_sum();
        let mut sd = variance.map(|it| it.max(0.0).sqrt().min(PI));
        if !solution.heading_known {
            sd.z = PI;
        }
        solution.body_to_ned = Some(Estimate::new(hull_to_ned, sd));
        self.attitude = Some((hull_to_ned, hull));
    }

    fn estimator(&self) -> Option<&Estimator> {
        match &self.stage {
            Stage::Levelling(_) => None,
            Stage::Running(running) => Some(&running.estimator),
        }
    }

    /// Takes in the gimbals' angles, which may be a little behind or ahead of the IMU's samples.
    pub fn push_gimbals(&mut self, sample: &GimbalSample) {
        if self.motors.push(sample) {
            self.hull.push_gimbals(sample);
        }
    }

    /// Takes in a fix, which may be late or a little ahead of the IMU's samples.
    pub fn push_fix(&mut self, fix: &GnssFix) {
        self.fixes.push(fix);
    }

    /// The gimbals' command from `now` on. Call this at least ten times a second.
    pub fn command(&mut self, now: Monotonic) -> GimbalCommand {
        self.now = now;
        let age = self.latest.map(|latest| now.seconds_since(latest));
        let age = age.filter(|age| age.abs() <= INPUT_TIMEOUT_SECONDS).ok_or(StopReason::NoImu);
        let ahead = age.and_then(|age| {
            let (hull_to_ned, hull) = self.attitude.ok_or(StopReason::NoAttitude)?;
            Ok(hull_to_ned * UnitQuaternion::new(hull.rate * (age + SERVO_LAG_SECONDS)))
        });
        self.motors.command(now, ahead)
    }

    /// Stops or restarts the gimbals for the operator. A restart also clears a stall or a fault.
    pub fn set_running(&mut self, running: bool) -> Result<(), String> {
        self.motors.set_running(running)
    }

    fn angles(&self) -> Option<Gimbals> {
        let fresh =
            |it: &GimbalSample| self.now.seconds_since(it.time).abs() <= INPUT_TIMEOUT_SECONDS;
        self.motors.latest.filter(fresh).map(|sample| sample.angles)
    }

    pub fn status(&self) -> Status {
        let degrees =
            |it: Gimbals| Gimbals { inner: it.inner.to_degrees(), outer: it.outer.to_degrees() };
        let ((state, reason), controller) = (self.motors.state(), &self.motors.controller);
        Status {
            state,
            reason: reason.map(str::to_owned),
            angles_deg: self.angles().map(degrees),
            command_deg: self.motors.commanded().map(degrees),
            move_number: controller.phase.index + 1,
            moves: controller.plan.scheme.order.moves(),
            stabilisation: controller.plan.stabilisation,
        }
    }
}

impl Diagnostics for Navigator {
    fn notes(&self) -> Vec<String> {
        let since = |then: Option<Monotonic>| then.map(|then| self.now.seconds_since(then));
        let notes = [
            (
                self.unusable,
                "the IMU's readings are left out: it needs gyros and accelerometers, in rad/s and m/s²",
            ),
            (
                since(self.restarted).is_some_and(|seconds| seconds < RESTART_NOTE_SECONDS),
                "restarted after a gap in the IMU's samples, or after the filter diverged",
            ),
            (
                self.angles().is_none()
                    && since(self.began).is_some_and(|it| it > INPUT_TIMEOUT_SECONDS),
                "no gimbal angles, so the hull's attitude is withheld: check the servos' power and cable",
            ),
        ];
        let levelling = match &self.stage {
            Stage::Levelling(leveller) => leveller.note(),
            Stage::Running(_) => None,
        };
        let (state, reason) = self.motors.state();
        let trouble = reason.filter(|_| matches!(state, State::Stalled | State::Fault));
        let notes = notes.into_iter().filter_map(|(present, text)| present.then_some(text));
        notes
            .chain(self.estimator().into_iter().flat_map(Estimator::notes))
            .chain(levelling)
            .chain(trouble)
            .chain(self.fixes.notes())
            .map(str::to_owned)
            .collect()
    }

    fn fix_counts(&self) -> FixCounts {
        self.fixes.counts
    }
}
