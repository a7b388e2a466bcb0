//! The filter's time update: the strapdown moves the estimate, and P ← Φ P Φᵀ + Q.

use nalgebra::{Matrix3, SMatrix, Vector3};

use super::filter::Filter;
use super::imu_errors::by_accel_matrix;
use super::linearisation::{Manoeuvre, MotionError};
use super::state::*;
use super::transition::{self, Change};
use super::tuning::{LATENCY_WALK, POSITION_WALK, UNAIDED_GYRO_BIAS_WALK};
use crate::earth::LocalEarth;
use crate::mechanization::downsampler::FilterStep;
use crate::mechanization::increment::Increment;
use crate::mechanization::noise::Priors;
use crate::mechanization::strapdown::{Kinematics, advance};
use crate::tuning::MANOEUVRE_SECONDS;

impl Filter {
    /// Moves the estimate and its covariance to the end of a step.
    pub fn propagate(&mut self, step: &FilterStep) {
        self.relinearise(false);
        let increment = self.imu_errors.corrected(&step.raw);
        let next = advance(&self.kinematics, &increment, &self.earth);
        let mut manoeuvre = self.find_manoeuvre(&next, step);
        if !self.has_position() {
            // Without fixes, the velocity is only assumed to be small. The errors that scale with
            // the acceleration are left out, or the filter would use them to explain real motion away.
            manoeuvre.acceleration_ned = Vector3::zeros();
        }
        let mut change = Change::zeros();
        transition::accumulate(&mut change, &self.kinematics, &increment, &manoeuvre, &self.earth);
        if !self.has_position() {
            change.fixed_view_mut::<3, 6>(VELOCITY.start, ACCEL_MATRIX.start).fill(0.0);
            change.fixed_rows_mut::<3>(POSITION.start).fill(0.0);
        }
        self.kalman.propagate(MOTION, StateBlock::<DRIVING> { start: 0 }, &change);
        self.add_process_noise(step, &increment);
        self.kinematics = next;
        if self.has_position() {
            self.earth = LocalEarth::at(&self.kinematics.position);
        }
    }

    /// Moves the covariance along with the changes of the estimate that were no manoeuvre, so that
    /// they reveal nothing. `linearisation` explains why. Unless `exact`, a tiny turn is put off.
    pub fn relinearise(&mut self, exact: bool) {
        let Kinematics { body_to_ned, velocity_ned, .. } = self.kinematics;
        // The latency cannot be told from a shift along the estimated velocity, whatever that is.
        let velocity_change = velocity_ned - self.linearisation.velocity_ned;
        self.linearisation.velocity_ned = velocity_ned;
        if self.has_position() {
            self.kalman.propagate(POSITION, LATENCY, &velocity_change);
        }
        // The body did not really turn, so the errors that are fixed in it stay as they were in NED.
        let Some(old_to_new) = self.linearisation.follow(&body_to_ned, exact) else { return };
        let turn = old_to_new.to_rotation_matrix().into_inner();
        let force = body_to_ned.inverse() * Vector3::z() * -self.earth.gravity;
        self.kalman.transform(GYRO_BIAS, &turn);
        self.kalman.transform(ACCEL_BIAS, &turn);
        if self.has_position() {
            let change = turn * by_accel_matrix(&turn.tr_mul(&force)) - by_accel_matrix(&force);
            self.kalman.propagate(ACCEL_BIAS, ACCEL_MATRIX, &change);
            // For the same reason, the antenna did not swing round the IMU.
            let swing = body_to_ned * (self.antenna() - turn * self.antenna());
            self.swing_lever_error(&(body_to_ned * old_to_new), &body_to_ned);
            self.kalman.propagate(POSITION, ATTITUDE, &swing.cross_matrix());
        }
        self.kalman.transform_body_fixed(&turn);
    }

