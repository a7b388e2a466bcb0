//! The aligner takes in a master's solutions and a slave's samples, and gives the slave's own
//! navigation solution.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::buffer::SampleBuffer;
use super::coarse_mounting::CoarseMounting;
use super::estimates::Estimates;
use super::filter::Filter;
use super::fixes::Fixes;
use super::master::{Master, MasterSample};
use super::matching::{Jump, Matcher};
use super::output_predictor::OutputPredictor;
use super::settings::Settings;
use super::state::MOUNTING;
use super::status::{State, Status};
use super::tuning::{BUFFER_SECONDS, JUMP_TIMEOUT_SECONDS, MAX_JUMP_RESETS, TREND_SECONDS};
use crate::ekf::state::ATTITUDE;
use crate::measurement::{GnssFix, ImuSample, MAX_FORCE, MAX_RATE, within};
use crate::mechanization::increment::ImuReading;
use crate::mechanization::tuning::MAX_GAP_SECONDS;
use crate::output::diagnostics::Diagnostics;
use crate::output::solution::{Mode, Solution, gnss_time_after};
use crate::output::status::FixCounts;
use crate::time::Monotonic;
use crate::tuning::{LINEAR_ANGLE, LOST_ANGLE, MEMORY_SECONDS};

/// A running filter, and the state of its link to the master.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Alignment {
    filter: Filter,
    /// `None` while the slave has no position, velocity and attitude of its own.
    matcher: Option<Matcher>,
    /// `None` after each update, until the next solution is published.
    predictor: Option<OutputPredictor>,
    /// The jump in the master's solution that is being rejected, and when it began.
    jump: Option<(Jump, Monotonic)>,
    /// How many resets after a jump have come in quick succession.
    resets: u32,
    last_reset: Monotonic,
}

/// Aligns a slave IMU to a master INS, and navigates with the slave.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Aligner {
    settings: Settings,
    master: Master,
    buffer: SampleBuffer,
    fixes: Fixes,
    coarse_mounting: CoarseMounting,
    /// `None` until the mounting is roughly known.
    alignment: Option<Box<Alignment>>,
    /// The `time` and `gnss_time` of the latest solution.
    published: Option<(Monotonic, Monotonic)>,
    /// When a master's sample last fell within the span of the slave's buffer.
    master_seen_at: Option<Monotonic>,
    matched: u64,
    rejected: u64,
    restarts: u64,
}

impl Aligner {
    pub fn new(settings: Settings) -> Self {
        Self { settings, ..Self::default() }
    }

    /// Takes in a solution of the master's. These may come at any rate from 1 Hz up, and a little
    /// before or after the slave's samples of the same time.
    pub fn push_master(&mut self, solution: &Solution) {
        self.master.push(solution);
    }

    /// Takes in a fix, which is used only while the master is missing. `antenna_lever` runs from
    /// the master to the antenna, in the master's axes.
    pub fn push_fix(&mut self, fix: &GnssFix, antenna_lever: &Vector3<f64>) {
        if self.is_on_its_own() {
            self.fixes.antenna = *antenna_lever;
            self.fixes.queue.push(fix);
        }
    }

    /// Takes in an uncalibrated sample of the slave's. Returns the slave's solution, moved to the
    /// master's position and axes.
    pub fn push_slave(&mut self, sample: &ImuSample) -> Solution {
        let (time, gyro) = (sample.time, Some(sample.gyro).filter(within(MAX_RATE)));
        let mut solution = Solution::unknown(time, gyro.unwrap_or_default());
        let step = self.buffer.latest().map(|latest| time.seconds_since(latest.time));
        if step.is_some_and(|step| step.abs() > MAX_GAP_SECONDS) {
            self.buffer = SampleBuffer::default();
            self.detach();
        }
        step.inspect(|&step| self.coarse_mounting.skip(step));
        let is_new = self.buffer.latest().is_none_or(|latest| time > latest.time);
        let readings = gyro.zip(sample.accel.filter(within(MAX_FORCE))).filter(|_| is_new);
        if let Some((gyro, accel)) = readings {
            self.buffer.push(time, ImuReading { gyro, accel }, sample.clipped);
            // The attitude is given up if a gap may have hidden too large a rotation.
            let variance_rate = self
                .buffer
                .latest()
                .filter(|it| it.after_gap)
                .map(|it| it.variance_rate.gyro.sum());
            if variance_rate
                .zip(step)
                .is_some_and(|(variance_rate, step)| variance_rate * step > LOST_ANGLE.powi(2))
            {
                self.detach();
            }
            self.catch_up(time);
            self.publish(time, &mut solution);
        }
        let recent =
            self.published.filter(|(before, _)| time.seconds_since(*before) > -MAX_GAP_SECONDS);
        solution.gnss_time = gnss_time_after(recent, time, Some(self.gnss_offset()));
        self.published = Some((time, solution.gnss_time));
        solution
    }

    /// Drops position, velocity and attitude until the master's next sample. The estimates of the
    /// mounting and of the sensors' errors are kept.
    fn detach(&mut self) {
        self.alignment
            .iter_mut()
            .for_each(|alignment| (alignment.matcher, alignment.predictor) = (None, None));
    }

