//! The error-state Kalman filter: the slave's strapdown solution, and the propagation of its errors
//! (Yang et al. 2015, eq. 2).

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Matrix3, Rotation3, SVector, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::buffer::{Sample, SampleBuffer, Trend};
use super::settings::Settings;
use super::state::*;
use super::tuning::{BUFFER_SECONDS, DELAY_WALK, TREND_SECONDS};
use crate::earth::LocalEarth;
use crate::ekf::denoiser::Denoiser;
use crate::ekf::imu_errors::{ImuErrors, by_accel_matrix, by_gyro_matrix};
use crate::ekf::kalman::Kalman;
use crate::ekf::state::{
    ACCEL_BIAS, ACCEL_MATRIX, ATTITUDE, DRIVING, GYRO_BIAS, GYRO_MATRIX, MOTION, MOVING, POSITION,
    StateBlock, TILT, VELOCITY,
};
use crate::ekf::transition::{Change, add, add_motion, mean_body_to_ned};
use crate::mechanization::increment::{ImuReading, Increment, IncrementSum};
use crate::mechanization::strapdown::{Kinematics, advance};
use crate::mechanization::tuning::{MAX_STEP_ANGLE, MAX_STEP_SECONDS};
use crate::time::Monotonic;
use crate::tuning::MANOEUVRE_SECONDS;

/// The slave's estimated state and its covariance, at an instant shortly before the latest sample.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Filter {
    pub settings: Settings,
    /// The slave's sample at the instant of the estimate.
    pub now: Sample,
    /// The variance of one sample on each axis.
    pub sample_variance: ImuReading,
    /// The smoothed readings around that instant.
    pub trend: Trend,
    /// The slave's own position, velocity and attitude.
    pub kinematics: Kinematics,
    pub earth: LocalEarth,
    pub imu_errors: ImuErrors,
    pub master_to_slave: UnitQuaternion<f64>,
    /// The mounting that the filter started with.
    pub initial_slave_to_master: UnitQuaternion<f64>,
    /// This and the next three fields are the estimates of `LEVER`, `DELAY`, `MASTER_VELOCITY` and
    /// `MASTER_ATTITUDE`, which `state` describes.
    pub lever: Vector3<f64>,
    pub delay: f64,
    pub master_velocity_error: Vector3<f64>,
    pub master_attitude_error: Vector3<f64>,
    pub kalman: Kalman<STATES>,
    denoiser: Denoiser,
    /// The latest filter step's readings with their noise removed. The Jacobians are evaluated at
    /// these, so that noise is not mistaken for motion.
    denoised: ImuReading,
    /// The sum of the two tilt variances after the last correction.
    tilt_variance: f64,
}

impl Filter {
    /// A filter with priors for the sensors and the rig. It has no position, velocity or attitude
    /// until [`Matcher::attach`](super::matching::Matcher::attach) takes them from the master.
    pub fn new(settings: Settings, slave_to_master: UnitQuaternion<f64>) -> Self {
        let (priors, mut kalman) = (settings.priors(), Kalman::new());
        let (gyro, accel) = (priors.sensors.gyro, priors.sensors.accel);
        kalman.reset(GYRO_BIAS, gyro.bias);
        kalman.reset(ACCEL_BIAS, accel.bias);
        if settings.is_published() {
            for (rate, force) in GYRO_SCALES.into_iter().zip(ACCEL_SCALES) {
                kalman.reset(StateBlock::<1> { start: GYRO_MATRIX.start + rate }, gyro.matrix);
                kalman.reset(StateBlock::<1> { start: ACCEL_MATRIX.start + force }, accel.matrix);
            }
        } else {
            kalman.reset(GYRO_MATRIX, gyro.matrix);
            kalman.reset(ACCEL_MATRIX, accel.matrix);
        }
        kalman.reset(MOUNTING, priors.mounting);
        kalman.reset(LEVER, priors.lever);
        kalman.reset(DELAY, priors.delay);
        Self {
            settings,
            now: Sample::default(),
            sample_variance: ImuReading::default(),
            trend: Trend::default(),
            kinematics: Kinematics::default(),
            earth: LocalEarth::FLAT,
            imu_errors: ImuErrors::default(),
            master_to_slave: slave_to_master.inverse(),
            initial_slave_to_master: slave_to_master,
            lever: slave_to_master.inverse() * settings.lever,
            delay: 0.0,
            master_velocity_error: Vector3::zeros(),
            master_attitude_error: Vector3::zeros(),
            kalman,
            tilt_variance: 0.0,
            denoiser: Denoiser::default(),
            denoised: ImuReading::default(),
        }
    }

