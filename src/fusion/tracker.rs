//! Runs the filters from step to step once the IMU is level: which aid is fused when.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::aids::{Aid, gnss_attitude, gnss_position, gnss_velocity, gyro_class};
use super::compass::Compass;
use super::constraints::Constraints;
use super::filter::Filter;
use super::fix_queue::FixQueue;
use super::heading_search::{Guide, Hypotheses};
use super::history::History;
use super::outlook::Allowances;
use super::settings::Settings;
use super::state::{LATENCY, POSITION};
use super::steps::Step;
use crate::measurement::GnssFix;
use crate::time::Monotonic;

/// Beyond this sigma a coasting position is given up, and the attitude is held on its own again.
const LOST_POSITION_SD: f64 = 1000.0;
/// The first fix counts only when the next is within this distance of where it could have gone.
const CONFIRMING_METRES: f64 = 50.0;
const CONFIRMING_SECONDS: f64 = 30.0;
const UNMEASURED_SPEED: f64 = 100.0;
/// Fixes' stamps settle over the first seconds: a random walk, per √s, that dies away.
const SETTLING_WALK: f64 = 0.01;
const SETTLING_SECONDS: f64 = 5.0;
/// Giving way to rejected fixes this often, within about this time, casts doubt on the heading.
const MAX_CONCESSIONS: f64 = 2.5;
const CONCESSION_SECONDS: f64 = 30.0;
/// The share of a fix's sigma taken to wander too slowly for averaging to remove it.
const WANDERING_SHARE: f64 = 0.5;
/// For a height that no fix has given.
const UNKNOWN_HEIGHT_SD: f64 = 1000.0;
/// How fast the height may change while the fixes have none.
const UNSEEN_CLIMB: f64 = 0.5;
/// Coasting begins after this many intervals without a fix, and no sooner than this.
const MISSED_FIXES: f64 = 2.5;
const LEAST_COASTING_SECONDS: f64 = 1.5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tracker {
    pub hypotheses: Hypotheses,
    pub compass: Compass,
    pub constraints: Constraints,
    /// When the latest fix was fused, and that fix.
    pub fused: Option<(Monotonic, GnssFix)>,
    /// When the latest fix with a height was fused.
    height_fused: Option<Monotonic>,
    /// Between the latest two fixes.
    pub fix_interval: f64,
    lever: Vector3<f64>,
    history: History,
    previous_fix: Option<GnssFix>,
    placed_at: Monotonic,
    concessions: f64,
}

impl Tracker {
    pub fn new(body_to_ned: UnitQuaternion<f64>, tilt_sd: f64, settings: &Settings) -> Self {
        let mut filter = Filter::levelled(body_to_ned, tilt_sd, settings.priors());
        filter.aid_errors.antennas_to_body = settings.antennas_to_body;
        if settings.keeps_trail {
            filter.kalman.keep_hindsight();
        }
        Self {
            hypotheses: Hypotheses::new(filter),
            compass: Compass::default(),
            constraints: Constraints::new(settings),
            fused: None,
            height_fused: None,
            fix_interval: 0.0,
            lever: settings.lever,
            history: History::default(),
            previous_fix: None,
            placed_at: Monotonic::default(),
            concessions: 0.0,
        }
    }

    pub fn filter(&self) -> &Filter {
        &self.hypotheses.best().filter
    }

    /// `None` if a filter has broken down.
    pub fn step(&mut self, step: &Step, fixes: &mut FixQueue) -> Option<Allowances> {
        self.history.push(step.raw, step.signal);
        for hypothesis in self.hypotheses.iter_mut() {
            hypothesis.filter.predict(step);
            gyro_class::fuse(&mut hypothesis.filter, &mut hypothesis.log, step.end);
        }
        let has_fixes = !self.is_coasting(step.end);
        self.constraints.fuse(&mut self.hypotheses, &self.history, step, has_fixes);
        self.compass.fuse(&mut self.hypotheses, step);

        let stamp_now = step.end.plus_seconds(self.filter().aid_errors.latency);
        while let Some(fix) = fixes.pop_due(stamp_now, self.history.seconds().max(1.0)) {
            let count = match self.take_fix(step.end, &fix) {
                Some(true) => &mut fixes.counts.fused,
                Some(false) => &mut fixes.counts.rejected,
                None => &mut fixes.counts.unused,
            };
            *count += 1;
        }
        if self.filter().kalman.variance(POSITION.horizontal()).max() > LOST_POSITION_SD.powi(2)
            && self.fused.is_none_or(|(time, _)| step.end.seconds_since(time) > CONFIRMING_SECONDS)
        {
            self.unplace();
        }
        let allowances = self.allowances(step.end);
        let sound = self.hypotheses.iter_mut().all(|it| {
            it.trail.extend(&mut it.filter, step.end, allowances);
            it.filter.is_sound()
        });
        sound.then_some(allowances)
    }

