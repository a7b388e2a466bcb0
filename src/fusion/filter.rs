//! One error-state filter: the estimate, its covariance, and how both move on and are corrected.

use nalgebra::{Matrix3, Rotation2, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::increment::Increment;
use super::kalman::Kalman;
use super::noise::Grade;
use super::sensor_errors::SensorErrors;
use super::state::*;
use super::steps::Step;
use super::strapdown::{Kinematics, advance};
use super::transition::{self, Change};
use crate::earth::{Geodetic, LocalEarth};

const LATENCY_SD: f64 = 0.15;
const MAX_LATENCY: f64 = 1.0;

/// The estimated quirks of the aiding sensors: see the states of the same names.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct AidErrors {
    pub latency: f64,
    pub velocity_lag: f64,
    pub compass_offset: f64,
    pub compass_deviation: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Filter {
    pub kinematics: Kinematics,
    pub sensor_errors: SensorErrors,
    pub aid_errors: AidErrors,
    pub kalman: Kalman<STATES>,
    pub earth: LocalEarth,
    /// The variance per second that the latest step added to each component of velocity.
    pub velocity_noise: f64,
    /// Without a place on the Earth, position means nothing and velocity only steadies the tilt.
    placed: bool,
    grade: Grade,
}

impl Filter {
    pub fn levelled(body_to_ned: UnitQuaternion<f64>, tilt_sd: f64, grade: Grade) -> Self {
        let mut kalman = Kalman::new();
        kalman.reset(VELOCITY, 1.0);
        kalman.reset(TILT, tilt_sd);
        kalman.reset(GYRO_BIAS, grade.gyro().bias);
        kalman.reset(ACCEL_BIAS, grade.accel().bias);
        kalman.reset(GYRO_MATRIX, grade.gyro().matrix);
        kalman.reset(ACCEL_MATRIX, grade.accel().matrix);
        kalman.reset(LATENCY, LATENCY_SD);
        kalman.reset(VELOCITY_LAG, 0.07);
        Self {
            kinematics: Kinematics { body_to_ned, ..Kinematics::default() },
            sensor_errors: SensorErrors::default(),
            aid_errors: AidErrors::default(),
            kalman,
            earth: LocalEarth::FLAT,
            velocity_noise: 0.0,
            placed: false,
            grade,
        }
    }

    pub fn is_placed(&self) -> bool {
        self.placed
    }

    /// Starts position and velocity from rough values, which the next fix replaces.
    pub fn place(&mut self, position: Geodetic, velocity_ned: Vector3<f64>) {
        (self.kinematics.position, self.kinematics.velocity_ned) = (position, velocity_ned);
        (self.earth, self.placed) = (LocalEarth::at(&position), true);
        self.kalman.reset(POSITION, 300.0);
        self.kalman.reset(VELOCITY.horizontal(), 20.0);
        self.kalman.reset(VELOCITY.vertical(), 5.0);
        // Until now any lasting acceleration was taken for tilt.
        self.kalman.widen(TILT, 0.03f64.powi(2));
    }

    pub fn unplace(&mut self) {
        self.kinematics.velocity_ned = Vector3::zeros();
        (self.earth, self.placed) = (LocalEarth::FLAT, false);
        self.kalman.reset(POSITION, 0.0);
        self.kalman.reset(VELOCITY, 1.0);
    }

    /// The estimate carried through a raw increment.
    pub fn ahead(&self, raw: &Increment) -> Kinematics {
        advance(&self.kinematics, &self.sensor_errors.corrected(raw), &self.earth)
    }

    pub fn predict(&mut self, step: &Step) {
        let increment = self.sensor_errors.corrected(&step.raw);
        let mut change = Change::zeros();
        transition::accumulate(&mut change, &self.kinematics, &step.raw, &increment, &self.earth);
        if !self.placed {
            // Velocity is then in the estimate's own axes, and says nothing about heading.
            change.column_mut(HEADING.start).fill(0.0);
            change.fixed_rows_mut::<3>(POSITION.start).fill(0.0);
        }
        self.kalman.propagate(&change);
        self.add_process_noise(step, &increment);
        self.kinematics = advance(&self.kinematics, &increment, &self.earth);
        if self.placed {
            self.earth = LocalEarth::at(&self.kinematics.position);
        }
    }

    fn add_process_noise(&mut self, step: &Step, increment: &Increment) {
        let (gyro, accel, dt) = (self.grade.gyro(), self.grade.accel(), increment.dt);
        let to_ned = transition::mean_body_to_ned(&self.kinematics, increment);
        let in_ned =
            |body: &Vector3<f64>| to_ned * Matrix3::from_diagonal(body) * to_ned.transpose();
        let rate = increment.rotation.norm() / dt;
        let force_ned = self.kinematics.body_to_ned * increment.velocity / dt;
        let acceleration = (force_ned + Vector3::z() * self.earth.gravity).norm();
        let angle_floor = (gyro.density.powi(2) + (gyro.unmodelled * rate).powi(2)) * dt;
        let speed_floor = (accel.density.powi(2) + (accel.unmodelled * acceleration).powi(2)) * dt;
        let speed_variance = step.variance.accel.add_scalar(speed_floor);
        self.velocity_noise = speed_variance.mean() / dt;

        self.kalman.add_noise(ATTITUDE, &in_ned(&step.variance.gyro.add_scalar(angle_floor)));
        self.kalman.add_noise(VELOCITY, &in_ned(&speed_variance));
        self.kalman.widen(GYRO_BIAS, gyro.bias_walk.powi(2) * dt);
        self.kalman.widen(ACCEL_BIAS, accel.bias_walk.powi(2) * dt);
        if self.placed {
            self.kalman
                .widen(POSITION, speed_variance.mean() * dt * dt / 3.0 + 0.005f64.powi(2) * dt);
            self.kalman.widen(LATENCY, 3e-4f64.powi(2) * dt);
        }
    }

    /// Folds what the updates have found into the estimate.
    pub fn correct(&mut self) {
        let error = self.kalman.take_error();
        let state = &mut self.kinematics;
        state.position = self.earth.moved(&state.position, &POSITION.of(&error));
        state.velocity_ned += VELOCITY.of(&error);
        let tilt = UnitQuaternion::from_scaled_axis(TILT.of(&error).push(0.0));
        state.body_to_ned = tilt * state.body_to_ned;
        self.turn(HEADING.of(&error).x);
        self.sensor_errors.absorb(&error);

        let aids = &mut self.aid_errors;
        let bounded = |seconds: f64| seconds.clamp(-MAX_LATENCY, MAX_LATENCY);
        aids.latency = bounded(aids.latency + LATENCY.of(&error).x);
        aids.velocity_lag = bounded(aids.velocity_lag + VELOCITY_LAG.of(&error).x);
        aids.compass_offset += COMPASS_OFFSET.of(&error).x;
        aids.compass_deviation += COMPASS_DEVIATION.of(&error).x;

        if self.placed {
            // At a steady velocity, latency looks like distance along the track. That blind direction
            // must follow the corrected velocity, or the correction itself would seem to reveal it.
            let mut shear = Jacobian::<3>::zeros();
            LATENCY.set(&mut shear, &VELOCITY.of(&error));
            self.kalman.propagate(&shear);
        }
    }

    /// Turns the heading, and with it the errors that are tied to the body.
    pub fn turn(&mut self, angle: f64) {
        let turn = UnitQuaternion::from_axis_angle(&Vector3::z_axis(), angle);
        let in_plane = Rotation2::new(angle).into_inner();
        self.kinematics.body_to_ned = turn * self.kinematics.body_to_ned;
        self.kalman.transform(TILT, &in_plane);
        if !self.placed {
            self.kinematics.velocity_ned = turn * self.kinematics.velocity_ned;
            self.kalman.transform(VELOCITY.horizontal(), &in_plane);
        }
    }

    pub fn is_sound(&self) -> bool {
        let state = &self.kinematics;
        self.kalman.is_sound()
            && state.position.latitude.abs() <= std::f64::consts::FRAC_PI_2
            && state.position.longitude.is_finite()
            && state.position.height.abs() < 1e7
            && state.velocity_ned.norm() < 2e4
            && state.body_to_ned.norm().is_finite()
            && self.sensor_errors.bias.gyro.norm() < 1.0
            && self.sensor_errors.bias.accel.norm() < 10.0
    }
}