    /// Propagates the state and the covariance to a time within the buffer.
    pub fn predict(&mut self, buffer: &SampleBuffer, to: Monotonic) {
        let (mut sum, mut variance) = (IncrementSum::default(), ImuReading::default());
        for (increment, sample) in buffer.between(self.now.time, to) {
            sum.add(&increment);
            variance.gyro += sample.variance_rate.gyro * increment.dt;
            variance.accel += sample.variance_rate.accel * increment.dt;
            let turned = 2.0 * sum.end_to_start.imag().norm() > MAX_STEP_ANGLE;
            if turned || sum.dt > MAX_STEP_SECONDS || sample.time == to {
                let raw = std::mem::take(&mut sum).total();
                self.step(&raw, &std::mem::take(&mut variance), &buffer.noise_variance(raw.dt));
                self.now = sample;
            }
        }
        self.load_readings(buffer, self.now.time);
    }

    /// Loads the readings at `time` from the buffer, without propagating the estimate.
    pub fn load_readings(&mut self, buffer: &SampleBuffer, time: Monotonic) {
        (self.now, self.trend, self.sample_variance) =
            (buffer.at(time), buffer.trend(time), buffer.noise_variance(0.0));
    }

    /// Propagates over one filter step. `variance` is the increment's, and `sample_variance` that
    /// of the step's mean readings.
    fn step(&mut self, raw: &Increment, variance: &ImuReading, sample_variance: &ImuReading) {
        let denoised = self.denoiser.follow(&raw.mean().stacked(), &sample_variance.stacked());
        self.denoised = ImuReading::unstacked(&denoised);
        let increment = self.imu_errors.corrected(raw);
        let change = self.transition(&increment, &self.denoised);
        self.kalman.propagate(MOTION, StateBlock::<DRIVING> { start: 0 }, &change);
        self.add_process_noise(&increment, variance);
        self.kinematics = advance(&self.kinematics, &increment, &self.earth);
        self.earth = LocalEarth::at(&self.kinematics.position);
        if !self.settings.is_published() {
            let noise =
                increment.rotation - self.imu_errors.corrected_rate(&self.denoised.gyro) * raw.dt;
            self.rotate_covariance(&(self.kinematics.body_to_ned * noise));
        }
    }

    /// Carries the covariance through a rotation of the estimate that the slave did not really
    /// make, such as a correction or the gyros' noise.
    ///
    /// In steady motion, a rotation of the slave's axes and a shift along the lever arm are both
    /// unobservable. They are fixed in the slave's axes, but the attitude and position errors are
    /// in NED. Unless those errors turn with the estimate, its jitter makes both seem observable.
    fn rotate_covariance(&mut self, turn_ned: &Vector3<f64>) {
        let turn = Rotation3::new(*turn_ned).into_inner();
        self.kalman.transform(ATTITUDE, &turn);
        let to_ned = self.kinematics.body_to_ned.to_rotation_matrix().into_inner();
        self.kalman.propagate(POSITION, LEVER, &(to_ned - turn.tr_mul(&to_ned)));
    }

    /// The transition matrix minus the identity, to second order in time.
    pub fn transition(&self, increment: &Increment, denoised: &ImuReading) -> Change {
        let mut change = Change::zeros();
        let by_bias = mean_body_to_ned(&self.kinematics, increment) * -increment.dt;
        let force_integral_ned = by_bias * -self.imu_errors.corrected_force(&denoised.accel);
        add_motion(&mut change, &self.kinematics, &force_integral_ned, &self.earth, increment.dt);
        add(&mut change, VELOCITY, ACCEL_BIAS, by_bias);
        add(&mut change, VELOCITY, ACCEL_MATRIX, by_bias * by_accel_matrix(&denoised.accel));
        add(&mut change, ATTITUDE, GYRO_BIAS, by_bias);
        add(&mut change, ATTITUDE, GYRO_MATRIX, by_bias * by_gyro_matrix(&denoised.gyro));
        change + change.fixed_columns::<MOVING>(0) * change / 2.0
    }

    fn add_process_noise(&mut self, increment: &Increment, measured: &ImuReading) {
        let (priors, dt) = (self.settings.priors().sensors, increment.dt);
        let (gyro, accel) = (priors.gyro, priors.accel);
        self.kalman.inflate(ATTITUDE, gyro.density.powi(2) * dt);
        self.kalman.inflate(VELOCITY, accel.density.powi(2) * dt);
        if self.settings.is_published() {
            return;
        }
        let to_ned = mean_body_to_ned(&self.kinematics, increment);
        let in_ned = |body| to_ned * Matrix3::from_diagonal(&body) * to_ned.transpose();
        let rate = increment.rotation.norm() / dt;
        let force_ned = self.kinematics.body_to_ned * increment.velocity / dt;
        let acceleration = (force_ned + Vector3::z() * self.earth.gravity).norm();
        // A large attitude error has a second-order effect on the velocity, which the linear model
        // leaves out. It is added as process noise.
        let turn = self.kalman.variance(ATTITUDE).sum();
        let second_order = (acceleration * turn / 2.0).powi(2) * MANOEUVRE_SECONDS;
        let angle = (gyro.unmodelled * rate).powi(2) * dt;
        let speed = ((accel.unmodelled * acceleration).powi(2) + second_order) * dt;
        self.kalman.add_noise(ATTITUDE, &in_ned(measured.gyro.add_scalar(angle)));
        self.kalman.add_noise(VELOCITY, &in_ned(measured.accel.add_scalar(speed)));
        self.kalman.inflate(GYRO_BIAS, gyro.bias_walk.powi(2) * dt);
        self.kalman.inflate(ACCEL_BIAS, accel.bias_walk.powi(2) * dt);
        self.kalman.inflate(DELAY, DELAY_WALK.powi(2) * dt);
    }