    /// Whether the slave has been initialised, and now navigates while the master is missing.
    pub fn is_on_its_own(&self) -> bool {
        self.alignment.as_ref().is_some_and(|alignment| alignment.matcher.is_some())
            && !self.has_master()
    }

    /// Whether the master's samples are arriving at their usual rate.
    pub fn has_master(&self) -> bool {
        let times = self.master_seen_at.zip(self.buffer.latest());
        times.is_some_and(|(master_seen_at, now)| {
            !self.master.is_overdue(now.time.seconds_since(master_seen_at).abs())
        })
    }

    fn delay(&self) -> f64 {
        self.alignment.as_ref().map_or(0.0, |alignment| alignment.filter.delay)
    }

    /// The fixes' time scale minus the slave's, in seconds.
    fn gnss_offset(&self) -> f64 {
        self.delay() + self.master.gnss_offset
    }

    /// Processes every master's sample and fix whose time the slave's samples have reached, and
    /// trims the buffer.
    fn catch_up(&mut self, now: Monotonic) {
        while let Some(master) = self.master.pop_due(now.plus_seconds(self.delay() - TREND_SECONDS))
        {
            let instant = master.time.plus_seconds(-self.delay()).min(now);
            if self.buffer.holds(instant) {
                self.master_seen_at = Some(now);
            }
            if self.buffer.is_measured(instant) {
                self.process_master(&master, instant);
            }
        }
        let offset = self.gnss_offset();
        while let Some(fix) = self.fixes.queue.pop_due(now.plus_seconds(offset), BUFFER_SECONDS) {
            let (instant, alone) = (fix.time.plus_seconds(-offset).min(now), self.is_on_its_own());
            let usable = alone && self.buffer.is_measured(instant);
            match self.alignment.as_mut().filter(|it| usable && it.filter.now.time <= instant) {
                Some(alignment) => {
                    alignment.filter.predict(&self.buffer, instant);
                    self.fixes.fuse(&mut alignment.filter, &fix, self.master.gnss_offset_sd);
                    alignment.predictor = None;
                }
                None => self.fixes.queue.counts.unused += 1,
            }
        }
        if let Some(horizon) = self.buffer.trim_time() {
            match &mut self.alignment {
                Some(alignment) if alignment.matcher.is_some() => {
                    alignment.filter.predict(&self.buffer, horizon)
                }
                _ => self.coarse_mounting.follow(&self.buffer, horizon),
            }
            self.buffer.forget_before(horizon);
        }
    }

    /// Starts, updates or resets the filter with a master's sample. `instant` is the sample's time
    /// on the slave's clock.
    fn process_master(&mut self, master: &MasterSample, instant: Monotonic) {
        if self.alignment.is_none() {
            self.alignment = self.initial_mounting(master).map(|slave_to_master| {
                let filter = Filter::new(self.settings, slave_to_master);
                Box::new(Alignment {
                    filter,
                    matcher: None,
                    predictor: None,
                    jump: None,
                    resets: 0,
                    last_reset: instant,
                })
            });
        }
        let Some(alignment) = self.alignment.as_deref_mut() else { return };
        if let Some(matcher) = &mut alignment.matcher {
            if instant < alignment.filter.now.time {
                return;
            }
            alignment.filter.predict(&self.buffer, instant);
            // If the attitude has drifted beyond the linear range, it is reset and not updated.
            let drifted = alignment.filter.kalman.variance(ATTITUDE)
                - alignment.filter.kalman.variance(MOUNTING);
            let lost = drifted.max() > LINEAR_ANGLE.powi(2);
            match (!lost).then(|| matcher.fuse(&mut alignment.filter, master)) {
                Some(Ok(())) => self.matched += 1,
                Some(Err(jump)) => {
                    self.rejected += 1;
                    let since = alignment.jump.map_or(instant, |(_, since)| since);
                    alignment.jump = Some((jump, since));
                    if instant.seconds_since(since) < JUMP_TIMEOUT_SECONDS {
                        return;
                    }
                    if !alignment.reset_on_timeout(jump, instant) {
                        return self.start_again();
                    }
                }
                None => alignment.matcher = None,
            }
        }
        if alignment.matcher.is_none() {
            alignment.filter.load_readings(&self.buffer, instant);
            alignment.matcher = Some(Matcher::attach(&mut alignment.filter, master));
        }
        (alignment.predictor, alignment.jump) = (None, None);
        let now = master.time.plus_seconds(self.master.gnss_offset);
        self.fixes.yield_to_master(&mut alignment.filter, now);
    }

    /// The mounting to start the filter with, once there is one and the master's attitude is good
    /// enough.
    fn initial_mounting(&mut self, master: &MasterSample) -> Option<UnitQuaternion<f64>> {
        let given = self.settings.slave_to_master;
        let given = given.or(self.settings.is_published().then(UnitQuaternion::identity));
        // A configured mounting is not tried again after an alignment from it has failed.
        let given = given.filter(|_| self.restarts == 0);
        let rough = given.or_else(|| self.coarse_mounting.push(&self.buffer, master));
        rough.filter(|_| master.attitude_variance.max() < LINEAR_ANGLE.powi(2))
    }

