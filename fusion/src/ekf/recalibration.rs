//! How an IMU's corrected readings change when its calibration does, and how a filter follows.

use nalgebra::{Matrix3, Rotation3, SMatrix, SVector, UnitQuaternion, Vector3};

use super::adjoint::Adjoint;
use super::filter::Filter;
use super::imu_errors::{accel_matrix_of, accel_states_of};
use super::state::{ACCEL_BIAS, ACCEL_MATRIX, GYRO_BIAS, GYRO_MATRIX, StateBlock};
use crate::measurement::ImuNoise;
use crate::mechanization::increment::{ImuReading, Increment};
use crate::mechanization::noise::Priors;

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

impl Affine {
    fn of(&self, old: &Vector3<f64>) -> Vector3<f64> {
        self.matrix * old + self.offset
    }

    /// The matrix error that corrects the new readings as `old` did the old, in axes turned by `turn`.
    fn matrix_error(&self, old: &Matrix3<f64>, turn: &Matrix3<f64>) -> Matrix3<f64> {
        let undone = self.matrix.try_inverse().unwrap_or_else(|| turn.transpose());
        Matrix3::identity() - turn * (Matrix3::identity() - old) * undone
    }
}

impl Recalibration {
    /// The new corrected readings, from the old.
    pub fn readings(&self, old: &ImuReading) -> ImuReading {
        ImuReading { gyro: self.gyro.of(&old.gyro), accel: self.accel.of(&old.accel) }
    }

    pub fn increment(&self, old: &Increment) -> Increment {
        Increment::steady(&self.readings(&old.mean()), old.dt)
    }

    /// The rotation from the old body axes to the new. The accelerometers define the body's axes,
    /// so it is the rotation in the polar decomposition of their matrix.
    fn turn(&self) -> Matrix3<f64> {
        let svd = self.accel.matrix.svd(true, true);
        let turn = svd.u.zip(svd.v_t).map(|(u, v_t)| u * v_t).filter(|it| it.determinant() > 0.0);
        turn.unwrap_or_else(Matrix3::identity)
    }

    /// The same rotation, as a quaternion.
    pub fn old_to_new_axes(&self) -> UnitQuaternion<f64> {
        UnitQuaternion::from_rotation_matrix(&Rotation3::from_matrix_unchecked(self.turn()))
    }

    /// Carries a filter across the change. What the filter has measured of the IMU's errors stays
    /// as it is. What it has not measured is taken from the new calibration.
    pub fn apply_to(&self, filter: &mut Filter, priors: Priors) {
        let turn = self.turn();
        filter.kinematics.body_to_ned *= self.old_to_new_axes().inverse();
        filter.linearisation.body_to_ned *= self.old_to_new_axes().inverse();
        turn_imu_errors(filter, &turn);
        let errors = &mut filter.imu_errors;
        errors.bias = self.readings(&errors.bias);
        errors.gyro_matrix = self.gyro.matrix_error(&errors.gyro_matrix, &turn);
        errors.accel_matrix = self.accel.matrix_error(&errors.accel_matrix, &turn);

        // The prior was centred on the old calibration. Moving its mean by m moves the estimate by
        // P m / σ², where σ² is the prior's variance.
        let [gyro, accel] =
            [self.gyro, self.accel].map(|it| it.matrix_error(&Matrix3::zeros(), &turn));
        let mut pull = Adjoint::zero(filter.kalman.size());
        let mut recentre = |start: usize, old_mean: &[f64], sd: f64| {
            for (state, mean) in (start..).zip(old_mean) {
                let variance = filter.kalman.variance(StateBlock::<1> { start: state }).x;
                pull.vector[state] = -mean / variance.max(sd * sd);
            }
        };
        recentre(GYRO_BIAS.start, self.gyro.offset.as_slice(), priors.gyro.bias);
        recentre(ACCEL_BIAS.start, self.accel.offset.as_slice(), priors.accel.bias);
        recentre(GYRO_MATRIX.start, gyro.as_slice(), priors.gyro.matrix);
        recentre(ACCEL_MATRIX.start, accel_states_of(&accel).as_slice(), priors.accel.matrix);
        filter.kalman.smooth(&pull);
        filter.correct();
        filter.priors = priors;
        filter.begin_epoch();
    }
}

/// Turns the covariance of the IMU's errors from the old body axes to the new.
fn turn_imu_errors(filter: &mut Filter, turn: &Matrix3<f64>) {
    filter.kalman.transform(GYRO_BIAS, turn);
    filter.kalman.transform(ACCEL_BIAS, turn);
    let turned = |state| {
        let unit = SVector::from_fn(|row, _| f64::from(row == state));
        accel_states_of(&(turn * accel_matrix_of(&unit) * turn.transpose()))
    };
    filter.kalman.transform(GYRO_MATRIX, &turn.kronecker(turn));
    filter.kalman.transform(ACCEL_MATRIX, &SMatrix::from_columns(&[0, 1, 2, 3, 4, 5].map(turned)));
}