    /// Applies the errors that an update has found to the estimate, and adjusts the covariance for
    /// the new linearisation point.
    pub fn correct(&mut self, error: &SVector<f64, STATES>) {
        self.absorb(error);
        self.rotate_covariance(&ATTITUDE.of(error));
        if self.settings.is_published() {
            return;
        }
        // A tilt error shortens the vertical component of gravity by g·tilt²/2, which the filter
        // mistakes for accelerometer bias. So the bias is inflated as the tilt becomes known.
        let tilt = self.kalman.variance(TILT).sum();
        let found = std::mem::replace(&mut self.tilt_variance, tilt).powi(2) - tilt * tilt;
        self.kalman.inflate(ACCEL_BIAS, (self.earth.gravity / 2.0).powi(2) * found.max(0.0));
        // A rotation of the slave's axes can be mimicked by changes to the biases and the lever
        // arm. Those changes depend on the estimates, so the covariance must follow their
        // corrections too.
        let ned_to_slave = self.kinematics.body_to_ned.inverse().to_rotation_matrix();
        let ImuReading { gyro, accel } = self.denoised;
        let force = ACCEL_BIAS.of(error) + by_accel_matrix(&accel) * ACCEL_MATRIX.of(error);
        let rate = GYRO_BIAS.of(error) + by_gyro_matrix(&gyro) * GYRO_MATRIX.of(error);
        for (block, change) in [(ACCEL_BIAS, force), (GYRO_BIAS, rate), (LEVER, LEVER.of(error))] {
            self.kalman.propagate(block, ATTITUDE, &(change.cross_matrix() * ned_to_slave));
        }
    }

    /// Adds an error state to the estimate.
    pub fn absorb(&mut self, error: &SVector<f64, STATES>) {
        let (state, turn) = (&mut self.kinematics, UnitQuaternion::from_scaled_axis);
        state.position = self.earth.moved(&state.position, &POSITION.of(error));
        state.velocity_ned += VELOCITY.of(error);
        state.body_to_ned = turn(ATTITUDE.of(error)) * state.body_to_ned;
        self.imu_errors.absorb(error);
        self.master_to_slave = turn(MOUNTING.of(error)) * self.master_to_slave;
        self.master_to_slave.renormalize_fast();
        self.lever += LEVER.of(error);
        // The buffer must hold the master's instant, with room for a trend on both sides of it.
        let longest = BUFFER_SECONDS - 2.0 * TREND_SECONDS;
        self.delay = (self.delay + DELAY.of(error).x).clamp(-longest, longest);
        self.master_velocity_error += MASTER_VELOCITY.of(error);
        self.master_attitude_error += MASTER_ATTITUDE.of(error);
    }

    /// The covariance J P Jᵀ of three linear combinations of the errors.
    pub fn covariance_of(&self, jacobian: &Jacobian) -> Matrix3<f64> {
        let mut cross = Jacobian::zeros();
        let covariance = self.kalman.covariance(ALL);
        let used = jacobian.column_iter().enumerate().filter(|(_, it)| it.amax() != 0.0);
        for (state, slopes) in used {
            cross.ger(1.0, &slopes, &covariance.column(state), 1.0);
        }
        cross * jacobian.transpose()
    }

    /// The sigmas of three linear combinations of the errors.
    pub fn sd(&self, jacobian: &Jacobian) -> Vector3<f64> {
        self.covariance_of(jacobian).diagonal().map(|variance| variance.abs().sqrt())
    }

    /// Whether the estimate is finite and physically possible. The limits are far beyond any
    /// vehicle or working IMU.
    pub fn is_sound(&self) -> bool {
        let (state, bias) = (&self.kinematics, &self.imu_errors.bias);
        self.kalman.is_sound()
            && state.position.latitude.abs() <= FRAC_PI_2
            && state.position.longitude.is_finite()
            && state.position.height.abs() < 1e7
            && state.velocity_ned.norm() < 2e4
            && (state.body_to_ned * self.master_to_slave * self.lever).norm().is_finite()
            && bias.gyro.norm() < 1.0
            && bias.accel.norm() < 10.0
            && self.imu_errors.gyro_matrix.amax() < 0.3
    }
}
