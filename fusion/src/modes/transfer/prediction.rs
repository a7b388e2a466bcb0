//! The measurement model: what the master should report, given the slave's state (Yang et al. 2015,
//! eq. 1, 3 and 4).
//!
//! ```text
//! p = pₛ − Cₛ r        v = vₛ − Cₛ (ω × r)        C = Cₛ M        all as they were `delay` ago
//! ```
//!
//! The subscript s marks the slave. r is the lever arm and ω the angular rate relative to the
//! Earth, both in the slave's axes. M is the mounting.

use nalgebra::{Matrix3, Vector3};

use super::buffer::Trend;
use super::filter::Filter;
use super::state::{DELAY, Jacobian, LEVER, MOUNTING};
use super::tuning::UNMODELLED_MOTION_SAMPLES;
use crate::ekf::imu_errors::{by_accel_matrix, by_gyro_matrix};
use crate::ekf::state::{
    ACCEL_BIAS, ACCEL_MATRIX, ATTITUDE, GYRO_BIAS, GYRO_MATRIX, POSITION, VELOCITY,
};
use crate::mechanization::strapdown::Kinematics;
use crate::tuning::GATE_SIGMAS;

/// The predicted state of a point that is fixed to the master, with its Jacobians.
pub struct MasterPrediction {
    /// The point's position and velocity, and the master's attitude.
    pub state: Kinematics,
    /// The Jacobian of the position by the error state. The next two fields are those of the
    /// velocity and the attitude.
    pub position: Jacobian,
    pub velocity: Jacobian,
    pub attitude: Jacobian,
    /// The point's acceleration in NED.
    pub acceleration_ned: Vector3<f64>,
    /// The variance of the velocity error that the Jacobians leave out, on each axis.
    pub unmodelled_velocity_variance: f64,
    /// The same for the attitude.
    pub unmodelled_attitude_variance: f64,
}

impl Filter {
    /// The corrected angular rate relative to the Earth, in the slave's axes.
    fn rate_over_ground(&self, slave: &Kinematics, gyro: &Vector3<f64>) -> Vector3<f64> {
        self.imu_errors.corrected_rate(gyro) - slave.body_to_ned.inverse() * self.earth.rate_ned
    }

    /// The position and velocity of the point at `arm` from the slave, in the slave's axes,
    /// together with the master's attitude.
    pub fn at_lever(
        &self,
        slave: &Kinematics,
        gyro: &Vector3<f64>,
        arm: &Vector3<f64>,
    ) -> Kinematics {
        let lever_velocity = self.rate_over_ground(slave, gyro).cross(arm);
        Kinematics {
            position: self.earth.moved(&slave.position, &(slave.body_to_ned * arm)),
            velocity_ned: slave.velocity_ned + slave.body_to_ned * lever_velocity,
            body_to_ned: slave.body_to_ned * self.master_to_slave,
        }
    }

    /// Predicts the state of the point at `offset` from the master, in the master's axes.
    pub fn predict_master(&self, offset: &Vector3<f64>) -> MasterPrediction {
        let (slave, readings) = (&self.kinematics, &self.now.readings);
        let to_ned = slave.body_to_ned.to_rotation_matrix().into_inner();
        let offset = self.master_to_slave * offset;
        let arm = offset - self.lever;
        let state = self.at_lever(slave, &readings.gyro, &arm);
        // The Jacobians use smoothed readings. In a steady turn the lever arm and the delay have
        // the same effect, and noise in the Jacobians would seem to separate them.
        let Trend { mean, angular_acceleration } = self.trend;
        let rate = self.rate_over_ground(slave, &mean.gyro);
        let force_ned = to_ned * self.imu_errors.corrected_force(&mean.accel);
        let lever_acceleration = rate.cross(&rate.cross(&arm)) + angular_acceleration.cross(&arm);
        let acceleration_ned =
            force_ned + Vector3::z() * self.earth.gravity + to_ned * lever_acceleration;

        let [mut rate_error, mut force_error] = [Jacobian::zeros(); 2];
        GYRO_BIAS.set(&mut rate_error, &Matrix3::identity());
        GYRO_MATRIX.set(&mut rate_error, &by_gyro_matrix(&mean.gyro));
        ATTITUDE.set(&mut force_error, &force_ned.cross_matrix());
        ACCEL_BIAS.set(&mut force_error, &to_ned);
        ACCEL_MATRIX.set(&mut force_error, &(to_ned * by_accel_matrix(&mean.accel)));
        let rate_variance =
            self.covariance_of(&rate_error).trace() + self.sample_variance.gyro.sum();
        let force_variance =
            self.covariance_of(&force_error).trace() + self.sample_variance.accel.sum();
        let (significant_rate, significant_acceleration) =
            (significant(rate, rate_variance), significant(acceleration_ned, force_variance));

        let [mut position, mut attitude] = [Jacobian::zeros(); 2];
        POSITION.set(&mut position, &Matrix3::identity());
        ATTITUDE.set(&mut position, &-(to_ned * arm).cross_matrix());
        MOUNTING.set(&mut position, &(-to_ned * offset.cross_matrix()));
        LEVER.set(&mut position, &-to_ned);
        DELAY.set(&mut position, &-state.velocity_ned);
        let mut velocity = to_ned * arm.cross_matrix() * rate_error;
        let by_arm = to_ned * significant_rate.cross_matrix();
        VELOCITY.set(&mut velocity, &Matrix3::identity());
        ATTITUDE.set(&mut velocity, &-(by_arm * arm).cross_matrix());
        MOUNTING.set(&mut velocity, &(-by_arm * offset.cross_matrix()));
        LEVER.set(&mut velocity, &-by_arm);
        DELAY.set(&mut velocity, &-significant_acceleration);
        ATTITUDE.set(&mut attitude, &Matrix3::identity());
        MOUNTING.set(&mut attitude, &to_ned);
        DELAY.set(&mut attitude, &(-to_ned * significant_rate));

        let (lever, delay) = (self.kalman.variance(LEVER).max(), self.kalman.variance(DELAY).x);
        let unmodelled_rate =
            (rate + readings.gyro - mean.gyro - significant_rate).norm_squared() + rate_variance;
        let unmodelled_acceleration =
            (acceleration_ned - significant_acceleration).norm_squared() + force_variance;
        let angular_acceleration_squared = angular_acceleration.norm_squared();
        MasterPrediction {
            state,
            position,
            velocity,
            attitude,
            acceleration_ned,
            unmodelled_velocity_variance: self.sample_variance.gyro.mean() * arm.norm_squared()
                + UNMODELLED_MOTION_SAMPLES
                    * (unmodelled_rate * lever + unmodelled_acceleration * delay)
                + angular_acceleration_squared * lever * delay,
            unmodelled_attitude_variance: (unmodelled_rate + angular_acceleration_squared * delay)
                * delay,
        }
    }
}

/// Returns `motion` if it stands clear of its own error, and otherwise zero, so that sensor errors
/// do not make the lever arm or the delay seem observable. `variance` is a sum over three axes, so
/// half the usual gate is enough.
fn significant(motion: Vector3<f64>, variance: f64) -> Vector3<f64> {
    if motion.norm_squared() > (GATE_SIGMAS / 2.0).powi(2) * variance {
        motion
    } else {
        Vector3::zeros()
    }
}
