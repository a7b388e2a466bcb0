//! The zero-velocity update (ZUPT), and the decision that the vehicle is at rest.
//!
//! ```text
//! z₁ = v = 0        z₂ = ω − M ω − b − Cᵀ Ω = 0
//! ```
//!
//! At rest the velocity is zero, and the gyro reads only its errors and the Earth's rate.
//!
//! `mechanization/steady_detector.rs` finds the spells in which the IMU's readings are steady. But a
//! steady velocity feels the same as rest. So rest is assumed only where the speed is known well
//! enough to make rest far likelier than a crawl, and fixes that show motion rule it out.
//! Where there is a wheel sensor, it decides.

use std::f64::consts::TAU;

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::tuning::{
    MOVING_METRES, MOVING_SPEED, QUIET, REST_DENSITY, REST_VELOCITY_SD, VETO_SECONDS,
};
use crate::aids::aid::{Aid, Context, Event, Steadiness};
use crate::aids::gnss::sigmas::{position_sd_ned, velocity_sd_ned};
use crate::alignment::yaw_search::{FilterBank, Hypothesis};
use crate::earth::Geodetic;
use crate::ekf::aid_log::AidSource;
use crate::ekf::filter::Filter;
use crate::ekf::imu_errors::by_gyro_matrix;
use crate::ekf::observation::Observation;
use crate::ekf::retrodiction::{ImuHistory, PastState};
use crate::ekf::state::{ATTITUDE, GYRO_BIAS, GYRO_MATRIX, VELOCITY};
use crate::measurement::GnssFix;
use crate::mechanization::downsampler::FilterStep;
use crate::mechanization::steady_detector::Steady;
use crate::settings::Platform;
use crate::time::Monotonic;
use crate::tuning::{FULL_WEIGHT_SIGMAS, RECENT_SECONDS, SILENCE_SECONDS, TIMEOUT_SECONDS};

const ZERO_VELOCITY: AidSource = AidSource::assumption("zero_velocity", "m/s", 4.5);
const ZERO_RATE: AidSource = AidSource::assumption("zero_rate", "rad/s", 4.5);

/// What the fixes say about the present steady spell.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct FixEvidence {
    /// The fix from which the distance moved is measured, and when it came.
    anchor: Option<(Monotonic, Geodetic)>,
    /// The probability density at zero of the mean velocity since the anchor.
    density: f64,
    /// Fixes have shown motion, and rule rest out until then.
    vetoed_until: Option<Monotonic>,
}

/// The variance per second that vibration adds to the velocity, summed over the three axes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct ShakeLevels {
    now: f64,
    at_rest: Option<f64>,
    moving: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Zupt {
    fixes: FixEvidence,
    vibration: ShakeLevels,
    /// When the wheels were last heard of, and whether they turned.
    wheels: Option<(Monotonic, bool)>,
}

impl Aid for Zupt {
    fn update(&mut self, context: &mut Context) {
        if context.settings.platform == Platform::Boat {
            return;
        }
        let (now, leader) = (context.step.end, &context.bank.leader().filter);
        self.vibration.follow(context.step, leader);
        match context.steadiness {
            Steadiness::Steady(steady) if self.is_at_rest(leader, now) => {
                let ShakeLevels { now: present, at_rest, .. } = &mut self.vibration;
                let at_rest = at_rest.get_or_insert(*present);
                *at_rest += (*present - *at_rest) * steady.seconds / RECENT_SECONDS;
                context.bank.iter_mut().for_each(|it| fuse(it, context.history, now, steady));
            }
            Steadiness::Changing => {
                self.fixes = FixEvidence::default();
                context.bank.iter_mut().for_each(|it| it.log.clear_rejections(ZERO_RATE));
            }
            _ => {}
        }
    }

    fn react(&mut self, event: Event, _: &mut FilterBank) {
        match event {
            Event::FixOffered(now, fix) => self.fixes.follow(now, fix),
            Event::Wheels { now, are_turning } => self.wheels = Some((now, are_turning)),
            _ => {}
        }
    }
}

impl Zupt {
    /// Whether a steady spell is rest, and not a steady velocity.
    fn is_at_rest(&self, filter: &Filter, now: Monotonic) -> bool {
        let variance =
            filter.kalman.variance(VELOCITY.horizontal()).mean() + REST_VELOCITY_SD.powi(2);
        let by_filter = normal_density(filter.kinematics.velocity_ned.xy().norm(), variance);
        let odds = if self.vibration.is_quiet() { QUIET.1 } else { 1.0 };
        let is_likely = match self.wheels {
            Some((time, are_turning)) if now.seconds_since(time) < SILENCE_SECONDS => !are_turning,
            _ => (by_filter * odds).max(self.fixes.density) > REST_DENSITY,
        };
        // Without a global position, the velocity is relative anyway, so any steady spell will do.
        self.fixes.vetoed_until.is_none_or(|until| now >= until)
            && (is_likely || !filter.has_position())
    }
}

