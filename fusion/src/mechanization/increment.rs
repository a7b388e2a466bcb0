//! Attitude and velocity increments: the IMU's readings integrated over an interval.
//!
//! Between samples of rate ω and specific force f, with α = ∫ω and υ = ∫f (Savage 1998):
//!
//! ```text
//! rotation = α + dt²/12 · ω₀ × ω₁                                       (coning)
//! velocity = υ + α × υ / 2 + α × (α × υ) / 6 + dt²/12 · (ω₀ × f₁ + f₀ × ω₁)   (sculling)
//! ```

use nalgebra::{UnitQuaternion, Vector3, Vector6};
use serde::{Deserialize, Serialize};

/// Angular rate (rad/s) and specific force (m/s²) in body axes. The type also holds other pairs of
/// gyro and accelerometer quantities, such as biases and variances.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ImuReading {
    /// The gyro's part.
    pub gyro: Vector3<f64>,
    /// The accelerometer's part.
    pub accel: Vector3<f64>,
}

impl ImuReading {
    /// The gyro's three components, then the accelerometer's.
    #[cfg_attr(feature = "internal", visibility::make(pub))]
    pub(crate) fn stacked(&self) -> Vector6<f64> {
        let Self { gyro, accel } = self;
        Vector6::new(gyro.x, gyro.y, gyro.z, accel.x, accel.y, accel.z)
    }

    /// The inverse of [`Self::stacked`].
    #[cfg_attr(feature = "internal", visibility::make(pub))]
    pub(crate) fn unstacked(both: &Vector6<f64>) -> Self {
        Self { gyro: both.xyz(), accel: both.fixed_rows::<3>(3).into() }
    }
}

/// The body's rotation and its velocity change from specific force, over one interval.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Increment {
    /// The interval in seconds. It is negative for an increment that leads back in time.
    pub dt: f64,
    /// The rotation vector from the body's axes at the end to those at the start.
    pub rotation: Vector3<f64>,
    /// The integral of specific force, in the body's axes at the start.
    pub velocity: Vector3<f64>,
}

impl Increment {
    /// Integrates between two instantaneous readings, with coning and sculling corrections.
    /// `curvature` is the readings' second derivative, which refines the trapezoidal rule.
    pub fn between(start: &ImuReading, end: &ImuReading, curvature: &ImuReading, dt: f64) -> Self {
        let twelfth = dt * dt / 12.0;
        let angle = ((start.gyro + end.gyro) / 2.0 - curvature.gyro * twelfth) * dt;
        let speed = ((start.accel + end.accel) / 2.0 - curvature.accel * twelfth) * dt;
        let coning = start.gyro.cross(&end.gyro) * twelfth;
        let sculling = (start.gyro.cross(&end.accel) + start.accel.cross(&end.gyro)) * twelfth;
        Self { dt, rotation: angle + coning, velocity: smeared(&angle, &speed) + sculling }
    }

    /// The increment from readings that stay constant for `dt` seconds.
    pub fn steady(readings: &ImuReading, dt: f64) -> Self {
        let rotation = readings.gyro * dt;
        Self { dt, rotation, velocity: smeared(&rotation, &(readings.accel * dt)) }
    }

    /// The constant readings that come closest to producing this increment.
    pub fn mean(&self) -> ImuReading {
        let across = self.rotation.cross(&self.velocity);
        let speed = self.velocity - across / 2.0 + self.rotation.cross(&across) / 12.0;
        ImuReading { gyro: self.rotation / self.dt, accel: speed / self.dt }
    }

    pub fn end_to_start(&self) -> UnitQuaternion<f64> {
        UnitQuaternion::from_scaled_axis(self.rotation)
    }

    /// The increment that undoes this one.
    pub fn reversed(&self) -> Self {
        let velocity = -self.end_to_start().inverse_transform_vector(&self.velocity);
        Self { dt: -self.dt, rotation: -self.rotation, velocity }
    }
}

/// Rotation compensation: the mean of a body-fixed `vector` while the body turns at a constant rate
/// through the rotation vector `angle`. The result is in the body axes at the start.
pub fn smeared(angle: &Vector3<f64>, vector: &Vector3<f64>) -> Vector3<f64> {
    let across = angle.cross(vector);
    vector + across * (0.5 - angle.norm_squared() / 24.0) + angle.cross(&across) / 6.0
}

/// Consecutive increments composed into one. The fields are those of [`Increment`], with the
/// rotation held as a quaternion.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct IncrementSum {
    pub dt: f64,
    pub end_to_start: UnitQuaternion<f64>,
    pub velocity: Vector3<f64>,
}

impl IncrementSum {
    pub fn add(&mut self, next: &Increment) {
        self.dt += next.dt;
        self.velocity += self.end_to_start * next.velocity;
        self.end_to_start *= next.end_to_start();
    }

    pub fn total(&self) -> Increment {
        Increment {
            dt: self.dt,
            rotation: self.end_to_start.scaled_axis(),
            velocity: self.velocity,
        }
    }
}
