//! One error-state filter: the estimate, its covariance, and how both move on and are corrected.

use std::f64::consts::{FRAC_PI_2, PI};

use nalgebra::{Matrix3, Rotation2, Rotation3, SVector, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::increment::Increment;
use super::kalman::Kalman;
use super::noise::Priors;
use super::sensor_errors::{SensorErrors, by_accel_matrix};
use super::solution::Mounting;
use super::state::*;
use super::steps::Step;
use super::strapdown::{Kinematics, advance};
use super::transition::{self, Change};
use crate::earth::{EARTH_RATE, Geodetic, LocalEarth, euler_zyx};

/// Errors of second order last about this long.
const SECOND_ORDER_SECONDS: f64 = 1.0;
/// Without fixes a hand's accelerations pass for bias, so only this share of its sigma is in play.
const UNPLACED_BIAS_SHARE: f64 = 0.15;
/// They pass for the gyro's scale too. What that share leaves out, and gravity's pull on the gyro,
/// is taken as a bias that wanders by this many of its sigmas per √rad of tilting.
const UNPLACED_MATRIX_SHARE: f64 = 0.5;
const UNPLACED_BIAS_WALK: f64 = 0.01;
/// Random walks, per √s.
const POSITION_WALK: f64 = 0.005;
const LATENCY_WALK: f64 = 3e-4;
/// In seconds.
const VELOCITY_LAG_SD: f64 = 0.07;
const LATENCY_SD: f64 = 0.15;
const MAX_LATENCY: f64 = 1.0;
const MOVING_SPEED: f64 = 1.0;

/// The estimated quirks of the aiding sensors: see the states of the same names.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct AidErrors {
    pub latency: f64,
    pub velocity_lag: f64,
    pub compass_offset: f64,
    pub compass_deviation: f64,
    pub hard_iron_ut: Vector3<f64>,
    pub antennas_to_body: UnitQuaternion<f64>,
    pub vehicle_to_body: Option<UnitQuaternion<f64>>,
    pub slip: SVector<f64, 5>,
    /// Metres along the car's forward axis. Below zero, that axis was found in reverse.
    pub odometer: f64,
    pub surface_height: Option<f64>,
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
    pub priors: Priors,
    /// Counts the times that position or heading began afresh.
    pub epoch: u32,
}

impl Filter {
    pub fn levelled(body_to_ned: UnitQuaternion<f64>, tilt_sd: f64, priors: Priors) -> Self {
        let mut kalman = Kalman::new();
        kalman.reset(VELOCITY, 1.0);
        kalman.reset(TILT, tilt_sd);
        kalman.reset(GYRO_BIAS, priors.gyro.bias);
        kalman.reset(ACCEL_BIAS, priors.accel.bias * UNPLACED_BIAS_SHARE);
        kalman.reset(GYRO_MATRIX, priors.gyro.matrix * UNPLACED_MATRIX_SHARE);
        kalman.reset(ACCEL_MATRIX, priors.accel.matrix);
        kalman.reset(LATENCY, LATENCY_SD);
        kalman.reset(VELOCITY_LAG, VELOCITY_LAG_SD);
        Self {
            kinematics: Kinematics { body_to_ned, ..Kinematics::default() },
            sensor_errors: SensorErrors::default(),
            aid_errors: AidErrors::default(),
            kalman,
            earth: LocalEarth::FLAT,
            velocity_noise: 0.0,
            placed: false,
            priors,
            epoch: 0,
        }
    }

    pub fn is_placed(&self) -> bool {
        self.placed
    }

    /// The tilt that an accelerometer's bias may cause, beyond what the covariance holds.
    pub fn unmodelled_tilt_sd(&self) -> f64 {
        if self.placed { 0.0 } else { 0.5 * self.priors.accel.bias / self.earth.gravity }
    }

