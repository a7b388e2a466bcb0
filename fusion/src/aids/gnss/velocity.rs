//! The antenna's velocity: z = v(t − latency − lag) + C (ω × lever).
//!
//! Many receivers smooth their velocity, so that it lags their position.

use nalgebra::{Matrix3, Vector3};

use super::position as gnss_position;
use crate::ekf::filter::Filter;
use crate::ekf::imu_errors::by_gyro_matrix;
use crate::ekf::observation::Observation;
use crate::ekf::retrodiction::PastState;
use crate::ekf::state::{
    ATTITUDE, GYRO_BIAS, GYRO_MATRIX, Jacobian, LATENCY, VELOCITY, VELOCITY_LAG,
};
use crate::measurement::GnssFix;
use crate::mechanization::downsampler::LONGEST_SECONDS;
use crate::tuning::MANOEUVRE_SECONDS;

const LEAST_SD: f64 = 0.005;

/// A receiver that gives no sigmas for its velocity is judged by those of its position.
pub fn sd_ned(fix: &GnssFix) -> Vector3<f64> {
    let guess = || gnss_position::sd_ned(fix).map(|metres| (0.03 + 0.1 * metres).min(1.0));
    fix.velocity_sd_ned.unwrap_or_else(guess).map(|sd| sd.max(LEAST_SD))
}

/// An acceleration that may be only noise or tilt must not seem to reveal the delays.
/// It is a mean over three steps. Amid manoeuvres, less proof is asked of it.
pub fn telling_acceleration(filter: &Filter, past: &PastState) -> Vector3<f64> {
    let linearisation = &filter.linearisation;
    let seconds = MANOEUVRE_SECONDS * linearisation.activity();
    linearisation.acceleration.beyond(&past.acceleration_ned, seconds.max(3.0 * LONGEST_SECONDS))
}

pub fn observe(
    filter: &Filter,
    past: &PastState,
    fix: &GnssFix,
    lever: &Vector3<f64>,
) -> Observation<3> {
    let body_to_ned = past.kinematics.body_to_ned.to_rotation_matrix();
    let swing = past.rate.cross(lever);
    let swing_ned = body_to_ned * swing;
    let acceleration = past.acceleration_ned + body_to_ned * past.rate.cross(&swing);
    let delay_variance = (filter.kalman.variance(LATENCY) + filter.kalman.variance(VELOCITY_LAG)).x;
    let by_delay = -telling_acceleration(filter, past);
    let mut jacobian = Jacobian::zeros();
    VELOCITY.set(&mut jacobian, &Matrix3::identity());
    let rate = body_to_ned.inverse()
        * filter.linearisation.rate.beyond(&(body_to_ned * past.rate), LONGEST_SECONDS);
    ATTITUDE.set(&mut jacobian, &-(body_to_ned * rate.cross(lever)).cross_matrix());
    let by_bias = body_to_ned * lever.cross_matrix();
    GYRO_BIAS.set(&mut jacobian, &by_bias);
    GYRO_MATRIX.set(&mut jacobian, &(by_bias * by_gyro_matrix(&rate)));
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
