//! The error-state method from sample to sample. It starts and restarts itself.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::aids::{Aid, AidRecord, gnss_position, gnss_velocity, magnetometer};
use super::fix_queue::FixQueue;
use super::heading_search::{Guide, Hypothesis};
use super::increment::Inertial;
use super::levelling::Leveller;
use super::outlook::Outlook;
use super::settings::Settings;
use super::solution::{Mode, Solution};
use super::steps::Stepper;
use super::tracker::Tracker;
use crate::measurement::{ImuSample, MAX_FIELD_UT, MAX_FORCE, MAX_RATE, within};
use crate::time::Monotonic;

/// Nothing can be carried over a longer gap between samples.
pub const MAX_GAP_SECONDS: f64 = 1.0;
/// For this long after a restart, a note tells of it.
const RESTART_NOTE_SECONDS: f64 = 30.0;
/// The misfit while nothing can be predicted.
const MAX_MISFIT: f64 = 300.0;
/// Trouble is a mean log of the misfit, over about this time, of more than this.
const TROUBLE_SECONDS: f64 = 5.0;
const TROUBLE_LOG_MISFIT: f64 = 2.0;
/// Without fixes, a swing of velocity of this size is a misfit of one.
const USUAL_SWING: f64 = 1.2;
/// With fixes, the miss that a sound IMU adds to theirs in a second: in m/s, or in metres.
const USUAL_MISS: f64 = 0.05;
/// Estimated errors that no real gyro has: of its matrix's elements, and of its bias.
const MAX_MATRIX_ERROR: f64 = 0.06;
const MAX_GYRO_BIAS: f64 = 0.15;
/// Antennas found this far from where they were said to be deserve a note.
const NOTED_ANTENNA_TURN: f64 = 0.15;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Running {
    stepper: Stepper,
    tracker: Tracker,
    outlook: Outlook,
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
    mean_log_misfit: f64,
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
            mean_log_misfit: 0.0,
        }
    }

    /// Returns the readings that it used. A sample that is incomplete or out of order counts as a gap.
    pub fn push_imu(&mut self, sample: &ImuSample) -> Option<Inertial> {
        let time = sample.time;
        if self.latest.is_some_and(|latest| time.seconds_since(latest).abs() > MAX_GAP_SECONDS) {
            self.restart(time, Restart::Gap);
        }
        let gyro = Some(sample.gyro).filter(within(MAX_RATE))?;
        let readings = Inertial { gyro, accel: sample.accel.filter(within(MAX_FORCE))? };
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
            running.stepper.push_field(time, field_ut);
        }
    }

    /// Forgets all that it has learned.
    pub fn start_again(&mut self) {
        *self = Self { fixes: std::mem::take(&mut self.fixes), ..Self::new(self.settings.clone()) };
    }

    /// Fills in what is known at the latest sample. Returns the fixes' latency, if there are any.
    pub fn publish(&self, solution: &mut Solution) -> Option<f64> {
        let running = self.running()?;
        let filter = running.tracker.filter();
        let state =
            running.stepper.unfinished().map_or(filter.kinematics, |raw| filter.ahead(&raw));
        running.outlook.publish(&state, filter, solution);
        filter.is_placed().then_some(filter.aid_errors.latency)
    }

    fn running(&self) -> Option<&Running> {
        match &self.phase {
            Phase::Levelling(_) => None,
            Phase::Running(running) => Some(running),
        }
    }

    /// The filter whose solution is published.
    pub fn leader(&self) -> Option<&Hypothesis> {
        self.running().map(|running| running.tracker.hypotheses.best())
    }

    /// The aids that the latest sample brought to the filter.
    pub fn fresh_aids(&self) -> impl Iterator<Item = &AidRecord> {
        let leader = self.leader().filter(|_| self.stepped == self.latest);
        let records = leader.into_iter().flat_map(|leader| leader.log.records());
        records.filter(|record| Some(record.time) == self.stepped)
    }

    /// How badly the latest aid was predicted: 1, plus the square of the miss over the aid's own sigma.
    pub fn misfit(&self) -> f64 {
        let Some(Running { tracker, .. }) = self.running() else { return MAX_MISFIT };
        let log = &tracker.hypotheses.best().log;
        let miss =
            |aid, sd: Vector3<f64>| Some(log.latest(aid)?.innovation.norm() / sd.xy().norm());
        let seconds = tracker.fix_interval.max(1.0);
        let miss = tracker.fused.and_then(|(_, fix)| match fix.velocity_ne {
            Some(_) => miss(
                Aid::GnssVelocity,
                gnss_velocity::sd_ned(&fix).add_scalar(USUAL_MISS * seconds),
            ),
            None => miss(
                Aid::GnssPosition,
                gnss_position::sd_ned(&fix).add_scalar(USUAL_MISS * seconds * seconds),
            ),
        });
        let swing = || tracker.filter().kinematics.velocity_ned.norm() / USUAL_SWING;
        (1.0 + miss.unwrap_or_else(swing).powi(2)).min(MAX_MISFIT)
    }

    /// Things go worse than a sound IMU would explain.
    pub fn is_troubled(&self) -> bool {
        let implausible = self.leader().is_some_and(|leader| {
            let errors = &leader.filter.sensor_errors;
            errors.largest_gyro_matrix_error() > MAX_MATRIX_ERROR
                || errors.bias.gyro.amax() > MAX_GYRO_BIAS
        });
        implausible || self.mean_log_misfit > TROUBLE_LOG_MISFIT
    }

    /// Counts readings that could not be used, or a breakdown, towards trouble.
    pub fn suspect(&mut self) {
        self.mean_log_misfit = MAX_MISFIT.ln();
    }

    fn advance(&mut self, sample: &ImuSample, readings: Inertial) {
        let time = sample.time;
        match &mut self.phase {
            Phase::Levelling(leveller) => {
                if let Some((body_to_ned, tilt_sd)) = leveller.push(time, readings) {
                    let tracker = Tracker::new(body_to_ned, tilt_sd, &self.settings);
                    let outlook = Outlook::of(tracker.filter(), &tracker.allowances(time), false);
                    let stepper = Stepper::new(time, leveller.despiked());
                    self.phase = Phase::Running(Box::new(Running { stepper, tracker, outlook }));
                } else if leveller.is_tumbling {
                    self.suspect();
                }
            }
            Phase::Running(running) => {
                running.stepper.push(time, readings, sample.clipped);
                if let Some(field_ut) = sample.mag_ut.filter(within(MAX_FIELD_UT)) {
                    running.stepper.push_field(time, &field_ut);
                }
                let Some(step) = running.stepper.take_step() else { return };
                let Some(allowances) = running.tracker.step(&step, &mut self.fixes) else {
                    self.suspect();
                    return self.restart(time, Restart::Breakdown);
                };
                let was_known = running.outlook.heading_known;
                running.outlook = Outlook::of(running.tracker.filter(), &allowances, was_known);
                self.stepped = Some(time);
                let share = step.raw.dt / (TROUBLE_SECONDS + step.raw.dt);
                self.mean_log_misfit += (self.misfit().ln() - self.mean_log_misfit) * share;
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
        let (hypotheses, log) = (&tracker.hypotheses, &tracker.hypotheses.best().log);
        let rejected = |aid| log.seconds_rejected(aid).is_some_and(|seconds| seconds > 0.5);
        let antennas = tracker.filter().aid_errors.antennas_to_body;
        let notes = [
            (
                tracker.fused.is_some()
                    && (rejected(Aid::GnssPosition) || rejected(Aid::GnssVelocity)),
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
                hypotheses.has_refuted(Guide::Magnetometer)
                    || magnetometer::has_kept_disagreeing(log),
                "the magnetometer's heading disagrees with the motion: calibrate it, and check its axes",
            ),
            (
                rejected(Aid::GnssHeading)
                    || antennas.angle_to(&self.settings.antennas_to_body) > NOTED_ANTENNA_TURN,
                "the antennas do not point along the IMU's axes: set navigation.antennas_deg",
            ),
            (
                matches!(outlook.mode(), Mode::Aligning | Mode::Navigating)
                    && self.mean_log_misfit > TROUBLE_LOG_MISFIT,
                "the IMU and the fixes keep disagreeing: check the IMU's units and axes, and the receiver",
            ),
            (
                tracker.constraints.is_no_car(),
                "this slips sideways more than a car does: use the motion `free`",
            ),
        ];
        notes.into_iter().filter_map(|(present, text)| present.then_some(text)).collect()
    }
}
