//! Runs the filters from step to step once the IMU is level: which aid is fused when.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::adaptive_noise::AdaptiveNoise;
use super::aids::{Aid, gnss_attitude, gnss_position, no_slip};
use super::compass::Compass;
use super::constraints::Constraints;
use super::filter::Filter;
use super::fix_queue::FixQueue;
use super::gnss::delays::Delay;
use super::gnss::frozen::Freshness;
use super::gnss::monitor::Offer;
use super::gnss::noise::{LEAST_BIAS_SHARE, ReceiverNoise};
use super::heading_search::{Guide, Hypotheses};
use super::history::History;
use super::outlook::Allowances;
use super::settings::Settings;
use super::state::{GYRO_BIAS, POSITION, TILT};
use super::steps::Step;
use super::strapdown::Kinematics;
use crate::measurement::GnssFix;
use crate::time::Monotonic;

/// Beyond this sigma a coasting position is given up, and the attitude is held on its own again.
const LOST_POSITION_SD: f64 = 1000.0;
/// It is kept up to ten times that while the tilt's sigma is under this, since it carries the heading.
const KEPT_TILT_SD: f64 = 0.04;
/// A turn that is gentle enough to pass for rest, in rad/s.
const BEND_RATE_SD: f64 = 0.005;
/// Beyond this sigma of the tilt, as after a long gap, the filter is levelled afresh.
const LOST_TILT_SD: f64 = 0.5;
/// The first fix counts only when the next follows within this time, at no more than this speed.
const CONFIRMING_SECONDS: f64 = 30.0;
const MAX_SPEED: f64 = 1000.0;
/// Being reset to the fixes this often, within about this time, casts doubt on the heading.
const MAX_CONCESSIONS: f64 = 2.5;
const CONCESSION_SECONDS: f64 = 30.0;
/// The filter starts again on bad first fixes for this long. After that it has another problem.
const STARTING_SECONDS: f64 = 30.0;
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
    pub freshness: Freshness,
    receiver_noise: ReceiverNoise,
    imu_noise: AdaptiveNoise,
    /// A delay of the fixes that is known from the start.
    pub known_delay: Option<Delay>,
    settings: Settings,
    first_placed: Option<Monotonic>,
    history: History,
    previous_fix: Option<GnssFix>,
    concessions: f64,
}

