//! The navigator: samples and fixes in, a solution per sample out. It starts and restarts itself.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::aids::{Aid, magnetometer};
use super::fix_queue::{FixCounts, FixQueue};
use super::increment::Inertial;
use super::levelling::Leveller;
use super::noise::{Grade, Priors};
use super::outlook::Outlook;
use super::solution::{Mode, Solution};
use super::steps::Stepper;
use super::tracker::Tracker;
use crate::measurement::{GnssFix, ImuNoise, ImuSample, MAX_FIELD_UT, MAX_FORCE, MAX_RATE};
use crate::time::{Monotonic, nanos};

/// Nothing can be carried over a longer gap between samples.
const MAX_GAP_SECONDS: f64 = 1.0;
/// For this long after a restart, a note tells of it.
const RESTART_NOTE_SECONDS: f64 = 30.0;

/// What the navigator must be told about the rig.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// From the IMU to the antenna, in body axes.
    pub lever: Vector3<f64>,
    pub grade: Grade,
    /// Measured noise, which stands in for what the grade suggests.
    pub noise: ImuNoise,
}

impl Settings {
    pub(super) fn priors(&self) -> Priors {
        Priors {
            gyro: self.grade.gyro().measured_as(self.noise.gyro),
            accel: self.grade.accel().measured_as(self.noise.accel),
        }
    }
}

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

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Restart {
    Gap,
    Breakdown,
}

/// Fuses one IMU with GNSS and a magnetometer, where there are any.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Navigator {
    settings: Settings,
    phase: Phase,
    fixes: FixQueue,
    /// The time of the latest sample that could be used.
    latest: Option<Monotonic>,
    /// The time of the latest solution, and its `gnss_time`.
    published: Option<(Monotonic, Monotonic)>,
    lacks_accel: bool,
    /// When a reading was last beyond any sensor's range.
    out_of_range: Option<Monotonic>,
    restarted: Option<(Monotonic, Restart)>,
}