/// The density of a round normal distribution in the plane, at `distance` from its mean.
fn normal_density(distance: f64, variance: f64) -> f64 {
    (-distance * distance / (2.0 * variance)).exp() / (TAU * variance)
}

impl FixEvidence {
    fn follow(&mut self, now: Monotonic, fix: &GnssFix) {
        let (since, anchor) = *self.anchor.get_or_insert((now, fix.position));
        let (sd, moved) = (position_sd_ned(fix).xy(), fix.position.ned_from(&anchor).xy());
        self.density =
            normal_density(moved.norm(), sd.norm_squared()) * now.seconds_since(since).powi(2);
        let speed = fix.velocity_ne.map_or(0.0, |velocity| velocity.norm());
        let seconds = if moved.norm() > FULL_WEIGHT_SIGMAS * sd.norm() + MOVING_METRES {
            self.anchor = Some((now, fix.position));
            VETO_SECONDS.1
        } else if speed > FULL_WEIGHT_SIGMAS * velocity_sd_ned(fix).xy().norm() + MOVING_SPEED {
            VETO_SECONDS.0
        } else {
            return;
        };
        self.vetoed_until = self.vetoed_until.max(Some(now.plus_seconds(seconds)));
    }
}

impl ShakeLevels {
    fn follow(&mut self, step: &FilterStep, filter: &Filter) {
        let dt = step.raw.dt;
        self.now = step.variance.accel.sum() / dt;
        // The vehicle surely moves if its speed is over about 1.2 m/s, and well beyond its sigma.
        let variance = filter.kalman.variance(VELOCITY.horizontal()).max() + 0.1;
        if normal_density(filter.kinematics.velocity_ned.xy().norm(), variance) < 1e-3 {
            self.moving += (self.now - self.moving) * dt / (RECENT_SECONDS + dt);
        }
    }

    /// The vehicle shakes when it moves, and is now as quiet as when it last stood.
    fn is_quiet(&self) -> bool {
        self.at_rest.is_some_and(|it| self.now < QUIET.0 * it && QUIET.0.powi(2) * it < self.moving)
    }
}

/// `past` is the filter's estimate in the middle of the steady spell.
pub fn observe_velocity(filter: &Filter, past: &PastState) -> Observation<3> {
    let variance = REST_VELOCITY_SD.powi(2) + filter.velocity_noise * past.seconds_ago;
    let mut observation =
        Observation::new(-past.kinematics.velocity_ned, Vector3::repeat(variance));
    observation.depends_on(VELOCITY, &Matrix3::identity());
    past.refer_to_present(&mut observation);
    observation
}

/// Observes that the gyro reads only the Earth's rate. `rate` is its mean reading at rest, and
/// `variance` is the variance of that mean.
pub fn observe_rate(
    filter: &Filter,
    rate: &Vector3<f64>,
    variance: Vector3<f64>,
) -> Observation<3> {
    let ned_to_body = filter.kinematics.body_to_ned.inverse().to_rotation_matrix();
    let earth_rate = filter.earth.rate_ned;
    let innovation = filter.imu_errors.corrected_rate(rate) - ned_to_body * earth_rate;
    let mut observation = Observation::new(innovation, variance);
    observation.depends_on(GYRO_BIAS, &Matrix3::identity());
    // The expected rate stands in for the reading, whose noise would seem to reveal the scale.
    observation.depends_on(GYRO_MATRIX, &by_gyro_matrix(&(ned_to_body * earth_rate)));
    if filter.has_position() {
        observation.depends_on(ATTITUDE, &(ned_to_body * earth_rate.cross_matrix()));
    }
    observation
}

fn fuse(hypothesis: &mut Hypothesis, history: &ImuHistory, now: Monotonic, steady: &Steady) {
    let Hypothesis { filter, log, .. } = hypothesis;
    let velocity = observe_velocity(filter, &history.look_back(filter, steady.seconds_ago));
    let floor = filter.priors.gyro.density.powi(2) / steady.seconds;
    let rate = observe_rate(filter, &steady.mean.gyro, steady.rate_variance.add_scalar(floor));
    // A reading that keeps being rejected, but is small enough to be a bias, shows that the
    // estimated bias is wrong. A larger one is a steady turn.
    if log.is_rejected_for(ZERO_RATE, TIMEOUT_SECONDS)
        && steady.mean.gyro.norm() < filter.imu_errors.bias.gyro.norm() + filter.priors.gyro.bias
    {
        filter.kalman.inflate(GYRO_BIAS, rate.innovation.norm_squared());
    }
    if log.fuse(ZERO_VELOCITY, &mut filter.kalman, &velocity, now).fused {
        log.fuse(ZERO_RATE, &mut filter.kalman, &rate, now);
    }
    filter.correct();
}
