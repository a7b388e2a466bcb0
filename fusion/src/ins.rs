//! The error-state method from sample to sample. It starts and restarts itself.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use crate::aids::gnss::delays::Delay;
use crate::aids::gnss::queue::FixQueue;
use crate::aids::magnetometer::fusion as magnetometer;
use crate::alignment::levelling::Leveller;
use crate::alignment::yaw_search::{HeadingSource, Hypothesis};
use crate::ekf::aid_log::{AidRecord, AidSource};
use crate::ekf::filter::LATENCY_SD;
use crate::ekf::recalibration::Recalibration;
use crate::measurement::{ImuSample, MAX_FIELD_UT, MAX_FORCE, MAX_RATE, within};
use crate::mechanization::downsampler::{Downsampler, FilterStep};
use crate::mechanization::dropouts::MAX_GAP_SECONDS;
use crate::mechanization::increment::ImuReading;
use crate::output::solution::{Mode, Solution};
use crate::output::status::RESTART_NOTE_SECONDS;
use crate::output::uncertainty::Uncertainty;
use crate::settings::Settings;
use crate::time::Monotonic;
use crate::tracker::Tracker;
use crate::tuning::LINEAR_ANGLE;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Running {
    downsampler: Downsampler,
    tracker: Tracker,
    outlook: Uncertainty,
}