    /// The part of the step to `next` that the errors of the estimate cannot explain.
    fn find_manoeuvre(&mut self, next: &Kinematics, step: &FilterStep) -> Manoeuvre {
        let (Priors { gyro, accel }, scale, dt) = (self.priors, self.noise_scale, step.raw.dt);
        let to_ned = self.kinematics.body_to_ned.to_rotation_matrix().into_inner();
        let force_ned = Vector3::z() * -self.earth.gravity;
        let mut acceleration_by_errors = SMatrix::<f64, 3, DRIVING>::zeros();
        ATTITUDE.set(&mut acceleration_by_errors, &force_ned.cross_matrix());
        ACCEL_BIAS.set(&mut acceleration_by_errors, &to_ned);
        if self.has_position() {
            let by_matrix = to_ned * by_accel_matrix(&to_ned.tr_mul(&force_ned));
            ACCEL_MATRIX.set(&mut acceleration_by_errors, &by_matrix);
        }
        let bias_to_ned = to_ned * self.kalman.covariance(GYRO_BIAS);
        let rate = MotionError {
            variance: bias_to_ned.component_mul(&to_ned).column_sum(),
            noise: (gyro.density.powi(2) + step.variance.gyro.mean() / dt) * scale.gyro.min(1.0),
        };
        let acceleration = MotionError {
            variance: self.kalman.variance_of(&acceleration_by_errors),
            noise: (accel.density.powi(2) + step.variance.accel.mean() / dt) * scale.accel.min(1.0),
        };
        self.linearisation.advance((&self.kinematics, next), dt, rate, acceleration)
    }

    fn add_process_noise(&mut self, step: &FilterStep, increment: &Increment) {
        let (gyro, accel, dt) = (self.priors.gyro, self.priors.accel, increment.dt);
        let (scale, unseen) = (self.noise_scale, step.unseen.unwrap_or_default());
        let to_ned = transition::mean_body_to_ned(&self.kinematics, increment);
        let in_ned =
            |body: &Vector3<f64>| to_ned * Matrix3::from_diagonal(body) * to_ned.transpose();
        let rate = increment.rotation.norm() / dt;
        let force_ned = self.kinematics.body_to_ned * increment.velocity / dt;
        let acceleration = (force_ned + Vector3::z() * self.earth.gravity).norm();
        let angle_floor = (gyro.density.powi(2) + (gyro.unmodelled * rate).powi(2)) * dt;
        let speed_floor = (accel.density.powi(2) + (accel.unmodelled * acceleration).powi(2)) * dt;
        let speed_variance =
            step.variance.accel.add_scalar(speed_floor) * scale.accel + unseen.accel;
        let angle_variance = step.variance.gyro.add_scalar(angle_floor) * scale.gyro + unseen.gyro;
        self.velocity_noise = speed_variance.mean() / dt;

        self.kalman.add_noise(ATTITUDE, &in_ned(&angle_variance));
        self.kalman.add_noise(VELOCITY, &in_ned(&speed_variance));
        self.kalman.inflate(GYRO_BIAS, gyro.bias_walk.powi(2) * scale.gyro_walk * dt);
        self.kalman.inflate(ACCEL_BIAS, accel.bias_walk.powi(2) * scale.accel_walk * dt);
        if self.has_position() {
            let within_step = speed_variance.mean() * dt * dt / 3.0;
            self.kalman.inflate(POSITION, within_step + POSITION_WALK.powi(2) * dt);
            self.kalman.inflate(LATENCY, LATENCY_WALK.powi(2) * dt);
            self.add_second_order_noise(acceleration, dt);
        } else {
            let tilted = (to_ned * increment.rotation).xy().norm();
            self.kalman.inflate(GYRO_BIAS, (gyro.bias * UNAIDED_GYRO_BIAS_WALK).powi(2) * tilted);
        }
    }

    /// While the errors are large, their products matter. The linear model leaves those out, so they
    /// are added as noise.
    fn add_second_order_noise(&mut self, acceleration: f64, dt: f64) {
        let kalman = &mut self.kalman;
        // A tilt error turns the gyro's bias to another axis.
        let drift = kalman.variance(TILT).sum() * kalman.variance(GYRO_BIAS).sum();
        // A heading error shortens the horizontal acceleration, by its square.
        let shortfall = (acceleration * kalman.variance(HEADING).x).powi(2);
        kalman.inflate(TILT, drift * MANOEUVRE_SECONDS * dt);
        // A tilt error shortens gravity, by its square.
        let sag = self.earth.gravity * kalman.variance(TILT).sum();
        kalman.inflate(VELOCITY, sag * sag * MANOEUVRE_SECONDS * dt);
        kalman.inflate(VELOCITY.horizontal(), shortfall * MANOEUVRE_SECONDS * dt);
    }
}
