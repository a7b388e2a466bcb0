//! Runs the filters from step to step once the IMU is level: which aid is fused when.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use crate::aids::gnss::attitude as gnss_attitude;
use crate::aids::gnss::delays::Delay;
use crate::aids::gnss::frozen::Freshness;
use crate::aids::gnss::gate::Offer;
use crate::aids::gnss::noise::ReceiverNoise;
use crate::aids::gnss::queue::FixQueue;
use crate::aids::gnss::reception::Reception;
use crate::aids::gyro_class::GyroClass;
use crate::aids::magnetometer::control::Compass;
use crate::aids::motion::control::Constraints;
use crate::aids::motion::nhc as no_slip;
use crate::alignment::yaw_search::{FilterBank, HeadingSource};
use crate::ekf::adaptive_noise::AdaptiveNoise;
use crate::ekf::aid_log::AidSource;
use crate::ekf::filter::Filter;
use crate::ekf::recalibration::Recalibration;
use crate::ekf::retrodiction::ImuHistory;
use crate::ekf::state::{GYRO_BIAS, POSITION, TILT};
use crate::measurement::GnssFix;
use crate::mechanization::downsampler::FilterStep;
use crate::mechanization::strapdown::Kinematics;
use crate::output::uncertainty::ExtraVariance;
use crate::settings::Settings;
use crate::time::Monotonic;
use crate::tuning::{LEAST_SPEED, MEMORY_SECONDS};

/// A coasting position is given up beyond this sigma, in metres, and the tilt is held without it.
/// While the tilt's sigma is under the second number, in radians, it is kept ten times as far.
const LOST_POSITION_SD: (f64, f64) = (1000.0, 0.04);
/// Beyond this sigma of the tilt, as after a long gap, the filter is levelled afresh.
pub const LOST_TILT_SD: f64 = 0.5;
/// A turn that is gentle enough to pass for rest, in rad/s.
const BEND_RATE_SD: f64 = 0.005;
/// The first fix counts only when the next follows at no more than this speed, in m/s.
const MAX_SPEED: f64 = 1000.0;
/// Being reset to the fixes this often within `MEMORY_SECONDS` casts doubt on the heading.
const MAX_RESETS: f64 = 2.5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tracker {
    pub bank: FilterBank,
    pub compass: Compass,
    pub constraints: Constraints,
    pub reception: Reception,
    receiver_noise: ReceiverNoise,
    imu_noise: AdaptiveNoise,
    /// A delay of the fixes that is known from the start.
    pub known_delay: Option<Delay>,
    settings: Settings,
    first_placed: Option<Monotonic>,
    history: ImuHistory,
    /// A fading count of the times that the leader was reset to the fixes.
    resets: f64,
}

impl Tracker {
    pub fn new(body_to_ned: UnitQuaternion<f64>, tilt_sd: f64, settings: &Settings) -> Self {
        let mut filter = Filter::levelled(body_to_ned, tilt_sd, settings.priors());
        filter.aid_errors.antennas_to_body = settings.antennas_to_body;
        filter.lever = settings.lever;
        if settings.keeps_forward_log {
            filter.kalman.begin_adjoint_span();
        }
        Self {
            bank: FilterBank::new(filter),
            compass: Compass::default(),
            constraints: Constraints::new(settings),
            reception: Reception::default(),
            receiver_noise: ReceiverNoise::default(),
            imu_noise: AdaptiveNoise::default(),
            known_delay: None,
            settings: settings.clone(),
            first_placed: None,
            history: ImuHistory::default(),
            resets: 0.0,
        }
    }

    pub fn filter(&self) -> &Filter {
        &self.bank.best().filter
    }