impl Running {
    /// Returns false if the filter has broken down.
    fn take(&mut self, step: &FilterStep, fixes: &mut FixQueue, in_gap: bool) -> bool {
        let Some(allowances) = self.tracker.step(step, fixes, in_gap) else { return false };
        self.outlook =
            Uncertainty::of(self.tracker.filter(), &allowances, self.outlook.heading_known);
        true
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Phase {
    Levelling(Box<Leveller>),
    Running(Box<Running>),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Restart {
    Gap,
    Breakdown,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InertialNavigator {
    pub settings: Settings,
    pub fixes: FixQueue,
    phase: Phase,
    /// The time of the latest sample that could be used.
    latest: Option<Monotonic>,
    restarted: Option<(Monotonic, Restart)>,
    /// When the filter last took a step.
    stepped: Option<Monotonic>,
    /// How late the fixes are, if fault isolation has found that.
    known_delay: Option<Delay>,
}

impl InertialNavigator {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            fixes: FixQueue::default(),
            phase: Phase::Levelling(Box::default()),
            latest: None,
            restarted: None,
            stepped: None,
            known_delay: None,
        }
    }

    /// Returns the readings that it used. A sample that is incomplete or out of order counts as a gap.
    pub fn push_imu(&mut self, sample: &ImuSample) -> Option<ImuReading> {
        let time = sample.time;
        if self.latest.is_some_and(|latest| time.seconds_since(latest).abs() > MAX_GAP_SECONDS) {
            self.restart(time, Restart::Gap);
        }
        let gyro = Some(sample.gyro).filter(within(MAX_RATE))?;
        let readings = ImuReading { gyro, accel: sample.accel.filter(within(MAX_FORCE))? };
        if self.latest.is_some_and(|latest| time <= latest) {
            return None;
        }
        self.latest = Some(time);
        self.advance(sample, readings);
        Some(readings)
    }

    pub fn push_mag(&mut self, time: Monotonic, field_ut: &Vector3<f64>) {
        if let Phase::Running(running) = &mut self.phase
            && within(MAX_FIELD_UT)(field_ut)
        {
            running.downsampler.push_field(time, field_ut);
        }
    }

    pub fn recalibrate(&mut self, change: &Recalibration) {
        self.settings.noise = change.noise;
        match &mut self.phase {
            Phase::Levelling(leveller) => **leveller = Leveller::default(),
            Phase::Running(running) => {
                running.downsampler.recalibrate(|old| change.readings(old));
                running.tracker.recalibrate(change);
            }
        }
    }

    /// Forgets all that it has learned.
    pub fn start_again(&mut self) {
        let (fixes, known_delay) = (std::mem::take(&mut self.fixes), self.known_delay);
        *self = Self { fixes, known_delay, ..Self::new(self.settings.clone()) };
    }

    /// The fixes have proved to be late. It starts again, unless the filter has coped with that.
    pub fn expect_delay(&mut self, delay: Delay) {
        self.known_delay = Some(delay).filter(|delay| delay.total != 0.0);
        let errors = self.leader().map(|leader| leader.filter.aid_errors).unwrap_or_default();
        let missed = errors.latency + errors.velocity_lag - delay.total;
        if missed.abs() > 2.0 * LATENCY_SD {
            self.start_again();
        }
    }

    /// Fills in what is known at the latest sample. Returns the fixes' latency, if there are any.
    pub fn publish(&self, solution: &mut Solution) -> Option<f64> {
        let running = self.running()?;
        let filter = running.tracker.filter();
        let state =
            running.downsampler.unfinished().map_or(filter.kinematics, |raw| filter.ahead(&raw));
        running.outlook.publish(&state, filter, solution);
        filter.has_position().then_some(filter.aid_errors.latency)
    }

    fn running(&self) -> Option<&Running> {
        match &self.phase {
            Phase::Levelling(_) => None,
            Phase::Running(running) => Some(running),
        }
    }

    /// The filter whose solution is published.
    pub fn leader(&self) -> Option<&Hypothesis> {
        self.running().map(|running| running.tracker.bank.best())
    }

    /// The aids that the latest sample brought to the filter.
    pub fn fresh_aids(&self) -> impl Iterator<Item = &AidRecord> {
        let leader = self.leader().filter(|_| self.stepped == self.latest);
        let records = leader.into_iter().flat_map(|leader| leader.log.records());
        records.filter(|record| Some(record.time) == self.stepped)
    }

    fn advance(&mut self, sample: &ImuSample, readings: ImuReading) {
        let time = sample.time;
        match &mut self.phase {
            Phase::Levelling(leveller) => {
                if let Some((body_to_ned, tilt_sd)) = leveller.push(time, readings) {
                    let mut tracker = Tracker::new(body_to_ned, tilt_sd, &self.settings);
                    tracker.known_delay = self.known_delay;
                    let outlook =
                        Uncertainty::of(tracker.filter(), &tracker.allowances(time), false);
                    let downsampler = Downsampler::new(time, leveller.despiked());
                    self.phase =
                        Phase::Running(Box::new(Running { downsampler, tracker, outlook }));
                }
            }
            Phase::Running(running) => {
                while let Some(step) = running.downsampler.step_into_gap(time, &readings) {
                    if !running.take(&step, &mut self.fixes, true) {
                        return self.restart(time, Restart::Breakdown);
                    }
                }
                running.downsampler.push(time, readings, sample.clipped);
                if let Some(field_ut) = sample.mag_ut.filter(within(MAX_FIELD_UT)) {
                    running.downsampler.push_field(time, &field_ut);
                }
                let Some(step) = running.downsampler.take_step() else { return };
                if !running.take(&step, &mut self.fixes, false) {
                    return self.restart(time, Restart::Breakdown);
                }
                self.stepped = Some(time);
            }
        }
    }

    fn restart(&mut self, time: Monotonic, cause: Restart) {
        self.phase = Phase::Levelling(Box::default());
        self.latest = None;
        self.restarted = Some((time, cause));
    }

    /// Present problems, with their likely causes.
    pub fn notes(&self, now: Monotonic) -> Vec<&'static str> {
        let recent = |(then, _): &(Monotonic, _)| now.seconds_since(*then) < RESTART_NOTE_SECONDS;
        let restart = self.restarted.filter(recent).map(|(_, cause)| match cause {
            Restart::Gap => "restarted after a gap or a jump in the times of the IMU's samples",
            Restart::Breakdown => {
                "restarted after the filter diverged: check the IMU's units (rad/s, m/s²) and axes"
            }
        });
        let present = match &self.phase {
            Phase::Levelling(leveller) => Vec::from_iter(leveller.note()),
            Phase::Running(running) => self.running_notes(running),
        };
        restart.into_iter().chain(present).collect()
    }

    fn running_notes(&self, Running { tracker, outlook, .. }: &Running) -> Vec<&'static str> {
        let (bank, log) = (&tracker.bank, &tracker.bank.best().log);
        let rejected = |aid| log.seconds_rejected(aid).is_some_and(|seconds| seconds > 0.5);
        let antennas = tracker.filter().aid_errors.antennas_to_body;
        let notes = [
            (
                tracker.reception.fused.is_some()
                    && (rejected(AidSource::GnssPosition) || rejected(AidSource::GnssVelocity)),
                "fixes are being rejected: multipath, or the IMU's units, axes or lever arm are wrong",
            ),
            (
                outlook.mode() == Mode::Aligning,
                "the heading is not known yet: speed up, brake or turn",
            ),
            (
                tracker.compass.field_is_foreign(),
                "the magnetic field is not the Earth's: iron nearby, no calibration, or not in µT",
            ),
            (
                bank.has_refuted(HeadingSource::Magnetometer)
                    || magnetometer::has_kept_disagreeing(log),
                "the magnetometer's heading disagrees with the motion: calibrate it, and check its axes",
            ),
            (
                rejected(AidSource::GnssHeading)
                    || antennas.angle_to(&self.settings.antennas_to_body) > LINEAR_ANGLE,
                "the antennas do not point along the IMU's axes: set navigation.antennas_deg",
            ),
            (
                tracker.reception.freshness.is_faulty(),
                "the receiver repeats one position while the vehicle moves: its fixes are left out",
            ),
            (
                bank.best().gnss.resists_jump(),
                "the fixes have jumped, and are rejected for now: multipath, or a change of base station",
            ),
            (
                tracker.filter().aid_errors.velocity_lag.abs() > 2.0 * LATENCY_SD,
                "the receiver's velocity lags far behind its position; this is allowed for",
            ),
            (
                tracker.constraints.is_no_car(),
                "this slips sideways more than a car does: use the motion `free`",
            ),
        ];
        notes.into_iter().filter_map(|(present, text)| present.then_some(text)).collect()
    }
}
