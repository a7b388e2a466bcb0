//! The antenna's velocity: z = v(t − latency − lag) + C (ω × lever).
//!
//! Many receivers smooth their velocity, so that it lags their position.

use nalgebra::{Matrix3, Vector3};

use super::{Aid, AidLog, Observation, Verdict, gnss_position};
use crate::fusion::filter::Filter;
use crate::fusion::history::{History, Past};
use crate::fusion::sensor_errors::by_gyro_matrix;
use crate::fusion::state::{
    ATTITUDE, GYRO_BIAS, GYRO_MATRIX, Jacobian, LATENCY, TILT, VELOCITY, VELOCITY_LAG,
};
use crate::measurement::GnssFix;
use crate::time::Monotonic;

const LEAST_TELLING_ACCELERATION: f64 = 0.3;
const LEAST_SD: f64 = 0.005;
const PATIENCE_SECONDS: f64 = 2.0;

/// A receiver that gives no sigmas for its velocity is judged by those of its position.
pub fn sd_ned(fix: &GnssFix) -> Vector3<f64> {
    let guess = || gnss_position::sd_ned(fix).map(|metres| (0.03 + 0.1 * metres).min(1.0));
    fix.velocity_sd_ned.unwrap_or_else(guess).map(|sd| sd.max(LEAST_SD))
}

pub fn observe(
    filter: &Filter,
    past: &Past,
    fix: &GnssFix,
    lever: &Vector3<f64>,
) -> Observation<3> {
    let body_to_ned = past.kinematics.body_to_ned.to_rotation_matrix();
    let swing = past.rate.cross(lever);
    let swing_ned = body_to_ned * swing;
    let acceleration = past.acceleration_ned + body_to_ned * past.rate.cross(&swing);
    let delay_variance = (filter.kalman.variance(LATENCY) + filter.kalman.variance(VELOCITY_LAG)).x;
    // An acceleration that may be only noise or tilt must not seem to reveal the delays.
    let doubt = LEAST_TELLING_ACCELERATION.powi(2)
        + filter.earth.gravity.powi(2) * filter.kalman.variance(TILT).sum() * 2.0;
    let by_delay =
        if acceleration.norm_squared() > doubt { -acceleration } else { Vector3::zeros() };
    let mut jacobian = Jacobian::zeros();
    VELOCITY.set(&mut jacobian, &Matrix3::identity());
    ATTITUDE.set(&mut jacobian, &-swing_ned.cross_matrix());
    let by_bias = body_to_ned * lever.cross_matrix();
    GYRO_BIAS.set(&mut jacobian, &by_bias);
    GYRO_MATRIX.set(&mut jacobian, &(by_bias * by_gyro_matrix(&past.rate)));
    LATENCY.set(&mut jacobian, &by_delay);
    VELOCITY_LAG.set(&mut jacobian, &by_delay);

    // What the linear model leaves out: the IMU's noise since then, and the delays' second order.
    let left_out = filter.velocity_noise * past.seconds_ago.abs()
        + acceleration.norm_squared() * delay_variance / 4.0;
    let measured = fix.velocity_ne.unwrap_or_default().push(fix.velocity_down.unwrap_or_default());
    Observation {
        innovation: measured - past.kinematics.velocity_ned - swing_ned,
        jacobian: past.by_present_errors(&jacobian),
        variance: sd_ned(fix).map(|sd| sd * sd + left_out),
    }
}

pub fn fuse(
    filter: &mut Filter,
    log: &mut AidLog,
    history: &History,
    now: Monotonic,
    fix: &GnssFix,
    lever: &Vector3<f64>,
) -> Verdict {
    let mut verdict = Verdict::default();
    if fix.velocity_ne.is_none() && fix.velocity_down.is_none() {
        return verdict;
    }
    let delay = filter.aid_errors.latency + filter.aid_errors.velocity_lag;
    let past = history.look_back(filter, now.seconds_since(fix.time) + delay);
    let observation = observe(filter, &past, fix, lever);
    let has_lasted = |log: &AidLog, aid| {
        log.seconds_rejected(aid).is_some_and(|lasted| lasted >= PATIENCE_SECONDS)
    };

    if fix.velocity_ne.is_some() {
        let horizontal = observation.horizontal();
        if has_lasted(log, Aid::GnssVelocity) {
            filter.kalman.widen(VELOCITY.horizontal(), horizontal.innovation.norm_squared());
            // A velocity that has run off usually comes from a wrong attitude.
            let tilt = horizontal.innovation.norm() / (filter.earth.gravity * PATIENCE_SECONDS);
            filter.kalman.widen(ATTITUDE, tilt.min(0.3).powi(2));
            verdict.gave_way = true;
        }
        verdict.log_likelihood =
            log.fuse(Aid::GnssVelocity, filter, &horizontal, now).log_likelihood;
    }
    if fix.velocity_down.is_some() {
        let climb = observation.vertical();
        if has_lasted(log, Aid::GnssClimb) {
            filter.kalman.widen(VELOCITY.vertical(), climb.innovation.norm_squared());
        }
        log.fuse(Aid::GnssClimb, filter, &climb, now);
    }
    verdict
}