    fn is_coasting(&self, now: Monotonic) -> bool {
        let patience = LEAST_COASTING_SECONDS.max(MISSED_FIXES * self.fix_interval);
        self.fused.is_none_or(|(time, _)| now.seconds_since(time) > patience)
    }

    pub fn allowances(&self, now: Monotonic) -> Allowances {
        let (position_spread, velocity_spread, heading_spread) = self.hypotheses.disagreement();
        let spread_ned = self.fused.map(|(_, fix)| {
            let mut wander = gnss_position::sd_ned(&fix) * WANDERING_SHARE;
            if !fix.has_height {
                let unseen = |time| (now.seconds_since(time) * UNSEEN_CLIMB).min(UNKNOWN_HEIGHT_SD);
                wander.z = self.height_fused.map_or(UNKNOWN_HEIGHT_SD, unseen);
            }
            (position_spread + wander.component_mul(&wander), velocity_spread)
        });
        let has_north = self.filter().is_placed() || self.hypotheses.best().guide.is_some();
        Allowances { spread_ned, heading_spread, has_north, coasting: self.is_coasting(now) }
    }

    /// Whether the fix was fused; `None` if it awaits another to confirm it.
    fn take_fix(&mut self, now: Monotonic, fix: &GnssFix) -> Option<bool> {
        let previous = self.previous_fix.replace(*fix)?;
        let seconds = fix.time.seconds_since(previous.time).abs();
        if !self.filter().is_placed() {
            let speed = fix.velocity_ne.map_or(UNMEASURED_SPEED, |velocity| 2.0 * velocity.norm());
            let distance = fix.position.ned_from(&previous.position).xy().norm();
            if seconds > CONFIRMING_SECONDS || distance > CONFIRMING_METRES + speed * seconds {
                return None;
            }
            self.place(now, fix);
        }
        self.fix_interval = seconds.min(self.fix_interval * 2.0 + 1.0);
        self.constraints.follow(now, fix);
        self.fuse_position_and_velocity(now, fix, seconds);
        if fix.euler.iter().any(Option::is_some) {
            self.fuse_attitude(now, fix);
        }

        let fused = self.hypotheses.best().log.latest(Aid::GnssPosition)?.fused;
        if fused {
            self.fused = Some((now, *fix));
            self.height_fused = fix.has_height.then_some(now).or(self.height_fused);
            self.compass.model.follow(fix);
        }
        Some(fused)
    }

    /// `seconds` have passed since the fix before.
    fn fuse_position_and_velocity(&mut self, now: Monotonic, fix: &GnssFix, seconds: f64) {
        let settling = (-now.seconds_since(self.placed_at) / SETTLING_SECONDS).exp();
        self.concessions *= (-seconds / CONCESSION_SECONDS).exp();
        for (rank, hypothesis) in self.hypotheses.iter_mut().enumerate() {
            let (filter, log) = (&mut hypothesis.filter, &mut hypothesis.log);
            filter.kalman.widen(LATENCY, (SETTLING_WALK * settling).powi(2) * seconds);
            let verdicts = [
                gnss_velocity::fuse(filter, log, &self.history, now, fix, &self.lever),
                gnss_position::fuse(filter, log, &self.history, now, fix, &self.lever),
            ];
            filter.correct();
            hypothesis.log_likelihood +=
                verdicts.iter().map(|part| part.log_likelihood).sum::<f64>();
            if rank == 0 && verdicts.iter().any(|part| part.gave_way) {
                self.concessions += 1.0;
            }
        }
        self.hypotheses.review(seconds);
        if self.concessions > MAX_CONCESSIONS {
            self.concessions = 0.0;
            self.hypotheses.doubt();
        }
    }

    fn fuse_attitude(&mut self, now: Monotonic, fix: &GnssFix) {
        let proven = !self.hypotheses.is_searching();
        let led = if proven {
            self.hypotheses.settle()
        } else {
            let turn = gnss_attitude::turn_to(self.filter(), &self.history, now, fix);
            let Some(turn) = turn else { return };
            let Some((led, new)) = self.hypotheses.guided_by(Guide::Antennas) else { return };
            if new {
                led.filter.restart_heading(turn, 1.0);
            }
            led
        };
        gnss_attitude::fuse(&mut led.filter, &mut led.log, &self.history, (now, fix), proven);
    }

    fn place(&mut self, now: Monotonic, fix: &GnssFix) {
        self.placed_at = now;
        self.compass.model.follow(fix);
        let only = self.hypotheses.settle();
        if only.guide.is_some() {
            self.compass.turn_to_true_north(&mut only.filter);
        }
        let velocity = fix.velocity_ne.unwrap_or_default().push(fix.velocity_down.unwrap_or(0.0));
        only.filter.place(fix.position, velocity);
        self.hypotheses.spread();
    }

    fn unplace(&mut self) {
        let only = self.hypotheses.settle();
        only.filter.unplace();
        // The next reading of the field turns it to magnetic north.
        only.guide = None;
        (self.compass.model, self.fused, self.height_fused) = Default::default();
    }
}
