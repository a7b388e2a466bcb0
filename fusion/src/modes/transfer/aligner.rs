//! The aligner: a master's solutions and a slave's samples in, the slave's own navigation out.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::estimates::Estimates;
use super::filter::Filter;
use super::fixes::Fixes;
use super::master::{Master, MasterSample};
use super::matching::{Jump, Matcher};
use super::output_predictor::OutputPredictor;
use super::search::Search;
use super::settings::Settings;
use super::state::MOUNTING;
use super::status::{State, Status};
use super::track::{KEPT_SECONDS, TREND_SECONDS, Track};
use crate::aids::gnss::queue::FixCounts;
use crate::ekf::state::ATTITUDE;
use crate::measurement::{GnssFix, ImuSample, MAX_FORCE, MAX_RATE, within};
use crate::mechanization::dropouts::MAX_GAP_SECONDS;
use crate::mechanization::increment::ImuReading;
use crate::output::solution::{Mode, Solution, gnss_time_after};
use crate::output::status::Diagnostics;
use crate::time::Monotonic;
use crate::tuning::{LINEAR_ANGLE, LOST_ANGLE, MEMORY_SECONDS};

/// A jump that lasts this long is true.
const PATIENCE_SECONDS: f64 = 2.0;
/// So many lasting jumps, each soon after the last, show the alignment to be wrong.
const MAX_RELAPSES: u32 = 3;

/// A filter, and how it stands with the master.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Run {
    filter: Filter,
    /// `None` while the slave does not know where it is.
    matcher: Option<Matcher>,
    outlook: Option<OutputPredictor>,
    jump: Option<(Jump, Monotonic)>,
    /// Lasting jumps in quick succession, and the time of the last.
    relapses: (u32, Monotonic),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Aligner {
    settings: Settings,
    master: Master,
    track: Track,
    fixes: Fixes,
    search: Search,
    run: Option<Box<Run>>,
    /// The latest sample's time, usable or not, and its `gnss_time`.
    published: Option<(Monotonic, Monotonic)>,
    /// When a sample of the master's last met the slave's.
    met: Option<Monotonic>,
    matched: u64,
    rejected: u64,
    restarts: u64,
}

impl Aligner {
    pub fn new(settings: Settings) -> Self {
        Self { settings, ..Self::default() }
    }

    /// At any rate from 1 Hz up, a little before or after the slave's samples of the same time.
    pub fn push_master(&mut self, solution: &Solution) {
        self.master.push(solution);
    }

    /// Used only while the master is missing. `antenna_lever` is from the master, in its axes.
    pub fn push_fix(&mut self, fix: &GnssFix, antenna_lever: &Vector3<f64>) {
        if self.is_on_its_own() {
            self.fixes.antenna = *antenna_lever;
            self.fixes.queue.push(fix);
        }
    }

