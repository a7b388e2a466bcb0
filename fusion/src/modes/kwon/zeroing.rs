//! Finds the biases at rest (eq. 2-5). The paper changes each axis's correction in steps of ε until
//! the corrected mean is within Ω of zero.
//!
//! Two misprints are corrected: eq. 3 is read as |mean| > Ω, and eq. 4's second test as mean > 0.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::tuning::{
    ACCEL_ZEROING_STEP, GYRO_ZEROING_STEP, MAX_ACCEL_BIAS, MAX_REST_FORCE_SCATTER, MAX_REST_RATE,
};
use crate::earth::STANDARD_GRAVITY;
use crate::mechanization::increment::ImuReading;

/// Averages the readings over one span of rest.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Zeroing {
    seconds: f64,
    sum: ImuReading,
    /// The time integrals of the squared angular rate and the squared specific force.
    square_sums: (f64, f64),
    /// Whether the IMU failed the test for rest in the latest span.
    pub disturbed: bool,
}

/// The correction that the loop of eq. 3-4 reaches, in closed form.
fn stepped_correction(mean: Vector3<f64>, step: f64) -> Vector3<f64> {
    mean.map(|mean| ((mean.abs() - step) / step).ceil().max(0.0) * step.copysign(mean))
}

impl Zeroing {
    /// Takes in a sample. After `rest_s` seconds at rest, returns the biases and the mean specific
    /// force with its bias removed.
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
        self.disturbed = square_sums.0 / seconds - rate.norm_squared() > MAX_REST_RATE.powi(2)
            || rate.amax() > MAX_REST_RATE
            || square_sums.1 / seconds - force.norm_squared() > MAX_REST_FORCE_SCATTER.powi(2)
            || (force.norm() - STANDARD_GRAVITY).abs() > MAX_ACCEL_BIAS;
        if self.disturbed {
            return None;
        }
        let level = Vector3::z() * -STANDARD_GRAVITY;
        let is_level = (force - level).norm() < MAX_ACCEL_BIAS;
        let gravity = if is_level { level } else { force.normalize() * STANDARD_GRAVITY };
        let accel = stepped_correction(force - gravity, ACCEL_ZEROING_STEP);
        Some((
            ImuReading { gyro: stepped_correction(rate, GYRO_ZEROING_STEP), accel },
            force - accel,
        ))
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
            assert!((stepped_correction(Vector3::repeat(mean), 1e-3).x - correction).abs() < 1e-9);
        }
    }
}