    /// Starts position and velocity from rough values, which the next fix replaces.
    pub fn place(&mut self, position: Geodetic, velocity_ned: Vector3<f64>) {
        (self.kinematics.position, self.kinematics.velocity_ned) = (position, velocity_ned);
        (self.earth, self.placed) = (LocalEarth::at(&position), true);
        self.epoch = self.epoch.wrapping_add(1);
        self.kalman.reset(POSITION, 300.0);
        self.kalman.reset(VELOCITY.horizontal(), 20.0);
        self.kalman.reset(VELOCITY.vertical(), 5.0);
        self.kalman.widen(ACCEL_BIAS, self.priors.accel.bias.powi(2));
        self.kalman.widen(
            GYRO_MATRIX,
            self.priors.gyro.matrix.powi(2) * (1.0 - UNPLACED_MATRIX_SHARE.powi(2)),
        );
        // Until now that bias and any lasting acceleration passed for tilt, and the Earth's rate for bias.
        self.kalman.widen(TILT, 0.05f64.powi(2));
        self.kalman.widen(GYRO_BIAS, EARTH_RATE.powi(2));
    }

    pub fn unplace(&mut self) {
        self.kinematics.velocity_ned = Vector3::zeros();
        (self.earth, self.placed) = (LocalEarth::FLAT, false);
        self.kalman.reset(POSITION, 0.0);
        self.kalman.reset(VELOCITY, 1.0);
        self.kalman.reset(COMPASS_OFFSET, 0.0);
        self.kalman.reset(HARD_IRON, 0.0);
        self.kalman.reset(SURFACE, 0.0);
        self.aid_errors.surface_height = None;
        self.epoch = self.epoch.wrapping_add(1);
    }

    /// Turns the heading, and forgets what was known of it.
    pub fn restart_heading(&mut self, turn: f64, sd: f64) {
        self.turn(turn);
        self.kalman.reset(HEADING, sd);
        // The bias was found with the Earth turning about another north.
        self.kalman.widen(GYRO_BIAS, self.earth.rate_ned.xy().norm_squared());
        self.epoch = self.epoch.wrapping_add(1);
    }

    pub fn mounting(&self) -> Option<Mounting> {
        let half_turns = f64::from(self.aid_errors.odometer < 0.0);
        let turned = UnitQuaternion::from_scaled_axis(Vector3::z() * (half_turns * PI));
        Some(Mounting {
            euler: euler_zyx(&(self.aid_errors.vehicle_to_body? * turned).inverse()),
            sd: self.kalman.variance(MOUNTING).max().sqrt(),
        })
    }

    /// The estimate carried through a raw increment.
    pub fn ahead(&self, raw: &Increment) -> Kinematics {
        advance(&self.kinematics, &self.sensor_errors.corrected(raw), &self.earth)
    }

    pub fn predict(&mut self, step: &Step) {
        let increment = self.sensor_errors.corrected(&step.raw);
        let mut change = Change::zeros();
        transition::accumulate(&mut change, &self.kinematics, &step.signal, &increment, self);
        if !self.placed {
            // Velocity is then only taken to be small. Errors that scale with the acceleration
            // are left out, or the filter would use them to explain the real motion away.
            let gravity = Vector3::z() * (self.earth.gravity * increment.dt);
            let mut rows = change.fixed_rows_mut::<3>(VELOCITY.start);
            rows.fixed_columns_mut::<3>(ATTITUDE.start).copy_from(&gravity.cross_matrix());
            rows.fixed_columns_mut::<6>(ACCEL_MATRIX.start).fill(0.0);
            change.fixed_rows_mut::<3>(POSITION.start).fill(0.0);
        }
        self.kalman.shear(MOTION, Block::<DRIVING> { start: 0 }, &change);
        self.add_process_noise(step, &increment);
        self.kinematics = advance(&self.kinematics, &increment, &self.earth);
        if self.placed {
            self.earth = LocalEarth::at(&self.kinematics.position);
        }
    }

