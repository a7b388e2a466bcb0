//! Process noise that follows the vibration measured on each axis.
//!
//! The filter's process noise is a small floor plus a share of each axis's sample-to-sample
//! variance. Only a share counts, because most of that variance is real vibration, which integrates
//! to nothing.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::increment::ImuReading;
use super::tuning::{ACCEL_VIBRATION_SHARE, GYRO_VIBRATION_SHARE, VIBRATION_SECONDS};

/// The running sample-to-sample variance of each axis.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Vibration {
    /// The difference between the latest two samples.
    change: ImuReading,
    variance: ImuReading,
}

impl Vibration {
    /// Updates the variance with the sample `now`, which came `dt` seconds after `before`.
    pub fn observe(&mut self, before: &ImuReading, now: &ImuReading, dt: f64) {
        let change = ImuReading { gyro: now.gyro - before.gyro, accel: now.accel - before.accel };
        let weight = dt / (VIBRATION_SECONDS + dt);
        // Second differences are nearly blind to smooth motion. For white noise, their variance is
        // six times that of one sample.
        let follow = |variance: &mut Vector3<f64>, second_difference: Vector3<f64>| {
            *variance +=
                (second_difference.component_mul(&second_difference) / 6.0 - *variance) * weight;
        };
        follow(&mut self.variance.gyro, change.gyro - self.change.gyro);
        follow(&mut self.variance.accel, change.accel - self.change.accel);
        self.change = change;
    }

    /// The variance of one sample on each axis.
    pub fn sample_variance(&self) -> &ImuReading {
        &self.variance
    }

    /// The variance that vibration adds to the attitude and velocity increments over one sample
    /// interval. A `clipped` sample is taken to be uncertain by its whole size.
    pub fn variance(&self, readings: &ImuReading, dt: f64, clipped: bool) -> ImuReading {
        let mut gyro = self.variance.gyro * GYRO_VIBRATION_SHARE;
        let mut accel = self.variance.accel * ACCEL_VIBRATION_SHARE;
        if clipped {
            gyro += readings.gyro.component_mul(&readings.gyro);
            accel += readings.accel.component_mul(&readings.accel);
        }
        ImuReading { gyro: gyro * (dt * dt), accel: accel * (dt * dt) }
    }
}