    fn start_again(&mut self) {
        (self.alignment, self.coarse_mounting) = (None, CoarseMounting::default());
        self.restarts += 1;
    }

    /// Fills in the solution at the latest sample.
    fn publish(&mut self, now: Monotonic, solution: &mut Solution) {
        let (has_master, gnss_now) = (self.has_master(), now.plus_seconds(self.gnss_offset()));
        let Some(alignment) =
            self.alignment.as_deref_mut().filter(|alignment| alignment.matcher.is_some())
        else {
            return;
        };
        alignment.predictor.take_if(|predictor| predictor.is_stale(now));
        match alignment.predictor.as_mut().zip(self.buffer.latest()) {
            Some((predictor, sample)) => predictor.follow(&alignment.filter, sample),
            None => {
                alignment.predictor = OutputPredictor::new(&alignment.filter, &self.buffer, now)
            }
        }
        let Some(predictor) = &alignment.predictor else { return self.start_again() };
        let dispute = self.fixes.gnss.dispute(&alignment.filter.kalman, gnss_now);
        predictor.publish(&alignment.filter, &dispute, solution);
        let aided = has_master && alignment.jump.is_none()
            || !self.fixes.gnss.receiver.is_coasting(gnss_now);
        solution.mode = if aided { Mode::Navigating } else { Mode::Coasting };
    }

    /// The state to report, with the reason if something is wrong.
    fn state_and_reason(&self, estimates: Option<&Estimates>) -> (State, Option<&'static str>) {
        const SILENT: &str = "the master is silent";
        let now = self.buffer.latest().map(|sample| sample.time);
        let lead = self
            .master
            .latest_stamp
            .zip(now)
            .map(|(latest_stamp, now)| latest_stamp.seconds_since(now));
        let unusable = self.master.unusable.map(|unusable| unusable.describe());
        if now.is_none() {
            return (State::Waiting, Some("the slave gives no usable rates and forces"));
        }
        if lead.is_some_and(|lead| lead > 2.0 * BUFFER_SECONDS) {
            return (
                State::Waiting,
                Some("the slave is silent, or its clock is behind the master's"),
            );
        }
        if !self.has_master() {
            let state = if self.is_on_its_own() { State::Coasting } else { State::Waiting };
            return (state, unusable.or(Some(SILENT)));
        }
        match (self.alignment.as_ref().and_then(|alignment| alignment.jump), estimates) {
            (Some((jump, _)), _) => (State::Rejecting, Some(jump.describe())),
            (_, Some(estimates)) if estimates.shows_mounting() => (State::Aligned, None),
            _ if self.alignment.is_some() => (State::Aligning, None),
            _ if self.coarse_mounting.mismatched => {
                let advice =
                    "the slave moves unlike the master: check units, axes, clock and mount";
                (State::Searching, Some(advice))
            }
            _ if self.restarts > 0 => {
                (State::Searching, Some("the two kept disagreeing, so the alignment began again"))
            }
            _ => (State::Searching, None),
        }
    }

    pub fn status(&self) -> Status {
        let estimates = self.alignment.as_ref().map(|alignment| Estimates::of(&alignment.filter));
        let (state, reason) = self.state_and_reason(estimates.as_ref());
        let manoeuvre = match (state, &estimates) {
            (State::Searching, _) => Some("speed up, brake or turn, to show the mounting".into()),
            (State::Aligning | State::Aligned, Some(estimates)) => estimates.manoeuvre(),
            _ => None,
        };
        Status {
            state,
            slave: None,
            reason: reason.map(str::to_owned),
            manoeuvre,
            method: self.settings.method,
            matching: self.settings.matching(),
            matched: self.matched,
            rejected: self.rejected,
            restarts: self.restarts,
            estimates,
        }
    }
}

impl Alignment {
    /// Accepts a lasting jump, so that the slave is reset to the master. Returns false if this has
    /// happened so often that the alignment itself must be wrong.
    fn reset_on_timeout(&mut self, jump: Jump, now: Monotonic) -> bool {
        if jump != Jump::Position {
            let recent = now.seconds_since(self.last_reset) < MEMORY_SECONDS;
            self.resets = if recent { self.resets + 1 } else { 1 };
            self.last_reset = now;
        }
        // A jump in attitude may mean that the slave was knocked, so the mounting is inflated.
        if let Jump::Attitude(angle) = jump {
            self.filter.kalman.inflate(MOUNTING, angle.min(LINEAR_ANGLE).powi(2));
        }
        self.matcher = None;
        self.resets < MAX_JUMP_RESETS
    }
}

impl Diagnostics for Aligner {
    fn notes(&self) -> Vec<String> {
        let alone = self.is_on_its_own();
        let of_fixes = self.fixes.queue.notes().chain(self.fixes.gnss.notes()).filter(|_| alone);
        self.state_and_reason(None).1.into_iter().chain(of_fixes).map(str::to_owned).collect()
    }

    fn fix_counts(&self) -> FixCounts {
        self.fixes.queue.counts
    }
}
