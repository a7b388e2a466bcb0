//! One error-state filter: the estimate, its covariance, and how both move on and are corrected.

use std::f64::consts::{FRAC_PI_2, PI};

use nalgebra::{Matrix3, Rotation2, SMatrix, SVector, UnitQuaternion, Vector2, Vector3};
use serde::{Deserialize, Serialize};

use super::adaptive_noise::NoiseScale;
use super::imu_errors::{ImuErrors, by_accel_matrix};
use super::kalman::Kalman;
use super::linearisation::{Doubt, Linearisation, Manoeuvre};
use super::state::*;
use super::transition;
use super::transition::Change;
use crate::earth::{EARTH_RATE, Geodetic, LocalEarth, euler_zyx};
use crate::mechanization::downsampler::FilterStep;
use crate::mechanization::increment::Increment;
use crate::mechanization::noise::Priors;
use crate::mechanization::strapdown::{Kinematics, advance};
use crate::output::solution::Mounting;
use crate::tuning::MANOEUVRE_SECONDS;

/// Without fixes a hand's accelerations pass for bias, so only this share of its sigma is in play.
const UNPLACED_BIAS_SHARE: f64 = 0.15;
/// They pass for the gyro's scale too. What that share leaves out, and gravity's pull on the gyro,
/// is taken as a bias that wanders by this many of its sigmas per √rad of tilting.
const UNPLACED_MATRIX_SHARE: f64 = 0.5;
const UNPLACED_BIAS_WALK: f64 = 0.01;
/// Random walks, per √s.
pub const POSITION_WALK: f64 = 0.005;
pub const LATENCY_WALK: f64 = 3e-4;
/// Many receivers smooth their velocity, so that it lags their position. In seconds.
pub const VELOCITY_LAG_SD: f64 = 0.07;
/// How late the fixes may be stamped: as a sigma, and at most.
pub const LATENCY_SD: f64 = 0.15;
pub const MAX_LATENCY: f64 = 3.0;