impl Tracker {
    pub fn new(body_to_ned: UnitQuaternion<f64>, tilt_sd: f64, settings: &Settings) -> Self {
        let mut filter = Filter::levelled(body_to_ned, tilt_sd, settings.priors());
        filter.aid_errors.antennas_to_body = settings.antennas_to_body;
        filter.lever = settings.lever;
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
            freshness: Freshness::default(),
            receiver_noise: ReceiverNoise::default(),
            imu_noise: AdaptiveNoise::default(),
            known_delay: None,
            settings: settings.clone(),
            first_placed: None,
            history: History::default(),
            previous_fix: None,
            concessions: 0.0,
        }
    }

    pub fn filter(&self) -> &Filter {
        &self.hypotheses.best().filter
    }

    /// `None` if a filter has broken down. A step `in_gap` ends at no sample.
    pub fn step(&mut self, step: &Step, fixes: &mut FixQueue, in_gap: bool) -> Option<Allowances> {
        self.history.push(step.raw);
        let has_fixes = !self.is_coasting(step.end);
        let has_velocity =
            has_fixes && self.fused.is_some_and(|(_, fix)| fix.velocity_ne.is_some());
        for hypothesis in self.hypotheses.iter_mut() {
            let filter = &mut hypothesis.filter;
            no_slip::relinearise(filter, has_velocity, step.raw.dt);
            filter.predict(step);
            if filter.kalman.variance(TILT).max() > LOST_TILT_SD.powi(2) && step.unseen.is_none() {
                filter.relevel(&step.raw.mean().accel, 0.6 * LOST_TILT_SD);
            }
            hypothesis.gyro_class.fuse(filter, &mut hypothesis.log, step.end);
        }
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
        let kalman = &self.filter().kalman;
        let patience = if kalman.variance(TILT).max() < KEPT_TILT_SD.powi(2) { 10.0 } else { 1.0 };
        if kalman.variance(POSITION.horizontal()).max() > (patience * LOST_POSITION_SD).powi(2)
            && self.fused.is_none_or(|(time, _)| step.end.seconds_since(time) > CONFIRMING_SECONDS)
        {
            self.unplace();
        }
        self.learn_noise(step);
        let allowances = self.allowances(step.end);
        let sound = self.hypotheses.iter_mut().all(|it| {
            if !in_gap {
                it.trail.extend(&mut it.filter, step.end, allowances);
            }
            it.filter.is_sound()
        });
        sound.then_some(allowances)
    }

    fn learn_noise(&mut self, step: &Step) {
        // Without fixes, corrections follow the motion and say nothing of the IMU.
        let trusted = !self.is_coasting(step.end) && self.concessions < 0.5;
        let leader = &mut self.hypotheses.best_mut().filter;
        let scale = self.imu_noise.learn(leader, step.raw.dt, trusted);
        for filter in self.hypotheses.iter_mut().map(|it| &mut it.filter) {
            filter.kalman.take_progress();
            if filter.is_placed() {
                filter.noise_scale = scale;
            }
        }
    }

    fn is_coasting(&self, now: Monotonic) -> bool {
        let patience = LEAST_COASTING_SECONDS.max(MISSED_FIXES * self.fix_interval);
        self.fused.is_none_or(|(time, _)| now.seconds_since(time) > patience)
    }

    pub fn allowances(&self, now: Monotonic) -> Allowances {
        let (position_spread, velocity_spread, heading_spread) = self.hypotheses.disagreement();
        let spread_ned = self.fused.map(|(_, fix)| {
            // Part of a receiver's bias outlasts any run. And where the bias seems larger than the
            // receiver admits, it may be the filter that is off.
            let (sd, bias) = (gnss_position::sd_ned(&fix), self.filter().aid_errors.gnss_bias_ned);
            let mut wander = sd.zip_map(&bias, |sd, bias| {
                (sd * sd * LEAST_BIAS_SHARE + (bias * bias - sd * sd).max(0.0) / 4.0).sqrt()
            });
            if !fix.has_height {
                let unseen = |time| (now.seconds_since(time) * UNSEEN_CLIMB).min(UNKNOWN_HEIGHT_SD);
                wander.z = self.height_fused.map_or(UNKNOWN_HEIGHT_SD, unseen);
            }
            (position_spread + wander.component_mul(&wander), velocity_spread)
        });
        let has_north = self.filter().is_placed() || self.hypotheses.best().guide.is_some();
        Allowances {
            spread_ned,
            heading_spread,
            tilt_spread: self.constraints.bounded_motion.tilt_variance(self.filter()),
            dispute: self.hypotheses.best().gnss.dispute(),
            has_north,
            coasting: self.is_coasting(now),
        }
    }

    /// Whether the fix was fused; `None` if it awaits another to confirm it.
    fn take_fix(&mut self, now: Monotonic, fix: &GnssFix) -> Option<bool> {
        let previous = self.previous_fix.replace(*fix)?;
        let seconds = fix.time.seconds_since(previous.time).abs();
        if !self.filter().is_placed() {
            let moved = fix.position.ned_from(&previous.position);
            if seconds > CONFIRMING_SECONDS || moved.norm() > MAX_SPEED * seconds.max(1.0) {
                return None;
            }
            self.place(fix, &(moved / seconds.max(1.0)));
        }
        let outage_seconds = (seconds - MISSED_FIXES * self.fix_interval.max(0.5)).max(0.0);
        self.fix_interval = seconds.min(self.fix_interval * 2.0 + 1.0);
        let mut fix = *fix;
        self.freshness = self.freshness.next(&mut fix, &previous, self.filter());
        if !self.freshness.is_frozen() {
            self.constraints.follow(now, &fix);
        }
        let started_badly = self.fuse_position_and_velocity(now, &fix, (seconds, outage_seconds));
        let is_early = now.seconds_since(*self.first_placed.get_or_insert(now)) < STARTING_SECONDS;
        // A filter can lock on to a wrong heading, and explain the misfit as noise.
        let is_lost = self.imu_noise.is_exhausted() && !self.hypotheses.is_searching();
        if started_badly && is_early || is_lost {
            self.start_again(now, &fix);
        }
        if fix.euler.iter().any(Option::is_some) {
            self.fuse_attitude(now, &fix);
        }

        let leader = self.hypotheses.best();
        if self.freshness.is_frozen() {
            return self.freshness.is_faulty().then_some(false);
        }
        let fused = leader.log.latest(Aid::GnssPosition)?.fused;
        if fused {
            self.fused = Some((now, fix));
            self.height_fused = fix.has_height.then_some(now).or(self.height_fused);
            self.compass.model.follow(&fix);
        }
        Some(fused && !leader.gnss.resists_jump())
    }

    /// Forgets all that earlier fixes have taught, and starts from this one.
    fn start_again(&mut self, now: Monotonic, fix: &GnssFix) {
        let Kinematics { body_to_ned, velocity_ned, .. } = self.filter().kinematics;
        let mut fresh = Self::new(body_to_ned, 0.0, &self.settings);
        fresh.hypotheses.best_mut().filter.relevel(&self.history.mean_force(), 0.6 * LOST_TILT_SD);
        let Self { previous_fix, fix_interval, known_delay, first_placed, .. } = *self;
        let history = std::mem::take(&mut self.history);
        *self = Self { history, previous_fix, fix_interval, known_delay, first_placed, ..fresh };
        self.place(fix, &velocity_ned);
        self.fuse_position_and_velocity(now, fix, (fix_interval, 0.0));
    }

    /// So many seconds have passed since the fix before, and so many of them were an outage.
    /// Returns whether the fix shows that the first ones were bad.
    fn fuse_position_and_velocity(
        &mut self,
        now: Monotonic,
        fix: &GnssFix,
        (seconds, outage_seconds): (f64, f64),
    ) -> bool {
        let mut started_badly = true;
        self.concessions *= (-seconds / CONCESSION_SECONDS).exp();
        let Self { freshness, ref history, receiver_noise: ref noise, .. } = *self;
        let lever = &self.settings.lever;
        let offer = Offer { fix, freshness, now, seconds, outage_seconds, history, lever, noise };
        for (rank, it) in self.hypotheses.iter_mut().enumerate() {
            let verdict = it.gnss.fuse(&mut it.filter, &mut it.log, &offer);
            it.log_likelihood += verdict.log_likelihood;
            started_badly &= verdict.started_badly || rank > 0;
            if verdict.was_reset {
                it.gyro_class.withdraw(&mut it.filter, now);
                self.concessions += f64::from(rank == 0);
            }
        }
        let was_searching = self.hypotheses.is_searching();
        self.hypotheses.review(seconds);
        if was_searching && !self.hypotheses.is_searching() {
            // Wrong headings made corrections that were not the IMU's fault.
            self.imu_noise = AdaptiveNoise::default();
        }
        self.receiver_noise.learn(&self.hypotheses.best().log, now, fix, seconds);
        if self.concessions > MAX_CONCESSIONS {
            self.concessions = 0.0;
            self.hypotheses.best_mut().filter.reopen();
            self.hypotheses.doubt();
        }
        started_badly
    }

    fn fuse_attitude(&mut self, now: Monotonic, fix: &GnssFix) {
        let proven = !self.hypotheses.is_searching();
        let led = if proven {
            self.hypotheses.best_mut()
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

    /// `mean_velocity` stands in if the fix has none.
    fn place(&mut self, fix: &GnssFix, mean_velocity: &Vector3<f64>) {
        let tilt_variance = self.constraints.bounded_motion.tilt_variance(self.filter());
        self.compass.model.follow(fix);
        let only = self.hypotheses.settle();
        if only.guide.is_some() {
            self.compass.turn_to_true_north(&mut only.filter);
        }
        let velocity = fix.velocity_ne.unwrap_or(mean_velocity.xy());
        only.filter.place(fix.position, velocity.push(fix.velocity_down.unwrap_or(0.0)));
        // Without fixes, accelerations passed for tilt, and a gentle bend for the gyros' bias.
        only.filter.kalman.widen(TILT, tilt_variance);
        if velocity.norm() > no_slip::LEAST_SPEED {
            only.filter.kalman.widen(GYRO_BIAS, BEND_RATE_SD.powi(2));
        }
        if let Some(delay) = self.known_delay {
            only.gnss.delays.start_from(&mut only.filter, delay, fix.velocity_ne.is_some());
        }
        self.hypotheses.spread();
    }

    fn unplace(&mut self) {
        let only = self.hypotheses.settle();
        only.filter.unplace();
        // The next reading of the field turns it to magnetic north.
        (only.guide, only.gnss, self.receiver_noise, self.freshness) = Default::default();
        (self.compass.model, self.fused, self.height_fused) = Default::default();
    }
}
