//! The sigmas of a fix: those that the receiver states, or else defaults.

use nalgebra::Vector3;

use super::tuning::{DEFAULT_ANGLE_SD, DEFAULT_POSITION_SD, LEAST_ANGLE_SD, LEAST_SD};
use crate::measurement::GnssFix;

pub fn position_sd_ned(fix: &GnssFix) -> Vector3<f64> {
    fix.position_sd_ned.unwrap_or(DEFAULT_POSITION_SD).map(|sd| sd.max(LEAST_SD))
}

/// A receiver that states no sigmas for its velocity is judged by those of its position. That gives
/// 0.03 m/s with RTK, and about 0.3 m/s without corrections.
pub fn velocity_sd_ned(fix: &GnssFix) -> Vector3<f64> {
    let guess = || position_sd_ned(fix).map(|metres| (0.03 + 0.1 * metres).min(1.0));
    fix.velocity_sd_ned.unwrap_or_else(guess).map(|sd| sd.max(LEAST_SD))
}

/// The sigmas of roll, pitch and yaw.
pub fn angle_sd(fix: &GnssFix) -> Vector3<f64> {
    fix.euler
        .map(|it| it.and_then(|it| it.sd).unwrap_or(DEFAULT_ANGLE_SD).max(LEAST_ANGLE_SD))
        .into()
}
