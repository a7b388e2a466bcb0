//! What the master should say, given the slave's navigation (Yang et al. 2015, eq. 1, 3 and 4).
//!
//! ```text
//! p = pₛ − Cₛ r        v = vₛ − Cₛ (ω × r)        C = Cₛ M        all as they were `delay` ago
//! ```
//!
//! r is the lever arm and ω the rate against the Earth, in the slave's axes; M is the mounting.

use nalgebra::{Matrix3, Vector3};

use super::filter::Filter;
use super::state::{DELAY, Jacobian, LEVER, MOUNTING};
use super::track::Trend;
use crate::ekf::imu_errors::{by_accel_matrix, by_gyro_matrix};
use crate::ekf::state::{
    ACCEL_BIAS, ACCEL_MATRIX, ATTITUDE, GYRO_BIAS, GYRO_MATRIX, POSITION, VELOCITY,
};
use crate::mechanization::strapdown::Kinematics;
use crate::tuning::GATE_SIGMAS;

/// Motion that is left out of the derivatives is no white noise: it stays for about this many
/// samples.
const LASTING_SAMPLES: f64 = 30.0;

/// A point of the master, in the master's axes, and its derivatives by the errors.
pub struct View {
    pub state: Kinematics,
    pub position: Jacobian,
    pub velocity: Jacobian,
    pub attitude: Jacobian,
    pub acceleration: Vector3<f64>,
    /// The variances that those derivatives leave out.
    pub velocity_left_out: f64,
    pub attitude_left_out: f64,
}

impl Filter {
    fn rate_over_ground(&self, slave: &Kinematics, gyro: &Vector3<f64>) -> Vector3<f64> {
        self.imu_errors.corrected_rate(gyro) - slave.body_to_ned.inverse() * self.earth.rate_ned
    }

    /// The point that lies `arm` from the slave in the slave's axes, with the master's attitude.
    pub fn carried(
        &self,
        slave: &Kinematics,
        gyro: &Vector3<f64>,
        arm: &Vector3<f64>,
    ) -> Kinematics {
        let swing = self.rate_over_ground(slave, gyro).cross(arm);
        Kinematics {
            position: self.earth.moved(&slave.position, &(slave.body_to_ned * arm)),
            velocity_ned: slave.velocity_ned + slave.body_to_ned * swing,
            body_to_ned: slave.body_to_ned * self.master_to_slave,
        }
    }

    /// Of the point that lies `offset` from the master, in the master's axes.
    pub fn view(&self, offset: &Vector3<f64>) -> View {
        let (slave, readings) = (&self.kinematics, &self.now.readings);
        let to_ned = slave.body_to_ned.to_rotation_matrix().into_inner();
        let offset = self.master_to_slave * offset;
        let arm = offset - self.lever;
        let state = self.carried(slave, &readings.gyro, &arm);
        // In a turn the lever arm and the delay look alike; noise here would seem to tell them apart.
        let Trend { mean, angular_acceleration } = self.trend;
        let rate = self.rate_over_ground(slave, &mean.gyro);
        let force_ned = to_ned * self.imu_errors.corrected_force(&mean.accel);
        let whirl = rate.cross(&rate.cross(&arm)) + angular_acceleration.cross(&arm);
        let acceleration = force_ned + Vector3::z() * self.earth.gravity + to_ned * whirl;

        let [mut rate_error, mut force_error] = [Jacobian::zeros(); 2];
        GYRO_BIAS.set(&mut rate_error, &Matrix3::identity());
        GYRO_MATRIX.set(&mut rate_error, &by_gyro_matrix(&mean.gyro));
        ATTITUDE.set(&mut force_error, &force_ned.cross_matrix());
        ACCEL_BIAS.set(&mut force_error, &to_ned);
        ACCEL_MATRIX.set(&mut force_error, &(to_ned * by_accel_matrix(&mean.accel)));
        let rate_doubt = self.spread(&rate_error).trace() + self.scatter.gyro.sum();
        let force_doubt = self.spread(&force_error).trace() + self.scatter.accel.sum();
        let (told_rate, told_acceleration) =
            (telling(rate, rate_doubt), telling(acceleration, force_doubt));

        let [mut position, mut attitude] = [Jacobian::zeros(); 2];
        POSITION.set(&mut position, &Matrix3::identity());
        ATTITUDE.set(&mut position, &-(to_ned * arm).cross_matrix());
        MOUNTING.set(&mut position, &(-to_ned * offset.cross_matrix()));
        LEVER.set(&mut position, &-to_ned);
        DELAY.set(&mut position, &-state.velocity_ned);
        let mut velocity = to_ned * arm.cross_matrix() * rate_error;
        let by_arm = to_ned * told_rate.cross_matrix();
        VELOCITY.set(&mut velocity, &Matrix3::identity());
        ATTITUDE.set(&mut velocity, &-(by_arm * arm).cross_matrix());
        MOUNTING.set(&mut velocity, &(-by_arm * offset.cross_matrix()));
        LEVER.set(&mut velocity, &-by_arm);
        DELAY.set(&mut velocity, &-told_acceleration);
        ATTITUDE.set(&mut attitude, &Matrix3::identity());
        MOUNTING.set(&mut attitude, &to_ned);
        DELAY.set(&mut attitude, &(-to_ned * told_rate));

        let (lever, delay) = (self.kalman.variance(LEVER).max(), self.kalman.variance(DELAY).x);
        let unseen_rate =
            (rate + readings.gyro - mean.gyro - told_rate).norm_squared() + rate_doubt;
        let unseen_acceleration = (acceleration - told_acceleration).norm_squared() + force_doubt;
        let spin_up = angular_acceleration.norm_squared();
        View {
            state,
            position,
            velocity,
            attitude,
            acceleration,
            velocity_left_out: self.scatter.gyro.mean() * arm.norm_squared()
                + LASTING_SAMPLES * (unseen_rate * lever + unseen_acceleration * delay)
                + spin_up * lever * delay,
            attitude_left_out: (unseen_rate + spin_up * delay) * delay,
        }
    }
}

/// Motion that may be only error must not seem to reveal the lever arm or the delay. The variance
/// is the sum over three axes, so half the gate is enough.
fn telling(motion: Vector3<f64>, variance: f64) -> Vector3<f64> {
    if motion.norm_squared() > (GATE_SIGMAS / 2.0).powi(2) * variance {
        motion
    } else {
        Vector3::zeros()
    }
}