    /// `None` if a filter has broken down. A step `in_gap` ends at no sample.
    pub fn step(
        &mut self,
        step: &FilterStep,
        fixes: &mut FixQueue,
        in_gap: bool,
    ) -> Option<ExtraVariance> {
        let step = &self.constraints.stillness.with_white_noise(step);
        self.history.push(step.raw);
        let (has_fixes, has_velocity) =
            (!self.reception.is_coasting(step.end), self.reception.has_velocity(step.end));
        for hypothesis in self.bank.iter_mut() {
            let filter = &mut hypothesis.filter;
            no_slip::predict(filter, step, has_velocity);
            if filter.kalman.variance(TILT).max() > LOST_TILT_SD.powi(2) && step.unseen.is_none() {
                filter.relevel(&step.raw.mean().accel, 0.6 * LOST_TILT_SD);
            }
            hypothesis.gyro_class.fuse(filter, &mut hypothesis.log, step.end);
        }
        self.constraints.fuse(&mut self.bank, &self.history, step, has_fixes);
        self.compass.fuse(&mut self.bank, step);

        let stamp_now = step.end.plus_seconds(self.filter().aid_errors.latency);
        while let Some(fix) = fixes.pop_due(stamp_now, self.history.seconds().max(1.0)) {
            let count = match self.take_fix(step.end, &fix) {
                Some(true) => &mut fixes.counts.fused,
                Some(false) => &mut fixes.counts.rejected,
                None => &mut fixes.counts.unused,
            };
            *count += 1;
        }
        if self.has_lost_its_position(step.end) {
            self.drop_position();
        }
        self.learn_noise(step);
        let allowances = self.allowances(step.end);
        let sound = self.bank.iter_mut().all(|it| {
            if !in_gap {
                it.forward_log.extend(&mut it.filter, step.end, allowances);
            }
            it.filter.is_sound()
        });
        sound.then_some(allowances)
    }

    fn has_lost_its_position(&self, now: Monotonic) -> bool {
        let (kalman, (metres, tilt_sd)) = (&self.filter().kalman, LOST_POSITION_SD);
        let metres =
            if kalman.variance(TILT).max() < tilt_sd * tilt_sd { 10.0 * metres } else { metres };
        kalman.variance(POSITION.horizontal()).max() > metres * metres
            && self.reception.fused.is_none_or(|(time, _)| now.seconds_since(time) > MEMORY_SECONDS)
    }

    pub fn recalibrate(&mut self, change: &Recalibration) {
        self.settings.noise = change.noise;
        self.history.recalibrate(change);
        self.constraints.recalibrate();
        for hypothesis in self.bank.iter_mut() {
            change.apply_to(&mut hypothesis.filter, self.settings.priors());
            hypothesis.gyro_class = GyroClass::Withdrawn;
        }
        if change.field_changed {
            self.compass.recalibrate(&mut self.bank);
        }
    }

    fn learn_noise(&mut self, step: &FilterStep) {
        // Without fixes, corrections follow the motion and say nothing of the IMU.
        let trusted = !self.reception.is_coasting(step.end) && self.resets < 0.5;
        let leader = &mut self.bank.best_mut().filter;
        let scale = self.imu_noise.learn(leader, step.raw.dt, trusted);
        for filter in self.bank.iter_mut().map(|it| &mut it.filter) {
            filter.kalman.take_progress();
            if filter.has_position() {
                filter.noise_scale = scale;
            }
        }
    }

    pub fn allowances(&self, now: Monotonic) -> ExtraVariance {
        let (position_spread, velocity_spread, heading_spread) = self.bank.disagreement();
        let extra = self.reception.extra_variance(self.filter(), now);
        let spread_ned = extra.map(|extra| (position_spread + extra, velocity_spread));
        let has_north = self.filter().has_position() || self.bank.best().guide.is_some();
        ExtraVariance {
            spread_ned,
            heading_spread,
            tilt_spread: self.constraints.bounded_motion.tilt_variance(self.filter()),
            dispute: self.bank.best().gnss.dispute(),
            has_north,
            coasting: self.reception.is_coasting(now),
        }
    }

    /// Whether the fix was fused; `None` if it awaits another to confirm it.
    fn take_fix(&mut self, now: Monotonic, fix: &GnssFix) -> Option<bool> {
        let previous = self.reception.previous.replace(*fix)?;
        let seconds = fix.time.seconds_since(previous.time).abs();
        if !self.filter().has_position() {
            let moved = fix.position.ned_from(&previous.position);
            if seconds > MEMORY_SECONDS || moved.norm() > MAX_SPEED * seconds.max(1.0) {
                return None;
            }
            self.place(fix, &(moved / seconds.max(1.0)));
        }
        let (outage_seconds, mut fix) = (self.reception.measure(seconds), *fix);
        let freshness = self.reception.freshness.next(&mut fix, &previous, self.filter());
        self.reception.freshness = freshness;
        if !freshness.is_frozen() {
            self.constraints.follow(now, &fix);
        }
        let started_badly = self.fuse_position_and_velocity(now, &fix, (seconds, outage_seconds));
        let is_early = now.seconds_since(*self.first_placed.get_or_insert(now)) < MEMORY_SECONDS;
        // A filter can lock on to a wrong heading, and explain the misfit as noise.
        let is_new = !self.bank.is_searching() && self.imu_noise.seconds < MEMORY_SECONDS;
        let is_lost = is_new && self.imu_noise.is_exhausted();
        if (started_badly && is_early || is_lost) && freshness == Freshness::Fresh {
            self.start_again(now, &fix);
        }
        if fix.euler.iter().any(Option::is_some) {
            self.fuse_attitude(now, &fix);
        }

        let leader = self.bank.best();
        if freshness.is_frozen() {
            return freshness.is_faulty().then_some(false);
        }
        let fused = leader.log.latest(AidSource::GnssPosition)?.fused;
        if fused {
            self.reception.note_fused(now, &fix);
            self.compass.model.follow(&fix);
        }
        Some(fused && !leader.gnss.resists_jump())
    }

