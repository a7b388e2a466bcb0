//! The IMU's estimated errors. For each triad, true = (1 − matrix) · (measured − bias).

use nalgebra::{Matrix3, SMatrix, SVector, Vector3};
use serde::{Deserialize, Serialize};

use super::state::{ACCEL_BIAS, ACCEL_MATRIX, GYRO_BIAS, GYRO_MATRIX};
use crate::mechanization::increment::{ImuReading, Increment, smeared};

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ImuErrors {
    pub bias: ImuReading,
    pub gyro_matrix: Matrix3<f64>,
    pub accel_matrix: Matrix3<f64>,
}

impl ImuErrors {
    /// An increment without the estimated errors.
    pub fn corrected(&self, raw: &Increment) -> Increment {
        let mean = raw.mean();
        let angle_error = (mean.gyro - self.corrected_rate(&mean.gyro)) * raw.dt;
        let speed_error = (mean.accel - self.corrected_force(&mean.accel)) * raw.dt;
        let velocity = raw.velocity - smeared(&raw.rotation, &speed_error);
        Increment {
            dt: raw.dt,
            rotation: raw.rotation - angle_error,
            velocity: velocity - angle_error.cross(&velocity) / 2.0,
        }
    }

    pub fn corrected_rate(&self, raw: &Vector3<f64>) -> Vector3<f64> {
        let unbiased = raw - self.bias.gyro;
        unbiased - self.gyro_matrix * unbiased
    }

    pub fn corrected_force(&self, raw: &Vector3<f64>) -> Vector3<f64> {
        let unbiased = raw - self.bias.accel;
        unbiased - self.accel_matrix * unbiased
    }

    /// Folds in the errors of any filter whose states begin as `state` lays them out.
    pub fn absorb<const N: usize>(&mut self, error: &SVector<f64, N>) {
        self.bias.gyro += GYRO_BIAS.of(error);
        self.bias.accel += ACCEL_BIAS.of(error);
        self.gyro_matrix += Matrix3::from_column_slice(GYRO_MATRIX.of(error).as_slice());
        self.accel_matrix += accel_matrix_of(&ACCEL_MATRIX.of(error));
    }
}

/// The symmetric matrix that the accelerometer's six states stand for.
pub fn accel_matrix_of(states: &SVector<f64, 6>) -> Matrix3<f64> {
    let [xx, yy, zz, xy, xz, yz] = (*states).into();
    Matrix3::new(xx, xy, xz, xy, yy, yz, xz, yz, zz)
}

/// The inverse of [`accel_matrix_of`].
pub fn accel_states_of(m: &Matrix3<f64>) -> SVector<f64, 6> {
    [m.m11, m.m22, m.m33, m.m12, m.m13, m.m23].into()
}

/// The derivative of matrix · `rate` by the gyro matrix's states.
pub fn by_gyro_matrix(rate: &Vector3<f64>) -> SMatrix<f64, 3, 9> {
    SMatrix::from_fn(|row, state| if state % 3 == row { rate[state / 3] } else { 0.0 })
}

/// The derivative of matrix · `force` by the accelerometer matrix's states.
pub fn by_accel_matrix(force: &Vector3<f64>) -> SMatrix<f64, 3, 6> {
    let [x, y, z] = (*force).into();
    nalgebra::matrix![
        x, 0.0, 0.0, y, z, 0.0;
        0.0, y, 0.0, x, 0.0, z;
        0.0, 0.0, z, 0.0, x, y
    ]
}
