//! One error-state filter: the estimate beside its covariance, and how both start and are corrected.
//! The time update is in `propagation`.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Matrix3, Rotation2, SVector, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::aid_states::AidState;
use super::imu_errors::ImuErrors;
use super::kalman::Kalman;
use super::linearisation::Linearisation;
use super::state::*;
use super::tuning::{
    GIVEN_LEVER_SD, LATENCY_SD, LOST_TILT_SD, MAX_LATENCY, UNAIDED_ACCEL_BIAS_SHARE,
    UNAIDED_GYRO_MATRIX_SHARE, UNAIDED_VELOCITY_SD,
};
use crate::earth::{EARTH_RATE, Geodetic, LocalEarth};
use crate::mechanization::increment::Increment;
use crate::mechanization::noise::Priors;
use crate::mechanization::strapdown::{Kinematics, advance};

/// What must be added to the given lever arm, in metres along the IMU's axes. The GNSS aid puts it
/// in use. It is declared here because the filter turns about the antenna.
pub const LEVER_ERROR: AidState<3> = AidState::new("lever_error");

/// Factors on the variances of the process noise. `adaptive_noise` learns them.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct NoiseScale {
    pub gyro: f64,
    pub accel: f64,
    pub gyro_walk: f64,
    pub accel_walk: f64,
}