    /// Forgets all that earlier fixes have taught, and starts from this one.
    fn start_again(&mut self, now: Monotonic, fix: &GnssFix) {
        let Kinematics { body_to_ned, velocity_ned, .. } = self.filter().kinematics;
        let mut fresh = Self::new(body_to_ned, 0.0, &self.settings);
        fresh.bank.best_mut().filter.relevel(&self.history.mean_force(), 0.6 * LOST_TILT_SD);
        let Self { reception, known_delay, first_placed, .. } = *self;
        let history = std::mem::take(&mut self.history);
        *self = Self { history, reception, known_delay, first_placed, ..fresh };
        self.place(fix, &velocity_ned);
        self.fuse_position_and_velocity(now, fix, (reception.interval, 0.0));
    }

    /// So many seconds have passed since the fix before, and so many of them were an outage.
    /// Returns whether the fix shows that the first ones were bad.
    fn fuse_position_and_velocity(
        &mut self,
        now: Monotonic,
        fix: &GnssFix,
        (seconds, outage_seconds): (f64, f64),
    ) -> bool {
        let mut started_badly = false;
        self.resets *= (-seconds / MEMORY_SECONDS).exp();
        let (history, lever, noise) = (&self.history, &self.settings.lever, &self.receiver_noise);
        let freshness = self.reception.freshness;
        let offer = Offer { fix, freshness, now, seconds, outage_seconds, history, lever, noise };
        // Without a manoeuvre, one heading fits better than another only by chance.
        let weight = self.filter().linearisation.activity();
        for (rank, it) in self.bank.iter_mut().enumerate() {
            let verdict = it.gnss.fuse(&mut it.filter, &mut it.log, &offer);
            it.log_likelihood += weight * verdict.log_likelihood;
            started_badly |= verdict.started_badly && rank == 0;
            if verdict.was_reset {
                it.gyro_class.withdraw(&mut it.filter, now);
                self.resets += f64::from(rank == 0);
            }
        }
        let was_searching = self.bank.is_searching();
        self.bank.review(seconds);
        if was_searching && !self.bank.is_searching() {
            // Wrong headings made corrections that were not the IMU's fault.
            self.imu_noise = AdaptiveNoise::default();
        }
        self.receiver_noise.learn(&self.bank.best().log, now, fix, seconds);
        if self.resets > MAX_RESETS {
            self.resets = 0.0;
            self.bank.best_mut().filter.reopen();
            self.bank.doubt();
        }
        started_badly
    }

    fn fuse_attitude(&mut self, now: Monotonic, fix: &GnssFix) {
        let proven = !self.bank.is_searching();
        let led = if proven {
            self.bank.best_mut()
        } else {
            let turn = gnss_attitude::turn_to(self.filter(), &self.history, now, fix);
            let Some(turn) = turn else { return };
            let Some((led, new)) = self.bank.steered_by(HeadingSource::Antennas) else { return };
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
        let only = self.bank.settle();
        if only.guide.is_some() {
            self.compass.turn_to_true_north(&mut only.filter);
        }
        let velocity = fix.velocity_ne.unwrap_or(mean_velocity.xy());
        only.filter.init_position(fix.position, velocity.push(fix.velocity_down.unwrap_or(0.0)));
        // Without fixes, accelerations passed for tilt, and a gentle bend for the gyros' bias.
        only.filter.kalman.inflate(TILT, tilt_variance);
        if velocity.norm() > LEAST_SPEED {
            only.filter.kalman.inflate(GYRO_BIAS, BEND_RATE_SD.powi(2));
        }
        if let Some(delay) = self.known_delay {
            only.gnss.delays.start_from(&mut only.filter, delay, fix.velocity_ne.is_some());
        }
        self.bank.spread();
    }

    fn drop_position(&mut self) {
        let only = self.bank.settle();
        only.filter.drop_position();
        // The next reading of the field turns it to magnetic north.
        (only.guide, only.gnss, self.receiver_noise) = Default::default();
        self.compass.model = Default::default();
        self.reception.forget();
    }
}