    fn add_process_noise(&mut self, step: &Step, increment: &Increment) {
        let (gyro, accel, dt) = (self.priors.gyro, self.priors.accel, increment.dt);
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
            self.kalman.widen(
                POSITION,
                speed_variance.mean() * dt * dt / 3.0 + POSITION_WALK.powi(2) * dt,
            );
            self.kalman.widen(LATENCY, LATENCY_WALK.powi(2) * dt);
            // While errors are large, their products matter; the linear model leaves those out.
            let drift = self.kalman.variance(TILT).sum() * self.kalman.variance(GYRO_BIAS).sum();
            let shortfall = (acceleration * self.kalman.variance(HEADING).x).powi(2);
            self.kalman.widen(TILT, drift * SECOND_ORDER_SECONDS * dt);
            self.kalman.widen(VELOCITY.horizontal(), shortfall * SECOND_ORDER_SECONDS * dt);
        } else {
            let tilted = (to_ned * increment.rotation).xy().norm();
            self.kalman.widen(GYRO_BIAS, (gyro.bias * UNPLACED_BIAS_WALK).powi(2) * tilted);
        }
    }

    /// Folds what the updates have found into the estimate.
    pub fn correct(&mut self) {
        let error = self.kalman.take_error();
        self.absorb(&error);
        self.keep_blind_directions(&error);
    }

    /// Adds an error state to the estimate.
    pub fn absorb(&mut self, error: &SVector<f64, STATES>) {
        let state = &mut self.kinematics;
        state.position = self.earth.moved(&state.position, &POSITION.of(error));
        state.velocity_ned += VELOCITY.of(error);
        let tilt = UnitQuaternion::from_scaled_axis(TILT.of(error).push(0.0));
        state.body_to_ned = tilt * state.body_to_ned;
        self.turn(HEADING.of(error).x);
        self.sensor_errors.absorb(error);

        let aids = &mut self.aid_errors;
        let bounded = |seconds: f64| seconds.clamp(-MAX_LATENCY, MAX_LATENCY);
        aids.latency = bounded(aids.latency + LATENCY.of(error).x);
        aids.velocity_lag = bounded(aids.velocity_lag + VELOCITY_LAG.of(error).x);
        aids.compass_offset += COMPASS_OFFSET.of(error).x;
        aids.compass_deviation += COMPASS_DEVIATION.of(error).x;
        aids.hard_iron_ut += HARD_IRON.of(error);
        aids.antennas_to_body =
            UnitQuaternion::from_scaled_axis(ANTENNAS.of(error)) * aids.antennas_to_body;
        if let Some(vehicle_to_body) = &mut aids.vehicle_to_body {
            *vehicle_to_body *=
                UnitQuaternion::from_scaled_axis(MOUNTING.of(error).insert_row(0, 0.0));
            aids.slip += SLIP.of(error);
        }
        aids.surface_height = aids.surface_height.map(|height| height + SURFACE.of(error).x);
    }

    /// Some mixes of errors cannot be seen in steady motion: latency with distance along the track,
    /// and a turn of the body's axes with the biases that mimic it. Those mixes depend on the
    /// estimate, so the covariance must follow a correction, or the correction would seem to reveal them.
    fn keep_blind_directions(&mut self, error: &SVector<f64, STATES>) {
        let ned_to_body = self.kinematics.body_to_ned.inverse().to_rotation_matrix();
        let force = ned_to_body * Vector3::z() * -self.earth.gravity;
        let force_error = ACCEL_BIAS.of(error) + by_accel_matrix(&force) * ACCEL_MATRIX.of(error);
        let mut tilt = Rotation3::new(TILT.of(error).push(0.0)).into_inner();
        let mut by_attitude = force_error.cross_matrix() * ned_to_body;
        // At rest the gyro's bias is measured outright, and the heading mixes with nothing.
        if self.placed && self.kinematics.velocity_ned.norm() > MOVING_SPEED {
            let gyro_by_attitude = GYRO_BIAS.of(error).cross_matrix() * ned_to_body;
            self.kalman.shear(GYRO_BIAS, ATTITUDE, &gyro_by_attitude);
        } else {
            by_attitude.set_column(2, &Vector3::zeros());
            tilt.set_column(2, &Vector3::z());
        }
        self.kalman.shear(ACCEL_BIAS, ATTITUDE, &by_attitude);
        self.kalman.transform(ATTITUDE, &tilt);
        if self.placed {
            self.kalman.shear(POSITION, LATENCY, &VELOCITY.of(error));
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
            self.earth.rate_ned = turn * self.earth.rate_ned;
            self.kalman.transform(VELOCITY.horizontal(), &in_plane);
        }
    }

    pub fn is_sound(&self) -> bool {
        let state = &self.kinematics;
        self.kalman.is_sound()
            && state.position.latitude.abs() <= FRAC_PI_2
            && state.position.longitude.is_finite()
            && state.position.height.abs() < 1e7
            && state.velocity_ned.norm() < 2e4
            && state.body_to_ned.norm().is_finite()
            && self.sensor_errors.bias.gyro.norm() < 1.0
            && self.sensor_errors.bias.accel.norm() < 10.0
    }
}
