//! The zero-velocity update. At rest the velocity is zero, and the gyro reads its errors and the
//! Earth's rate: z₁ = v = 0 and z₂ = ω − M ω − b − Cᵀ Ω = 0.
//!
//! A steady velocity feels the same as rest. So rest is only assumed where the speed is known well
//! enough to make it far likelier than a crawl, and fixes that show motion overrule it.

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use crate::aids::gnss::{position as gnss_position, velocity as gnss_velocity};
use crate::alignment::yaw_search::FilterBank;
use crate::earth::Geodetic;
use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::filter::Filter;
use crate::ekf::imu_errors::by_gyro_matrix;
use crate::ekf::kalman::FULL_WEIGHT_SIGMAS;
use crate::ekf::observation::Observation;
use crate::ekf::retrodiction::{ImuHistory, PastState};
use crate::ekf::state::{ATTITUDE, GYRO_BIAS, GYRO_MATRIX, Jacobian, VELOCITY};
use crate::measurement::GnssFix;
use crate::mechanization::downsampler::FilterStep;
use crate::mechanization::steady_detector::Steady;
use crate::time::Monotonic;
use crate::tuning::{PATIENCE_SECONDS, RECENT_SECONDS};

const VELOCITY_SD: f64 = 0.01;
/// Before anything is known of the speed, a steady spell is taken to be as likely rest as a velocity
/// spread over some m/s. Rest is assumed where the density at zero is above this, in 1/(m/s)².
const LEAST_DENSITY: f64 = 8.0;
/// Vibration within this factor of that at the latest rest makes rest this many times likelier.
const QUIET: (f64, f64) = (2.0, 100.0);
/// A fix shows motion beyond three of its sigmas, plus this speed or distance.
const MOVING_SPEED: f64 = 0.1;
const MOVING_METRES: f64 = 0.3;
/// How long a fix's veto holds, by its velocity and by its position.
const VETO_SECONDS: (f64, f64) = (2.0, 120.0);

/// What the fixes say about the present steady spell.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Spell {
    anchor: Option<(Monotonic, Geodetic)>,
    /// The density at zero of the mean velocity since the anchor.
    density: f64,
    vetoed_until: Option<Monotonic>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Standstill {
    spell: Spell,
    /// The vibration of the accelerometers, as a variance: now, at the latest rest, and while moving.
    vibration: f64,
    at_rest: Option<f64>,
    moving: f64,
}

/// Of a normal distribution in the plane, at `distance` from its mean.
fn density(distance: f64, variance: f64) -> f64 {
    (-distance * distance / (2.0 * variance)).exp() / (std::f64::consts::TAU * variance)
}

impl Standstill {
    pub fn follow(&mut self, now: Monotonic, fix: &GnssFix) {
        let spell = &mut self.spell;
        let (since, anchor) = *spell.anchor.get_or_insert((now, fix.position));
        let (sd, moved) = (gnss_position::sd_ned(fix).xy(), fix.position.ned_from(&anchor).xy());
        spell.density = density(moved.norm(), sd.norm_squared()) * now.seconds_since(since).powi(2);
        let speed = fix.velocity_ne.map_or(0.0, |velocity| velocity.norm());
        let seconds = if moved.norm() > FULL_WEIGHT_SIGMAS * sd.norm() + MOVING_METRES {
            spell.anchor = Some((now, fix.position));
            VETO_SECONDS.1
        } else if speed > FULL_WEIGHT_SIGMAS * gnss_velocity::sd_ned(fix).xy().norm() + MOVING_SPEED
        {
            VETO_SECONDS.0
        } else {
            return;
        };
        spell.vetoed_until = spell.vetoed_until.max(Some(now.plus_seconds(seconds)));
    }

    /// Follows the vibration.
    pub fn feel(&mut self, step: &FilterStep, filter: &Filter) {
        self.vibration = step.variance.accel.sum() / step.raw.dt;
        let variance = filter.kalman.variance(VELOCITY.horizontal()).max();
        if density(filter.kinematics.velocity_ned.xy().norm(), variance + 0.1) < 1e-3 {
            self.moving +=
                (self.vibration - self.moving) * step.raw.dt / (RECENT_SECONDS + step.raw.dt);
        }
    }

