//! The antenna's position: z = p(t − latency) + C · lever.

use nalgebra::{Matrix3, Vector3};

use super::sigmas::position_sd_ned;
use crate::ekf::filter::{Filter, LEVER_ERROR};
use crate::ekf::observation::Observation;
use crate::ekf::retrodiction::PastState;
use crate::ekf::state::{ATTITUDE, LATENCY, POSITION};
use crate::measurement::GnssFix;

/// `past` is the filter's estimate at the instant of the fix.
pub fn observe(
    filter: &Filter,
    past: &PastState,
    fix: &GnssFix,
    lever: &Vector3<f64>,
) -> Observation<3> {
    let state = &past.kinematics;
    let lever_ned = state.body_to_ned * lever;
    // The linear model leaves out the IMU's noise since then, the antenna's swing during the error
    // of the latency, and the acceleration during that error.
    let latency_variance = filter.kalman.variance(LATENCY).x;
    let left_out = filter.velocity_noise * past.seconds_ago.abs().powi(3) / 3.0
        + past.rate.cross(lever).norm_squared() * latency_variance;
    let second_order = (past.acceleration_ned * latency_variance).map(|m| m * m / 2.0);

    let mut observation = Observation::new(
        fix.position.ned_from(&state.position) - lever_ned,
        position_sd_ned(fix).map(|sd| sd * sd + left_out) + second_order,
    );
    observation.depends_on(POSITION, &Matrix3::identity());
    observation.depends_on(ATTITUDE, &-lever_ned.cross_matrix());
    observation.depends_on(LEVER_ERROR, state.body_to_ned.to_rotation_matrix().matrix());
    observation.depends_on(LATENCY, &-state.velocity_ned);
    past.refer_to_present(&mut observation);
    observation
}