impl Navigator {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            phase: Phase::Levelling(Box::default()),
            fixes: FixQueue::default(),
            latest: None,
            published: None,
            lacks_accel: false,
            out_of_range: None,
            restarted: None,
        }
    }

    /// Starts afresh on another IMU or calibration. The time scale and the count of fixes carry on.
    pub fn handed_over(self, settings: Settings) -> Self {
        Self { fixes: self.fixes, published: self.published, ..Self::new(settings) }
    }

    /// The solution at this sample. One that is incomplete or out of order counts as a gap.
    pub fn push_imu(&mut self, sample: &ImuSample) -> Solution {
        let time = sample.time;
        let interval = self.latest.map(|latest| time.seconds_since(latest));
        if interval.is_some_and(|seconds| seconds.abs() > MAX_GAP_SECONDS) {
            self.restart(time, Restart::Gap);
        }
        self.lacks_accel = sample.accel.is_none();
        let gyro = Some(sample.gyro).filter(within(MAX_RATE));
        let accel = sample.accel.filter(within(MAX_FORCE));
        if gyro.is_none() || accel.is_none() && !self.lacks_accel {
            self.out_of_range = Some(time);
        }
        if let (Some(gyro), Some(accel)) = (gyro, accel)
            && self.latest.is_none_or(|latest| time > latest)
        {
            self.latest = Some(time);
            self.advance(sample, Inertial { gyro, accel });
        }

        let mut solution = Solution {
            time,
            gnss_time: time,
            mode: Mode::Levelling,
            position: None,
            velocity_ned: None,
            body_to_ned: None,
            heading_known: false,
            rate: gyro.unwrap_or_default(),
            gnss_latency: None,
        };
        let mut latency = None;
        if let Phase::Running(running) = &self.phase {
            let filter = running.tracker.filter();
            let state =
                running.stepper.unfinished().map_or(filter.kinematics, |raw| filter.ahead(&raw));
            running.outlook.publish(&state, &mut solution);
            solution.rate -= filter.sensor_errors.bias.gyro;
            latency = filter.is_placed().then_some(filter.aid_errors.latency);
        }
        solution.gnss_time = self.gnss_time(time, latency);
        solution
    }

    /// A reading from another sensor, in this IMU's axes.
    pub fn push_mag(&mut self, time: Monotonic, field_ut: &Vector3<f64>) {
        if let Phase::Running(running) = &mut self.phase
            && within(MAX_FIELD_UT)(field_ut)
        {
            running.stepper.push_field(time, field_ut);
        }
    }

    /// A fix, which may be late or a little ahead of the samples.
    pub fn push_fix(&mut self, fix: &GnssFix) {
        self.fixes.push(fix);
    }

    pub fn fix_counts(&self) -> FixCounts {
        self.fixes.counts
    }

    /// Present problems, with their likely causes.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        let mut note = |present: bool, text: &str| notes.extend(present.then(|| text.to_owned()));
        note(self.lacks_accel, "the IMU gives no specific force: navigation needs accelerometers");
        note(
            self.out_of_range
                .zip(self.published)
                .is_some_and(|(then, (now, _))| now.seconds_since(then) < 1.0),
            "readings beyond any sensor's range are left out: check the units (rad/s, m/s²)",
        );
        if let (Some((then, cause)), Some((now, _))) = (self.restarted, self.published) {
            let text = match cause {
                Restart::Gap => "restarted after a gap or a jump in the times of the IMU's samples",
                Restart::Breakdown => {
                    "restarted after the filter diverged: check the IMU's units (rad/s, m/s²) and axes"
                }
            };
            note(now.seconds_since(then) < RESTART_NOTE_SECONDS, text);
        }
        match &self.phase {
            Phase::Levelling(leveller) => match leveller.implausible_force {
                Some(0.7..1.4) => {
                    note(true, "specific force is near 1, not 9.8: probably g, not m/s²")
                }
                force => note(
                    force.is_some(),
                    "specific force is not near 9.8 m/s²: check its units, and that gravity is left in",
                ),
            },
            Phase::Running(running) => {
                let (tracker, log) = (&running.tracker, &running.tracker.hypotheses.best().log);
                let rejected = |aid| log.seconds_rejected(aid).is_some_and(|seconds| seconds > 0.5);
                note(
                    self.fixes.mistimed,
                    "fixes are stamped seconds away from the IMU's samples: check both time scales",
                );
                note(
                    tracker.fused.is_some()
                        && [Aid::GnssPosition, Aid::GnssVelocity].into_iter().any(rejected),
                    "fixes are being rejected: multipath, or the IMU's units, axes or lever arm are wrong",
                );
                note(
                    running.outlook.mode() == Mode::Aligning,
                    "the heading is not known yet: speed up, brake or turn",
                );
                note(
                    tracker.field_is_foreign(),
                    "the magnetic field is not the Earth's: iron nearby, no calibration, or not in µT",
                );
                note(
                    tracker.hypotheses.compass_refuted || magnetometer::has_kept_disagreeing(log),
                    "the magnetometer's heading disagrees with the motion: calibrate it, and check its axes",
                );
            }
        }
        notes
    }

    fn advance(&mut self, sample: &ImuSample, readings: Inertial) {
        let time = sample.time;
        match &mut self.phase {
            Phase::Levelling(leveller) => {
                if let Some((body_to_ned, tilt_sd)) = leveller.push(time, readings) {
                    let tracker = Tracker::new(body_to_ned, tilt_sd, &self.settings);
                    let outlook = Outlook::of(&tracker, time, None);
                    let stepper = Stepper::new(time, leveller.despiked());
                    self.phase = Phase::Running(Box::new(Running { stepper, tracker, outlook }));
                }
            }
            Phase::Running(running) => {
                running.stepper.push(time, readings, sample.clipped);
                if let Some(field_ut) = sample.mag_ut.filter(within(MAX_FIELD_UT)) {
                    running.stepper.push_field(time, &field_ut);
                }
                let Some(step) = running.stepper.take_step() else { return };
                if running.tracker.step(&step, &mut self.fixes) {
                    running.outlook = Outlook::of(&running.tracker, time, Some(&running.outlook));
                } else {
                    self.restart(time, Restart::Breakdown);
                }
            }
        }
    }

    fn restart(&mut self, time: Monotonic, cause: Restart) {
        self.phase = Phase::Levelling(Box::default());
        self.latest = None;
        self.restarted = Some((time, cause));
    }

    /// Follows the latency, but at no less than half speed, so that this time always increases.
    fn gnss_time(&mut self, time: Monotonic, latency: Option<f64>) -> Monotonic {
        let gnss_time = self.published.map_or(time, |(before, gnss_before)| {
            let offset = latency.map_or(gnss_before.0.saturating_sub(before.0), nanos);
            let least_step = (time.0.saturating_sub(before.0) / 2).max(1);
            Monotonic(time.0.saturating_add(offset).max(gnss_before.0.saturating_add(least_step)))
        });
        self.published = Some((time, gnss_time));
        gnss_time
    }
}

/// False for NaN too.
fn within(range: f64) -> impl Fn(&Vector3<f64>) -> bool {
    move |reading| reading.iter().all(|component| component.abs() < range)
}