    pub fn end_spell(&mut self) {
        self.spell = Spell::default();
    }

    pub fn fuse(
        &mut self,
        bank: &mut FilterBank,
        history: &ImuHistory,
        now: Monotonic,
        steady: &Steady,
    ) {
        let filter = &bank.best().filter;
        let variance = filter.kalman.variance(VELOCITY.horizontal()).mean() + VELOCITY_SD.powi(2);
        let by_filter = density(filter.kinematics.velocity_ned.xy().norm(), variance);
        // A vehicle that shakes when it moves, and is now as quiet as when it last stood, has stopped.
        let is_quiet = self.at_rest.is_some_and(|at_rest| {
            self.vibration < QUIET.0 * at_rest && QUIET.0.powi(2) * at_rest < self.moving
        });
        let odds = if is_quiet { QUIET.1 } else { 1.0 };
        let is_likely = (by_filter * odds).max(self.spell.density) > LEAST_DENSITY;
        if self.spell.vetoed_until.is_some_and(|until| now < until)
            || filter.has_position() && !is_likely
        {
            return;
        }
        let at_rest = self.at_rest.get_or_insert(self.vibration);
        *at_rest += (self.vibration - *at_rest) * steady.seconds / RECENT_SECONDS;
        for hypothesis in bank.iter_mut() {
            fuse(&mut hypothesis.filter, &mut hypothesis.log, history, now, steady);
        }
    }
}

pub fn observe_velocity(filter: &Filter, past: &PastState) -> Observation<3> {
    let mut jacobian = Jacobian::zeros();
    VELOCITY.set(&mut jacobian, &Matrix3::identity());
    let since = filter.velocity_noise * past.seconds_ago;
    Observation {
        innovation: -past.kinematics.velocity_ned,
        jacobian: past.by_present_errors(&jacobian),
        variance: Vector3::repeat(VELOCITY_SD.powi(2) + since),
    }
}

/// `rate` is the gyro's mean reading.
pub fn observe_rate(
    filter: &Filter,
    rate: &Vector3<f64>,
    variance: Vector3<f64>,
) -> Observation<3> {
    let ned_to_body = filter.kinematics.body_to_ned.inverse().to_rotation_matrix();
    let earth_rate = filter.earth.rate_ned;
    let mut jacobian = Jacobian::zeros();
    GYRO_BIAS.set(&mut jacobian, &Matrix3::identity());
    // The expected rate stands in for the reading, whose noise would seem to show the scale.
    GYRO_MATRIX.set(&mut jacobian, &by_gyro_matrix(&(ned_to_body * earth_rate)));
    if filter.has_position() {
        ATTITUDE.set(&mut jacobian, &(ned_to_body * earth_rate.cross_matrix()));
    }
    let innovation = filter.imu_errors.corrected_rate(rate) - ned_to_body * earth_rate;
    Observation { innovation, jacobian, variance }
}

fn fuse(
    filter: &mut Filter,
    log: &mut AidLog,
    history: &ImuHistory,
    now: Monotonic,
    steady: &Steady,
) {
    let velocity = observe_velocity(filter, &history.look_back(filter, steady.seconds_ago));
    let floor = filter.priors.gyro.density.powi(2) / steady.seconds;
    let rate = observe_rate(filter, &steady.mean.gyro, steady.rate_variance.add_scalar(floor));
    // A rate that keeps being rejected, though smaller than the bias, shows the bias to be wrong.
    if log.seconds_rejected(AidSource::ZeroRate).is_some_and(|seconds| seconds > PATIENCE_SECONDS)
        && steady.mean.gyro.norm() < filter.imu_errors.bias.gyro.norm() + filter.priors.gyro.bias
    {
        filter.kalman.inflate(GYRO_BIAS, rate.innovation.norm_squared());
    }
    if log.fuse(AidSource::ZeroVelocity, filter, &velocity, now).fused {
        log.fuse(AidSource::ZeroRate, filter, &rate, now);
    }
    filter.correct();
}