/// The estimated quirks of the aiding sensors: see the states of the same names.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct AidErrors {
    pub latency: f64,
    pub velocity_lag: f64,
    pub gnss_bias_ned: Vector3<f64>,
    pub compass_offset: f64,
    pub compass_deviation: f64,
    pub hard_iron_ut: Vector3<f64>,
    pub antennas_to_body: UnitQuaternion<f64>,
    /// The mounting that the antennas started from, until motion contradicts it.
    pub antennas_as_given: Option<UnitQuaternion<f64>>,
    pub vehicle_to_body: Option<UnitQuaternion<f64>>,
    pub slip: SVector<f64, 5>,
    /// Metres along the car's forward axis. Below zero, that axis was found in reverse.
    pub odometer: f64,
    /// The car's pitch and yaw on its springs, as far as they may be that and no bend.
    pub rocking: Vector2<f64>,
    pub surface_height: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Filter {
    pub kinematics: Kinematics,
    pub imu_errors: ImuErrors,
    pub aid_errors: AidErrors,
    pub kalman: Kalman<STATES>,
    pub linearisation: Linearisation,
    pub earth: LocalEarth,
    /// The variance per second that the latest step added to each component of velocity.
    pub velocity_noise: f64,
    /// Without a place on the Earth, position means nothing and velocity only steadies the tilt.
    placed: bool,
    /// From the IMU to the antenna, in the IMU's present axes.
    pub lever: Vector3<f64>,
    pub priors: Priors,
    pub noise_scale: NoiseScale,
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
        let mut linearisation = Linearisation::default();
        linearisation.body_to_ned = body_to_ned;
        Self {
            linearisation,
            noise_scale: NoiseScale::default(),
            kinematics: Kinematics { body_to_ned, ..Kinematics::default() },
            imu_errors: ImuErrors::default(),
            aid_errors: AidErrors::default(),
            kalman,
            earth: LocalEarth::FLAT,
            velocity_noise: 0.0,
            placed: false,
            lever: Vector3::zeros(),
            priors,
            epoch: 0,
        }
    }

    pub fn has_position(&self) -> bool {
        self.placed
    }

    /// The tilt that an accelerometer's bias may cause, beyond what the covariance holds.
    pub fn unmodelled_tilt_sd(&self) -> f64 {
        if self.placed { 0.0 } else { 0.7 * self.priors.accel.bias / self.earth.gravity }
    }

    /// Starts position and velocity from rough values, which the next fix replaces.
    pub fn init_position(&mut self, position: Geodetic, velocity_ned: Vector3<f64>) {
        (self.kinematics.position, self.kinematics.velocity_ned) = (position, velocity_ned);
        (self.earth, self.placed) = (LocalEarth::at(&position), true);
        self.linearisation.velocity_ned = velocity_ned;
        self.epoch = self.epoch.wrapping_add(1);
        self.kalman.reset(POSITION, 300.0);
        self.kalman.reset(VELOCITY.horizontal(), velocity_ned.norm().max(20.0));
        self.kalman.reset(VELOCITY.vertical(), 5.0);
        self.kalman.inflate(ACCEL_BIAS, self.priors.accel.bias.powi(2));
        self.kalman.inflate(
            GYRO_MATRIX,
            self.priors.gyro.matrix.powi(2) * (1.0 - UNPLACED_MATRIX_SHARE.powi(2)),
        );
        // Until now that bias and any lasting acceleration passed for tilt, and the Earth's rate for bias.
        self.kalman.inflate(TILT, 0.05f64.powi(2));
        self.kalman.inflate(GYRO_BIAS, EARTH_RATE.powi(2));
    }

    pub fn drop_position(&mut self) {
        self.kinematics.velocity_ned = Vector3::zeros();
        (self.earth, self.placed) = (LocalEarth::FLAT, false);
        self.kalman.reset(POSITION, 0.0);
        self.kalman.reset(VELOCITY, 1.0);
        self.kalman.reset(GNSS_BIAS, 0.0);
        self.kalman.reset(COMPASS_OFFSET, 0.0);
        self.kalman.reset(HARD_IRON, 0.0);
        self.kalman.reset(SURFACE, 0.0);
        (self.aid_errors.surface_height, self.aid_errors.gnss_bias_ned) = Default::default();
        self.noise_scale = NoiseScale::default();
        self.epoch = self.epoch.wrapping_add(1);
    }

    /// Turns the heading, and forgets what was known of it.
    pub fn restart_heading(&mut self, turn: f64, sd: f64) {
        // The antenna stays where it is, and the IMU turns about it.
        let before = self.kinematics.body_to_ned * self.lever;
        if self.placed {
            self.kalman.propagate(POSITION, ATTITUDE, &-before.cross_matrix());
        }
        self.turn(turn);
        self.kalman.reset(HEADING, sd);
        if self.placed {
            let after = self.kinematics.body_to_ned * self.lever;
            self.kinematics.position =
                self.earth.moved(&self.kinematics.position, &(before - after));
            self.kalman.propagate(POSITION, ATTITUDE, &after.cross_matrix());
        }
        // The bias was found with the Earth turning about another north.
        self.kalman.inflate(GYRO_BIAS, self.earth.rate_ned.xy().norm_squared());
        self.epoch = self.epoch.wrapping_add(1);
    }

    /// Doubts the IMU's estimated errors as much as at the start.
    pub fn reopen(&mut self) {
        let Priors { gyro, accel } = self.priors;
        self.kalman.inflate(GYRO_BIAS, gyro.bias.powi(2));
        self.kalman.inflate(ACCEL_BIAS, accel.bias.powi(2));
        self.kalman.inflate(GYRO_MATRIX, gyro.matrix.powi(2));
        self.kalman.inflate(ACCEL_MATRIX, accel.matrix.powi(2));
    }

    /// Takes the tilt afresh from a specific force, when the gyros have lost it.
    pub fn relevel(&mut self, force: &Vector3<f64>, sd: f64) {
        let up = self.kinematics.body_to_ned * force;
        let tilt = UnitQuaternion::rotation_between(&up, &-Vector3::z()).unwrap_or_default();
        self.kinematics.body_to_ned = tilt * self.kinematics.body_to_ned;
        self.linearisation.body_to_ned = self.kinematics.body_to_ned;
        // The lost turn may have been about any axis.
        self.kalman.inflate(HEADING, self.kalman.variance(TILT).max());
        self.kalman.reset(TILT, sd);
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
        advance(&self.kinematics, &self.imu_errors.corrected(raw), &self.earth)
    }

    /// Returns the manoeuvre that it took the step to hold.
    pub fn predict(&mut self, step: &FilterStep) -> Manoeuvre {
        self.relinearise(false);
        let increment = self.imu_errors.corrected(&step.raw);
        let next = advance(&self.kinematics, &increment, &self.earth);
        let mut manoeuvre = self.find_manoeuvre(&next, step);
        if !self.placed {
            // Velocity is then only taken to be small. Errors that scale with the acceleration
            // are left out, or the filter would use them to explain the real motion away.
            manoeuvre.acceleration_ned = Vector3::zeros();
        }
        let mut change = Change::zeros();
        transition::accumulate(&mut change, &self.kinematics, &increment, &manoeuvre, &self.earth);
        if !self.placed {
            change.fixed_view_mut::<3, 6>(VELOCITY.start, ACCEL_MATRIX.start).fill(0.0);
            change.fixed_rows_mut::<3>(POSITION.start).fill(0.0);
        }
        self.kalman.propagate(MOTION, StateBlock::<DRIVING> { start: 0 }, &change);
        self.add_process_noise(step, &increment);
        self.kinematics = next;
        if self.placed {
            self.earth = LocalEarth::at(&self.kinematics.position);
        }
        manoeuvre
    }

    /// Moves the covariance to the present estimate: see `linearisation`.
    pub fn relinearise(&mut self, exact: bool) {
        let Kinematics { body_to_ned, velocity_ned, .. } = self.kinematics;
        let unfelt = velocity_ned - self.linearisation.velocity_ned;
        self.linearisation.velocity_ned = velocity_ned;
        if self.placed {
            self.kalman.propagate(POSITION, LATENCY, &unfelt);
        }
        // The body did not really turn, so errors that are fixed in it stay as they were in NED.
        let Some(old_to_new) = self.linearisation.follow(&body_to_ned, exact) else { return };
        let turn = old_to_new.to_rotation_matrix().into_inner();
        let force = body_to_ned.inverse() * Vector3::z() * -self.earth.gravity;
        self.kalman.transform(GYRO_BIAS, &turn);
        self.kalman.transform(ACCEL_BIAS, &turn);
        if self.placed {
            let change = turn * by_accel_matrix(&turn.tr_mul(&force)) - by_accel_matrix(&force);
            self.kalman.propagate(ACCEL_BIAS, ACCEL_MATRIX, &change);
            // Nor did the antenna swing round the IMU.
            let swing = body_to_ned * (self.lever - turn * self.lever);
            self.kalman.propagate(POSITION, ATTITUDE, &swing.cross_matrix());
        }
        if self.kalman.variance(HARD_IRON).x > 0.0 {
            self.kalman.transform(HARD_IRON, &turn);
        }
    }

    /// The part of the step to `next` that the errors of the estimate cannot explain.
    fn find_manoeuvre(&mut self, next: &Kinematics, step: &FilterStep) -> Manoeuvre {
        let (Priors { gyro, accel }, scale, dt) = (self.priors, self.noise_scale, step.raw.dt);
        let to_ned = self.kinematics.body_to_ned.to_rotation_matrix().into_inner();
        let force_ned = Vector3::z() * -self.earth.gravity;
        let mut by_errors = SMatrix::<f64, 3, DRIVING>::zeros();
        ATTITUDE.set(&mut by_errors, &force_ned.cross_matrix());
        ACCEL_BIAS.set(&mut by_errors, &to_ned);
        if self.placed {
            ACCEL_MATRIX
                .set(&mut by_errors, &(to_ned * by_accel_matrix(&to_ned.tr_mul(&force_ned))));
        }
        let rate = Doubt {
            variance: (to_ned * self.kalman.covariance(GYRO_BIAS))
                .component_mul(&to_ned)
                .column_sum(),
            noise: (gyro.density.powi(2) + step.variance.gyro.mean() / dt) * scale.gyro.min(1.0),
        };
        let acceleration = Doubt {
            variance: self.kalman.variance_of(&by_errors),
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
        if self.placed {
            self.kalman.inflate(
                POSITION,
                speed_variance.mean() * dt * dt / 3.0 + POSITION_WALK.powi(2) * dt,
            );
            self.kalman.inflate(LATENCY, LATENCY_WALK.powi(2) * dt);
            // While errors are large, their products matter; the linear model leaves those out.
            let drift = self.kalman.variance(TILT).sum() * self.kalman.variance(GYRO_BIAS).sum();
            let shortfall = (acceleration * self.kalman.variance(HEADING).x).powi(2);
            self.kalman.inflate(TILT, drift * MANOEUVRE_SECONDS * dt);
            // A tilt's square shortens gravity.
            let sag = self.earth.gravity * self.kalman.variance(TILT).sum();
            self.kalman.inflate(VELOCITY, sag * sag * MANOEUVRE_SECONDS * dt);
            self.kalman.inflate(VELOCITY.horizontal(), shortfall * MANOEUVRE_SECONDS * dt);
        } else {
            let tilted = (to_ned * increment.rotation).xy().norm();
            self.kalman.inflate(GYRO_BIAS, (gyro.bias * UNPLACED_BIAS_WALK).powi(2) * tilted);
        }
    }

    /// Folds what the updates have found into the estimate.
    pub fn correct(&mut self) {
        let error = self.kalman.take_error();
        self.absorb(&error);
        self.linearisation.tilt_corrections += TILT.of(&error);
    }

    /// Adds an error state to the estimate.
    pub fn absorb(&mut self, error: &SVector<f64, STATES>) {
        let state = &mut self.kinematics;
        state.position = self.earth.moved(&state.position, &POSITION.of(error));
        state.velocity_ned += VELOCITY.of(error);
        let tilt = UnitQuaternion::from_scaled_axis(TILT.of(error).push(0.0));
        state.body_to_ned = tilt * state.body_to_ned;
        if self.placed {
            let turn = UnitQuaternion::from_axis_angle(&Vector3::z_axis(), HEADING.of(error).x);
            state.body_to_ned = turn * state.body_to_ned;
        } else {
            self.turn(HEADING.of(error).x);
        }
        self.imu_errors.absorb(error);

        let aids = &mut self.aid_errors;
        let bounded = |seconds: f64| seconds.clamp(-MAX_LATENCY, MAX_LATENCY);
        aids.latency = bounded(aids.latency + LATENCY.of(error).x);
        aids.velocity_lag = bounded(aids.velocity_lag + VELOCITY_LAG.of(error).x);
        aids.gnss_bias_ned += GNSS_BIAS.of(error);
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

    /// Turns the heading, and with it the errors that are tied to the body.
    pub fn turn(&mut self, angle: f64) {
        let turn = UnitQuaternion::from_axis_angle(&Vector3::z_axis(), angle);
        let in_plane = Rotation2::new(angle).into_inner();
        self.kinematics.body_to_ned = turn * self.kinematics.body_to_ned;
        self.linearisation.body_to_ned = turn * self.linearisation.body_to_ned;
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
            && self.imu_errors.bias.gyro.norm() < 1.0
            && self.imu_errors.bias.accel.norm() < 10.0
    }
}
