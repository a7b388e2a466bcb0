//! How an IMU's corrected readings change when its calibration does.

use nalgebra::{Matrix3, Vector3};

use crate::measurement::ImuNoise;

/// A change of calibration between one sample and the next. The samples' times do not change.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Recalibration {
    pub gyro: Affine,
    pub accel: Affine,
    /// The magnetometer reads differently from now on, or lies differently in the IMU's axes.
    pub field_changed: bool,
    /// The IMU's measured noise from now on.
    pub noise: ImuNoise,
}

/// New corrected reading = `matrix` · old corrected reading + `offset`, at the present temperature.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Affine {
    pub matrix: Matrix3<f64>,
    pub offset: Vector3<f64>,
}

impl Default for Affine {
    fn default() -> Self {
        Self { matrix: Matrix3::identity(), offset: Vector3::zeros() }
    }
}