impl Default for NoiseScale {
    fn default() -> Self {
        Self { gyro: 1.0, accel: 1.0, gyro_walk: 1.0, accel_walk: 1.0 }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Filter {
    pub kinematics: Kinematics,
    pub imu_errors: ImuErrors,
    /// How many seconds later a fix is stamped than the IMU's sample of the same instant.
    pub latency: f64,
    /// The covariance, and the estimates of the states that aids have added.
    pub kalman: Kalman<STATES>,
    pub linearisation: Linearisation,
    pub earth: LocalEarth,
    /// The variance per second that the latest step added to each component of the velocity.
    pub velocity_noise: f64,
    has_position: bool,
    /// From the IMU to the antenna as it is given, in metres along the IMU's present axes.
    pub lever: Vector3<f64>,
    pub priors: Priors,
    pub noise_scale: NoiseScale,
    /// Counts the times that the estimate was set afresh. The smoother does not interpolate across one.
    pub epoch: u32,
}

impl Filter {
    /// A filter that knows its tilt, and has no position and no heading.
    pub fn levelled(body_to_ned: UnitQuaternion<f64>, tilt_sd: f64, priors: Priors) -> Self {
        let mut kalman = Kalman::new();
        kalman.reset(VELOCITY, UNAIDED_VELOCITY_SD);
        kalman.reset(TILT, tilt_sd);
        kalman.reset(GYRO_BIAS, priors.gyro.bias);
        kalman.reset(ACCEL_BIAS, priors.accel.bias * UNAIDED_ACCEL_BIAS_SHARE);
        kalman.reset(GYRO_MATRIX, priors.gyro.matrix * UNAIDED_GYRO_MATRIX_SHARE);
        kalman.reset(ACCEL_MATRIX, priors.accel.matrix);
        kalman.reset(LATENCY, LATENCY_SD);
        Self {
            kinematics: Kinematics { body_to_ned, ..Kinematics::default() },
            imu_errors: ImuErrors::default(),
            latency: 0.0,
            kalman,
            linearisation: Linearisation::at(body_to_ned),
            earth: LocalEarth::FLAT,
            velocity_noise: 0.0,
            has_position: false,
            lever: Vector3::zeros(),
            priors,
            noise_scale: NoiseScale::default(),
            epoch: 0,
        }
    }

    /// Whether the filter has a global position. Without one, its position means nothing, and its
    /// velocity only serves to hold the tilt.
    pub fn has_position(&self) -> bool {
        self.has_position
    }

    /// The sigma of the tilt that the accelerometer's bias causes while only part of that bias is
    /// estimated. The covariance does not hold it.
    pub fn unmodelled_tilt_sd(&self) -> f64 {
        if self.has_position { 0.0 } else { 0.7 * self.priors.accel.bias / self.earth.gravity }
    }

    /// Gives the filter a rough global position and velocity. Their sigmas are so wide that the
    /// next fix replaces them.
    pub fn init_position(&mut self, position: Geodetic, velocity_ned: Vector3<f64>) {
        (self.kinematics.position, self.kinematics.velocity_ned) = (position, velocity_ned);
        (self.earth, self.has_position) = (LocalEarth::at(&position), true);
        self.linearisation.velocity_ned = velocity_ned;
        self.begin_epoch();
        self.kalman.reset(POSITION, 300.0);
        self.kalman.reset(VELOCITY.horizontal(), velocity_ned.norm().max(20.0));
        self.kalman.reset(VELOCITY.vertical(), 5.0);
        // With fixes, the IMU's errors can be estimated in full.
        let Priors { gyro, accel } = self.priors;
        let unused_share = 1.0 - UNAIDED_GYRO_MATRIX_SHARE.powi(2);
        self.kalman.inflate(ACCEL_BIAS, accel.bias.powi(2));
        self.kalman.inflate(GYRO_MATRIX, gyro.matrix.powi(2) * unused_share);
        // Until now, the accelerometer's bias and any lasting acceleration were taken for tilt, and
        // the Earth's rate was taken for the gyro's bias.
        self.kalman.inflate(TILT, 0.05f64.powi(2));
        self.kalman.inflate(GYRO_BIAS, EARTH_RATE.powi(2));
    }

    /// Gives up the global position, and goes on with the attitude alone.
    pub fn drop_position(&mut self) {
        self.kinematics.velocity_ned = Vector3::zeros();
        (self.earth, self.has_position) = (LocalEarth::FLAT, false);
        self.kalman.reset(POSITION, 0.0);
        self.kalman.reset(VELOCITY, UNAIDED_VELOCITY_SD);
        self.noise_scale = NoiseScale::default();
        self.begin_epoch();
    }

    /// The lever arm, with its estimated error.
    pub fn antenna(&self) -> Vector3<f64> {
        self.lever + self.kalman.estimate(LEVER_ERROR)
    }

    /// The lever arm is being estimated, and not only checked.
    pub fn has_free_lever(&self) -> bool {
        self.kalman.variance(LEVER_ERROR).max() > 2.0 * GIVEN_LEVER_SD.powi(2)
    }

    /// Adds this covariance to the lever arm's. The fixes have located the antenna, so the IMU's position
    /// becomes as uncertain.
    pub fn inflate_lever(&mut self, covariance: &Matrix3<f64>) {
        let to_ned = self.kinematics.body_to_ned.to_rotation_matrix().into_inner();
        self.kalman.propagate(POSITION, LEVER_ERROR, &to_ned);
        self.kalman.add_noise(LEVER_ERROR, covariance);
        self.kalman.propagate(POSITION, LEVER_ERROR, &-to_ned);
    }

    /// Keeps the error of the antenna's position as it is, while the estimate turns from one attitude
    /// to another without any real turn.
    pub(super) fn swing_lever_error(
        &mut self,
        from: &UnitQuaternion<f64>,
        to: &UnitQuaternion<f64>,
    ) {
        let change = from.to_rotation_matrix().matrix() - to.to_rotation_matrix().matrix();
        self.kalman.propagate(POSITION, LEVER_ERROR, &change);
    }

    /// Turns the heading by `turn` radians, and gives it this sigma and no correlations.
    pub fn reset_heading(&mut self, turn: f64, sd: f64) {
        // The fixes have located the antenna, so it stays where it is and the IMU turns about it.
        let (from, lever) = (self.kinematics.body_to_ned, self.antenna());
        let before = from * lever;
        if self.has_position {
            self.kalman.propagate(POSITION, ATTITUDE, &-before.cross_matrix());
        }
        self.turn_heading(turn);
        self.kalman.reset(HEADING, sd);
        if self.has_position {
            let after = self.kinematics.body_to_ned * lever;
            self.swing_lever_error(&from, &self.kinematics.body_to_ned.clone());
            self.kinematics.position =
                self.earth.moved(&self.kinematics.position, &(before - after));
            self.kalman.propagate(POSITION, ATTITUDE, &after.cross_matrix());
        }
        // The gyro's bias was estimated with the Earth's rate pointing to the old north.
        self.kalman.inflate(GYRO_BIAS, self.earth.rate_ned.xy().norm_squared());
        self.begin_epoch();
    }

    /// Adds the prior variances of the IMU's errors again, when their estimates may be spoiled.
    pub fn inflate_imu_errors(&mut self) {
        let Priors { gyro, accel } = self.priors;
        self.kalman.inflate(GYRO_BIAS, gyro.bias.powi(2));
        self.kalman.inflate(ACCEL_BIAS, accel.bias.powi(2));
        self.kalman.inflate(GYRO_MATRIX, gyro.matrix.powi(2));
        self.kalman.inflate(ACCEL_MATRIX, accel.matrix.powi(2));
    }

    pub fn has_lost_tilt(&self) -> bool {
        self.kalman.variance(TILT).max() > LOST_TILT_SD.powi(2)
    }

    /// Takes the tilt afresh from a specific force in body axes. The vehicle may be accelerating, so
    /// the tilt is then only a little better than lost.
    pub fn relevel(&mut self, force: &Vector3<f64>) {
        let up = self.kinematics.body_to_ned * force;
        let tilt = UnitQuaternion::rotation_between(&up, &-Vector3::z()).unwrap_or_default();
        self.kinematics.body_to_ned = tilt * self.kinematics.body_to_ned;
        self.linearisation.body_to_ned = self.kinematics.body_to_ned;
        // The rotation that the gyros missed may have been about any axis.
        self.kalman.inflate(HEADING, self.kalman.variance(TILT).max());
        self.kalman.reset(TILT, 0.6 * LOST_TILT_SD);
        self.begin_epoch();
    }

    pub(super) fn begin_epoch(&mut self) {
        self.epoch = self.epoch.wrapping_add(1);
    }

    /// The estimate after a raw increment. The filter itself does not move.
    pub fn ahead(&self, raw: &Increment) -> Kinematics {
        advance(&self.kinematics, &self.imu_errors.corrected(raw), &self.earth)
    }

    /// Folds the errors that the updates have found into the estimate.
    pub fn correct(&mut self) {
        let error = self.kalman.take_error();
        self.absorb(&error);
        self.linearisation.tilt_corrections += TILT.of(&error);
    }

    fn absorb(&mut self, error: &SVector<f64, STATES>) {
        let state = &mut self.kinematics;
        state.position = self.earth.moved(&state.position, &POSITION.of(error));
        state.velocity_ned += VELOCITY.of(error);
        let tilt = UnitQuaternion::from_scaled_axis(TILT.of(error).push(0.0));
        state.body_to_ned = tilt * state.body_to_ned;
        if self.has_position {
            let turn = UnitQuaternion::from_axis_angle(&Vector3::z_axis(), HEADING.of(error).x);
            state.body_to_ned = turn * state.body_to_ned;
        } else {
            self.turn_heading(HEADING.of(error).x);
        }
        self.imu_errors.absorb(error);
        self.latency = (self.latency + LATENCY.of(error).x).clamp(-MAX_LATENCY, MAX_LATENCY);
    }

    /// Turns the heading, and with it everything that was measured relative to the body.
    pub fn turn_heading(&mut self, angle: f64) {
        let turn = UnitQuaternion::from_axis_angle(&Vector3::z_axis(), angle);
        let in_plane = Rotation2::new(angle).into_inner();
        self.kinematics.body_to_ned = turn * self.kinematics.body_to_ned;
        self.linearisation.body_to_ned = turn * self.linearisation.body_to_ned;
        self.kalman.transform(TILT, &in_plane);
        if !self.has_position {
            self.kinematics.velocity_ned = turn * self.kinematics.velocity_ned;
            self.earth.rate_ned = turn * self.earth.rate_ned;
            self.kalman.transform(VELOCITY.horizontal(), &in_plane);
        }
    }

    /// False once the filter has diverged: a number is not finite, or is physically impossible.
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