    /// The slave's navigation at this uncalibrated sample, at the master's place and in its axes.
    pub fn push_slave(&mut self, sample: &ImuSample) -> Solution {
        let (time, gyro) = (sample.time, Some(sample.gyro).filter(within(MAX_RATE)));
        let mut solution = Solution::unknown(time, gyro.unwrap_or_default());
        let step = self.track.latest().map(|latest| time.seconds_since(latest.time));
        if step.is_some_and(|step| step.abs() > MAX_GAP_SECONDS) {
            self.track = Track::default();
            self.detach();
        }
        step.inspect(|&step| self.search.skip(step));
        let is_new = self.track.latest().is_none_or(|latest| time > latest.time);
        let readings = gyro.zip(sample.accel.filter(within(MAX_FORCE))).filter(|_| is_new);
        if let Some((gyro, accel)) = readings {
            self.track.push(time, ImuReading { gyro, accel }, sample.clipped);
            let doubt = self.track.latest().filter(|it| it.after_gap).map(|it| it.doubt.gyro.sum());
            if doubt.zip(step).is_some_and(|(doubt, step)| doubt * step > LOST_ANGLE.powi(2)) {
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

    /// Gives up position, velocity and attitude until the master is heard, and keeps the rest.
    fn detach(&mut self) {
        self.run.iter_mut().for_each(|run| (run.matcher, run.outlook) = (None, None));
    }

    /// It has been aligned, and navigates while the master is missing.
    pub fn is_on_its_own(&self) -> bool {
        self.run.as_ref().is_some_and(|run| run.matcher.is_some()) && !self.has_master()
    }

    pub fn has_master(&self) -> bool {
        let times = self.met.zip(self.track.latest());
        times.is_some_and(|(met, now)| !self.master.is_overdue(now.time.seconds_since(met).abs()))
    }

    fn delay(&self) -> f64 {
        self.run.as_ref().map_or(0.0, |run| run.filter.delay)
    }

    /// The fixes' time scale less the slave's.
    fn gnss_offset(&self) -> f64 {
        self.delay() + self.master.gnss_offset.0
    }

    /// Takes in all that the slave's samples have now reached.
    fn catch_up(&mut self, now: Monotonic) {
        while let Some(master) = self.master.pop_due(now.plus_seconds(self.delay() - TREND_SECONDS))
        {
            let instant = master.time.plus_seconds(-self.delay()).min(now);
            if self.track.holds(instant) {
                self.met = Some(now);
            }
            if self.track.has_seen(instant) {
                self.meet(&master, instant);
            }
        }
        let offset = self.gnss_offset();
        while let Some(fix) = self.fixes.queue.pop_due(now.plus_seconds(offset), KEPT_SECONDS) {
            let (instant, alone) = (fix.time.plus_seconds(-offset).min(now), self.is_on_its_own());
            let usable = alone && self.track.has_seen(instant);
            match self.run.as_mut().filter(|run| usable && run.filter.now.time <= instant) {
                Some(run) => {
                    run.filter.predict(&self.track, instant);
                    self.fixes.fuse(&mut run.filter, &fix, self.master.gnss_offset.1);
                    run.outlook = None;
                }
                None => self.fixes.queue.counts.unused += 1,
            }
        }
        if let Some(horizon) = self.track.overdue() {
            match &mut self.run {
                Some(run) if run.matcher.is_some() => run.filter.predict(&self.track, horizon),
                _ => self.search.follow(&self.track, horizon),
            }
            self.track.forget_before(horizon);
        }
    }

    fn meet(&mut self, master: &MasterSample, instant: Monotonic) {
        if self.run.is_none() {
            self.run = self.rough_mounting(master).map(|slave_to_master| {
                let filter = Filter::new(self.settings, slave_to_master);
                let relapses = (0, instant);
                Box::new(Run { filter, matcher: None, outlook: None, jump: None, relapses })
            });
        }
        let Some(run) = self.run.as_deref_mut() else { return };
        if let Some(matcher) = &mut run.matcher {
            if instant < run.filter.now.time {
                return;
            }
            run.filter.predict(&self.track, instant);
            let drifted =
                run.filter.kalman.variance(ATTITUDE) - run.filter.kalman.variance(MOUNTING);
            let lost = drifted.max() > LINEAR_ANGLE.powi(2);
            match (!lost).then(|| matcher.fuse(&mut run.filter, master)) {
                Some(Ok(())) => self.matched += 1,
                Some(Err(jump)) => {
                    self.rejected += 1;
                    let since = run.jump.map_or(instant, |(_, since)| since);
                    run.jump = Some((jump, since));
                    if instant.seconds_since(since) < PATIENCE_SECONDS {
                        return;
                    }
                    if !run.give_way(jump, instant) {
                        return self.start_again();
                    }
                }
                None => run.matcher = None,
            }
        }
        if run.matcher.is_none() {
            run.filter.stand_at(&self.track, instant);
            run.matcher = Some(Matcher::attach(&mut run.filter, master));
        }
        (run.outlook, run.jump) = (None, None);
        self.fixes.rest();
    }

    fn rough_mounting(&mut self, master: &MasterSample) -> Option<UnitQuaternion<f64>> {
        let given = self.settings.slave_to_master;
        let given = given.or(self.settings.is_published().then(UnitQuaternion::identity));
        // One that was given, and has failed, is not tried again.
        let given = given.filter(|_| self.restarts == 0);
        let rough = given.or_else(|| self.search.push(&self.track, master));
        rough.filter(|_| master.attitude_variance.max() < LINEAR_ANGLE.powi(2))
    }

    fn start_again(&mut self) {
        (self.run, self.search) = (None, Search::default());
        self.restarts += 1;
    }

    fn publish(&mut self, now: Monotonic, solution: &mut Solution) {
        let has_master = self.has_master();
        let Some(run) = self.run.as_deref_mut().filter(|run| run.matcher.is_some()) else { return };
        run.outlook.take_if(|outlook| outlook.is_stale(now));
        match run.outlook.as_mut().zip(self.track.latest()) {
            Some((outlook, sample)) => outlook.follow(&run.filter, sample),
            None => run.outlook = OutputPredictor::new(&run.filter, &self.track, now),
        }
        let Some(outlook) = &run.outlook else { return self.start_again() };
        outlook.publish(&run.filter, self.fixes.monitor.extra_variances(), solution);
        let aided = has_master && run.jump.is_none() || self.fixes.are_aiding(now);
        solution.mode = if aided { Mode::Navigating } else { Mode::Coasting };
    }

    /// The state, and why it is not better.
    fn standing(&self, estimates: Option<&Estimates>) -> (State, Option<&'static str>) {
        const SILENT: &str = "the master is silent";
        let now = self.track.latest().map(|sample| sample.time);
        let lead = self.master.heard.zip(now).map(|(heard, now)| heard.seconds_since(now));
        let lack = self.master.lack.map(|lack| lack.describe());
        if now.is_none() {
            return (State::Waiting, Some("the slave gives no usable rates and forces"));
        }
        if lead.is_some_and(|lead| lead > 2.0 * KEPT_SECONDS) {
            return (
                State::Waiting,
                Some("the slave is silent, or its clock is behind the master's"),
            );
        }
        if !self.has_master() {
            let state = if self.is_on_its_own() { State::Coasting } else { State::Waiting };
            return (state, lack.or(Some(SILENT)));
        }
        match (self.run.as_ref().and_then(|run| run.jump), estimates) {
            (Some((jump, _)), _) => (State::Rejecting, Some(jump.describe())),
            (_, Some(estimates)) if estimates.shows_mounting() => (State::Aligned, None),
            _ if self.run.is_some() => (State::Aligning, None),
            _ if self.search.mismatched => {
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
        let estimates = self.run.as_ref().map(|run| Estimates::of(&run.filter));
        let (state, reason) = self.standing(estimates.as_ref());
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

impl Run {
    /// Accepts a lasting jump, unless there have been too many.
    fn give_way(&mut self, jump: Jump, now: Monotonic) -> bool {
        if jump != Jump::Position {
            let (count, last) = self.relapses;
            let recent = now.seconds_since(last) < MEMORY_SECONDS;
            self.relapses = (if recent { count + 1 } else { 1 }, now);
        }
        // It may be the slave that was knocked.
        if let Jump::Attitude(angle) = jump {
            self.filter.kalman.inflate(MOUNTING, angle.min(LINEAR_ANGLE).powi(2));
        }
        self.matcher = None;
        self.relapses.0 < MAX_RELAPSES
    }
}

impl Diagnostics for Aligner {
    fn notes(&self) -> Vec<String> {
        let alone = self.is_on_its_own();
        let of_fixes = self.fixes.queue.notes().chain(self.fixes.monitor.note()).filter(|_| alone);
        self.standing(None).1.into_iter().chain(of_fixes).map(str::to_owned).collect()
    }

    fn fix_counts(&self) -> FixCounts {
        self.fixes.queue.counts
    }
}
