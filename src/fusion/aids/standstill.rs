//! At rest the velocity is zero, and the gyro reads its errors and the Earth's rate:
//! z₁ = v = 0 and z₂ = ω − M ω − b − Cᵀ Ω = 0.
//!
//! A steady velocity feels the same as rest, so the estimate and the fixes each have a veto.

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::{Aid, AidLog, Observation, gnss_position, gnss_velocity};
use crate::earth::Geodetic;
use crate::fusion::filter::Filter;
use crate::fusion::history::{History, Past};
use crate::fusion::sensor_errors::by_gyro_matrix;
use crate::fusion::state::{ATTITUDE, GYRO_BIAS, GYRO_MATRIX, Jacobian, VELOCITY};
use crate::fusion::stillness::Steady;
use crate::measurement::GnssFix;
use crate::time::Monotonic;

const VELOCITY_SD: f64 = 0.01;
/// Rest is not considered while the speed may be above this.
const MAX_SPEED: f64 = 4.0;
/// A fix shows motion beyond this many of its sigmas, plus this speed or distance.
const MOVING_SIGMAS: f64 = 4.0;
const MOVING_SPEED: f64 = 0.1;
const MOVING_METRES: f64 = 0.3;
/// How long a fix's veto holds, by its velocity and by its position.
const VETO_SECONDS: (f64, f64) = (2.0, 120.0);
/// A rate that is rejected for this long, though smaller than the bias, shows the bias to be wrong.
const PATIENCE_SECONDS: f64 = 5.0;

/// What the fixes say about the present steady spell.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Veto {
    anchor: Option<Geodetic>,
    until: Option<Monotonic>,
}

impl Veto {
    pub fn follow(&mut self, now: Monotonic, fix: &GnssFix) {
        let anchor = self.anchor.get_or_insert(fix.position);
        let allowed = |sd: Vector3<f64>, least: f64| MOVING_SIGMAS * sd.xy().norm() + least;
        let moved = fix.position.ned_from(anchor).xy().norm();
        let speed = fix.velocity_ne.map_or(0.0, |velocity| velocity.norm());
        let seconds = if moved > allowed(gnss_position::sd_ned(fix), MOVING_METRES) {
            *anchor = fix.position;
            VETO_SECONDS.1
        } else if speed > allowed(gnss_velocity::sd_ned(fix), MOVING_SPEED) {
            VETO_SECONDS.0
        } else {
            return;
        };
        self.until = self.until.max(Some(now.plus_seconds(seconds)));
    }

    pub fn holds(&self, now: Monotonic) -> bool {
        self.until.is_some_and(|until| now < until)
    }
}

pub fn observe_velocity(filter: &Filter, past: &Past) -> Observation<3> {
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
    // The reading itself would bring its noise in: see `plateau`.
    let expected = filter.sensor_errors.bias.gyro + ned_to_body * earth_rate;
    GYRO_MATRIX.set(&mut jacobian, &by_gyro_matrix(&expected));
    if filter.is_placed() {
        ATTITUDE.set(&mut jacobian, &(ned_to_body * earth_rate.cross_matrix()));
    }
    let innovation = filter.sensor_errors.corrected_rate(rate) - ned_to_body * earth_rate;
    Observation { innovation, jacobian, variance }
}

/// Whether the filter agreed that it is at rest.
pub fn fuse(
    filter: &mut Filter,
    log: &mut AidLog,
    history: &History,
    now: Monotonic,
    steady: &Steady,
) -> bool {
    let speed_sd = filter.kalman.variance(VELOCITY.horizontal()).max().sqrt();
    if filter.is_placed() && filter.kinematics.velocity_ned.norm() + 2.0 * speed_sd > MAX_SPEED {
        return false;
    }
    let velocity = observe_velocity(filter, &history.look_back(filter, steady.seconds_ago));
    let floor = filter.priors.gyro.density.powi(2) / steady.seconds;
    let rate = observe_rate(filter, &steady.rate, steady.rate_variance.add_scalar(floor));
    if log.seconds_rejected(Aid::ZeroRate).is_some_and(|seconds| seconds > PATIENCE_SECONDS)
        && steady.rate.norm() < filter.sensor_errors.bias.gyro.norm() + filter.priors.gyro.bias
    {
        filter.kalman.widen(GYRO_BIAS, rate.innovation.norm_squared());
    }
    let rests = log.fuse(Aid::ZeroVelocity, filter, &velocity, now).fused
        && log.fuse(Aid::ZeroRate, filter, &rate, now).fused;
    filter.correct();
    rests
}
