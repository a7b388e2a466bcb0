//! Eq. 2-5: at rest and level, each axis is stepped by ε until its mean is within Ω of zero.
//!
//! Eq. 3 is read as |mean| > Ω, and eq. 4's second test as mean > 0.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use crate::earth::STANDARD_GRAVITY;
use crate::mechanization::increment::ImuReading;

/// Ω and ε, which are alike, in rad/s and m/s².
const GYRO_STEP: f64 = 1e-5;
const ACCEL_STEP: f64 = 1e-4;
/// Readings that scatter by more than this, or a mean rate above it, are not at rest.
const MAX_GYRO_SCATTER: f64 = 0.1;
const MAX_ACCEL_SCATTER: f64 = 0.5;
/// A mean force further than this from straight up is tilt, not bias.
const MAX_ACCEL_BIAS: f64 = 1.5;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Zeroing {
    seconds: f64,
    sum: ImuReading,
    square_sums: (f64, f64),
    /// The latest span was not at rest.
    pub disturbed: bool,
}

/// The correction that the loop of eq. 3-4 counts up to.
fn counted(mean: Vector3<f64>, step: f64) -> Vector3<f64> {
    mean.map(|mean| ((mean.abs() - step) / step).ceil().max(0.0) * step.copysign(mean))
}

impl Zeroing {
    /// After a rest of `rest_s`, the biases and the mean specific force without them.
    pub fn push(
        &mut self,
        now: &ImuReading,
        dt: f64,
        rest_s: f64,
    ) -> Option<(ImuReading, Vector3<f64>)> {
        self.seconds += dt;
        self.sum.gyro += now.gyro * dt;
        self.sum.accel += now.accel * dt;
        self.square_sums.0 += now.gyro.norm_squared() * dt;
        self.square_sums.1 += now.accel.norm_squared() * dt;
        if self.seconds < rest_s {
            return None;
        }
        let Self { seconds, sum, square_sums, .. } = std::mem::take(self);
        let (rate, force) = (sum.gyro / seconds, sum.accel / seconds);
        self.disturbed = square_sums.0 / seconds - rate.norm_squared() > MAX_GYRO_SCATTER.powi(2)
            || rate.amax() > MAX_GYRO_SCATTER
            || square_sums.1 / seconds - force.norm_squared() > MAX_ACCEL_SCATTER.powi(2)
            || (force.norm() - STANDARD_GRAVITY).abs() > MAX_ACCEL_BIAS;
        if self.disturbed {
            return None;
        }
        let level = Vector3::z() * -STANDARD_GRAVITY;
        let is_level = (force - level).norm() < MAX_ACCEL_BIAS;
        let gravity = if is_level { level } else { force.normalize() * STANDARD_GRAVITY };
        let accel = counted(force - gravity, ACCEL_STEP);
        Some((ImuReading { gyro: counted(rate, GYRO_STEP), accel }, force - accel))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_count_is_what_the_papers_loop_reaches() {
        for mean in [0.0123, -0.0456, 4e-4, 0.0] {
            let mut correction = 0.0;
            while f64::abs(mean - correction) > 1e-3 {
                correction += 1e-3f64.copysign(mean - correction);
            }
            assert!((counted(Vector3::repeat(mean), 1e-3).x - correction).abs() < 1e-9);
        }
    }
}
