//! The antenna's position: z = p(t − latency) + C · lever + bias.

use nalgebra::{Matrix3, Vector3};

use crate::ekf::filter::Filter;
use crate::ekf::observation::Observation;
use crate::ekf::retrodiction::PastState;
use crate::ekf::state::{ATTITUDE, GNSS_BIAS, Jacobian, LATENCY, POSITION};
use crate::measurement::GnssFix;

/// For a receiver that gives no sigmas.
const DEFAULT_SD_NED: Vector3<f64> = Vector3::new(2.5, 2.5, 5.0);
const LEAST_SD: f64 = 0.005;

pub fn sd_ned(fix: &GnssFix) -> Vector3<f64> {
    fix.position_sd_ned.unwrap_or(DEFAULT_SD_NED).map(|sd| sd.max(LEAST_SD))
}

pub fn observe(
    filter: &Filter,
    past: &PastState,
    fix: &GnssFix,
    lever: &Vector3<f64>,
) -> Observation<3> {
    let state = &past.kinematics;
    let lever_ned = state.body_to_ned * lever;
    let mut jacobian = Jacobian::zeros();
    POSITION.set(&mut jacobian, &Matrix3::identity());
    GNSS_BIAS.set(&mut jacobian, &Matrix3::identity());
    ATTITUDE.set(&mut jacobian, &-lever_ned.cross_matrix());
    LATENCY.set(&mut jacobian, &-state.velocity_ned);

    // What the linear model leaves out: the IMU's noise since then, the antenna's swing during the
    // latency, and the latency's second order.
    let latency_variance = filter.kalman.variance(LATENCY).x;
    let since = filter.velocity_noise * past.seconds_ago.abs().powi(3) / 3.0
        + past.rate.cross(lever).norm_squared() * latency_variance;
    let curve = (past.acceleration_ned * latency_variance).map(|m| m * m / 2.0);
    Observation {
        innovation: fix.position.ned_from(&state.position)
            - lever_ned
            - filter.aid_errors.gnss_bias_ned,
        jacobian: past.by_present_errors(&jacobian),
        variance: sd_ned(fix).map(|sd| sd * sd + since) + curve,
    }
}
