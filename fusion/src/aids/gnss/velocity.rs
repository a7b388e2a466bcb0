//! The antenna's velocity: z = v(t − latency − lag) + C (ω × lever).

use nalgebra::{Matrix3, Vector3};

use super::fusion::stated_velocity;
use super::sigmas::velocity_sd_ned;
use crate::ekf::aid_states::AidState;
use crate::ekf::filter::{Filter, LEVER_ERROR};
use crate::ekf::imu_errors::by_gyro_matrix;
use crate::ekf::observation::Observation;
use crate::ekf::retrodiction::PastState;
use crate::ekf::state::{ATTITUDE, GYRO_BIAS, GYRO_MATRIX, LATENCY, VELOCITY};
use crate::ekf::tuning::MAX_LATENCY;
use crate::measurement::GnssFix;
use crate::mechanization::tuning::MAX_STEP_SECONDS;
use crate::tuning::MANOEUVRE_SECONDS;

/// How many seconds older a fix's velocity is than its position. Many receivers smooth their velocity.
pub const VELOCITY_LAG: AidState<1> = AidState::bounded("velocity_lag", MAX_LATENCY);

/// The variance of the velocity's whole delay, in s².
pub fn delay_variance(filter: &Filter) -> f64 {
    (filter.kalman.variance(LATENCY) + filter.kalman.variance(VELOCITY_LAG)).x
}

/// The part of the acceleration that is real motion. The rest may be noise or tilt, and must not
/// seem to reveal the delays. The acceleration is a mean over three steps. During a manoeuvre it
/// lasts longer than that, so less of it is put down to noise.
pub fn significant_acceleration(filter: &Filter, past: &PastState) -> Vector3<f64> {
    let linearisation = &filter.linearisation;
    let seconds = (MANOEUVRE_SECONDS * linearisation.activity()).max(3.0 * MAX_STEP_SECONDS);
    linearisation.acceleration_error.significant_part(&past.acceleration_ned, seconds)
}

/// `past` is the filter's estimate at the instant of the fix's velocity.
pub fn observe(
    filter: &Filter,
    past: &PastState,
    fix: &GnssFix,
    lever: &Vector3<f64>,
) -> Observation<3> {
    let body_to_ned = past.kinematics.body_to_ned.to_rotation_matrix();
    let swing = past.rate.cross(lever);
    let acceleration = past.acceleration_ned + body_to_ned * past.rate.cross(&swing);
    // The linear model leaves out the IMU's noise since then, and the delays' second order.
    let left_out = filter.velocity_noise * past.seconds_ago.abs()
        + acceleration.norm_squared() * delay_variance(filter) / 4.0;
    let measured = stated_velocity(fix).unwrap_or_default();
    let mut observation = Observation::new(
        measured - past.kinematics.velocity_ned - body_to_ned * swing,
        velocity_sd_ned(fix).map(|sd| sd * sd + left_out),
    );

    let rate =
        body_to_ned.inverse() * filter.linearisation.significant_rate(&(body_to_ned * past.rate));
    let by_bias = body_to_ned * lever.cross_matrix();
    let by_delay = -significant_acceleration(filter, past);
    observation.depends_on(VELOCITY, &Matrix3::identity());
    observation.depends_on(ATTITUDE, &-(body_to_ned * rate.cross(lever)).cross_matrix());
    observation.depends_on(GYRO_BIAS, &by_bias);
    observation.depends_on(GYRO_MATRIX, &(by_bias * by_gyro_matrix(&rate)));
    observation.depends_on(LEVER_ERROR, &(body_to_ned * rate.cross_matrix()));
    observation.depends_on(LATENCY, &by_delay);
    observation.depends_on(VELOCITY_LAG, &by_delay);
    past.refer_to_present(&mut observation);
    observation
}
