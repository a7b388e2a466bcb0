//! The slave's strapdown navigation and its errors (Yang et al. 2015, eq. 2).

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Matrix3, Rotation3, SVector, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::settings::Settings;
use super::state::*;
use super::track::{KEPT_SECONDS, Sample, TREND_SECONDS, Track, Trend, joined, split};
use crate::earth::LocalEarth;
use crate::ekf::denoiser::Denoiser;
use crate::ekf::imu_errors::{ImuErrors, by_accel_matrix, by_gyro_matrix};
use crate::ekf::kalman::Kalman;
use crate::ekf::state::{
    ACCEL_BIAS, ACCEL_MATRIX, ATTITUDE, DRIVING, GYRO_BIAS, GYRO_MATRIX, MOTION, MOVING, POSITION,
    StateBlock, TILT, VELOCITY,
};
use crate::ekf::transition::{Change, add, add_motion, mean_body_to_ned};
use crate::mechanization::downsampler::{LONGEST_SECONDS, MAX_TURN};
use crate::mechanization::increment::{ImuReading, Increment, IncrementSum};
use crate::mechanization::strapdown::{Kinematics, advance};
use crate::time::Monotonic;
use crate::tuning::MANOEUVRE_SECONDS;

/// A random walk per √s: neither clock is perfect.
const DELAY_WALK: f64 = 1e-5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Filter {
    pub settings: Settings,
    /// The slave's readings at the instant that the estimate is for.
    pub now: Sample,
    /// Their variance.
    pub scatter: ImuReading,
    pub trend: Trend,
    /// Of the slave, in its own axes.
    pub kinematics: Kinematics,
    pub earth: LocalEarth,
    pub imu_errors: ImuErrors,
    pub master_to_slave: UnitQuaternion<f64>,
    /// What it began from.
    pub rough_slave_to_master: UnitQuaternion<f64>,
    /// See the states of the same names.
    pub lever: Vector3<f64>,
    pub delay: f64,
    pub master_velocity: Vector3<f64>,
    pub master_attitude: Vector3<f64>,
    pub kalman: Kalman<STATES>,
    quietener: Denoiser,
    /// The latest step's readings without their noise. The Jacobians are evaluated at these.
    signal: ImuReading,
    /// After the last correction.
    tilt_variance: f64,
}

impl Filter {
    /// It has no position, velocity or attitude until a master gives them.
    pub fn new(settings: Settings, slave_to_master: UnitQuaternion<f64>) -> Self {
        let (assumed, mut kalman) = (settings.assumed(), Kalman::new());
        let (gyro, accel) = (assumed.sensors.gyro, assumed.sensors.accel);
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
        kalman.reset(MOUNTING, assumed.mounting);
        kalman.reset(LEVER, assumed.lever);
        kalman.reset(DELAY, assumed.delay);
        Self {
            settings,
            now: Sample::default(),
            scatter: ImuReading::default(),
            trend: Trend::default(),
            kinematics: Kinematics::default(),
            earth: LocalEarth::FLAT,
            imu_errors: ImuErrors::default(),
            master_to_slave: slave_to_master.inverse(),
            rough_slave_to_master: slave_to_master,
            lever: slave_to_master.inverse() * settings.lever,
            delay: 0.0,
            master_velocity: Vector3::zeros(),
            master_attitude: Vector3::zeros(),
            kalman,
            tilt_variance: 0.0,
            quietener: Denoiser::default(),
            signal: ImuReading::default(),
        }
    }

    /// Moves on to a time that the track holds.
    pub fn predict(&mut self, track: &Track, to: Monotonic) {
        let (mut sum, mut variance) = (IncrementSum::default(), ImuReading::default());
        for (increment, sample) in track.between(self.now.time, to) {
            sum.add(&increment);
            variance.gyro += sample.doubt.gyro * increment.dt;
            variance.accel += sample.doubt.accel * increment.dt;
            let turned = 2.0 * sum.end_to_start.imag().norm() > MAX_TURN;
            if turned || sum.dt > LONGEST_SECONDS || sample.time == to {
                let raw = std::mem::take(&mut sum).total();
                self.step(&raw, &std::mem::take(&mut variance), &track.scatter(raw.dt));
                self.now = sample;
            }
        }
        self.stand_at(track, self.now.time);
    }

    /// Takes the readings of an instant, and leaves the estimate as it is.
    pub fn stand_at(&mut self, track: &Track, time: Monotonic) {
        (self.now, self.trend, self.scatter) =
            (track.at(time), track.trend(time), track.scatter(0.0));
    }

    fn step(&mut self, raw: &Increment, variance: &ImuReading, scatter: &ImuReading) {
        self.signal = split(&self.quietener.follow(&joined(&raw.mean()), &joined(scatter)));
        let increment = self.imu_errors.corrected(raw);
        let change = self.transition(&increment, &self.signal);
        self.kalman.propagate(MOTION, StateBlock::<DRIVING> { start: 0 }, &change);
        self.add_process_noise(&increment, variance);
        self.kinematics = advance(&self.kinematics, &increment, &self.earth);
        self.earth = LocalEarth::at(&self.kinematics.position);
        if !self.settings.is_published() {
            let noise =
                increment.rotation - self.imu_errors.corrected_rate(&self.signal.gyro) * raw.dt;
            self.follow_turn(&(self.kinematics.body_to_ned * noise));
        }
    }

    /// Carries the covariance through a turn of the estimate that the slave itself did not make:
    /// a correction, or the gyro's noise.
    ///
    /// Steady motion cannot show a turn of the slave's axes, nor a shift of the slave along the
    /// lever arm. Both are fixed in the slave's axes, while the errors of attitude and position are
    /// in NED. If those did not turn with the estimate, its jitter would seem to reveal both.
    fn follow_turn(&mut self, turn_ned: &Vector3<f64>) {
        let turn = Rotation3::new(*turn_ned).into_inner();
        self.kalman.transform(ATTITUDE, &turn);
        let to_ned = self.kinematics.body_to_ned.to_rotation_matrix().into_inner();
        self.kalman.propagate(POSITION, LEVER, &(to_ned - turn.tr_mul(&to_ned)));
    }

    /// Less identity, to second order in time.
    pub fn transition(&self, increment: &Increment, signal: &ImuReading) -> Change {
        let mut change = Change::zeros();
        let by_bias = mean_body_to_ned(&self.kinematics, increment) * -increment.dt;
        let felt_ned = by_bias * -self.imu_errors.corrected_force(&signal.accel);
        add_motion(&mut change, &self.kinematics, &felt_ned, &self.earth, increment.dt);
        add(&mut change, VELOCITY, ACCEL_BIAS, by_bias);
        add(&mut change, VELOCITY, ACCEL_MATRIX, by_bias * by_accel_matrix(&signal.accel));
        add(&mut change, ATTITUDE, GYRO_BIAS, by_bias);
        add(&mut change, ATTITUDE, GYRO_MATRIX, by_bias * by_gyro_matrix(&signal.gyro));
        change + change.fixed_columns::<MOVING>(0) * change / 2.0
    }

    fn add_process_noise(&mut self, increment: &Increment, measured: &ImuReading) {
        let (priors, dt) = (self.settings.assumed().sensors, increment.dt);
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
        // While the attitude's error is large its square matters, and the linear model leaves that out.
        let turn = self.kalman.variance(ATTITUDE).sum();
        let shortfall = (acceleration * turn / 2.0).powi(2) * MANOEUVRE_SECONDS;
        let angle = (gyro.unmodelled * rate).powi(2) * dt;
        let speed = ((accel.unmodelled * acceleration).powi(2) + shortfall) * dt;
        self.kalman.add_noise(ATTITUDE, &in_ned(measured.gyro.add_scalar(angle)));
        self.kalman.add_noise(VELOCITY, &in_ned(measured.accel.add_scalar(speed)));
        self.kalman.inflate(GYRO_BIAS, gyro.bias_walk.powi(2) * dt);
        self.kalman.inflate(ACCEL_BIAS, accel.bias_walk.powi(2) * dt);
        self.kalman.inflate(DELAY, DELAY_WALK.powi(2) * dt);
    }

    /// Folds errors that an update has found into the estimate.
    pub fn correct(&mut self, error: &SVector<f64, STATES>) {
        self.absorb(error);
        self.follow_turn(&ATTITUDE.of(error));
        if self.settings.is_published() {
            return;
        }
        // A tilt's square shortens gravity, which has passed for bias until the tilt is found.
        let tilt = self.kalman.variance(TILT).sum();
        let found = std::mem::replace(&mut self.tilt_variance, tilt).powi(2) - tilt * tilt;
        self.kalman.inflate(ACCEL_BIAS, (self.earth.gravity / 2.0).powi(2) * found.max(0.0));
        // The biases and the lever arm that mimic a turn of the slave's axes depend on their own
        // estimates, so the covariance follows those corrections too.
        let ned_to_slave = self.kinematics.body_to_ned.inverse().to_rotation_matrix();
        let ImuReading { gyro, accel } = self.signal;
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
        let shared = |state, _| if state < DRIVING { error[state] } else { 0.0 };
        self.imu_errors.absorb(&SVector::from_fn(shared));
        self.master_to_slave = turn(MOUNTING.of(error)) * self.master_to_slave;
        self.master_to_slave.renormalize_fast();
        self.lever += LEVER.of(error);
        // The track must hold the master's instant, with a trend on both sides of it.
        let longest = KEPT_SECONDS - 2.0 * TREND_SECONDS;
        self.delay = (self.delay + DELAY.of(error).x).clamp(-longest, longest);
        self.master_velocity += MASTER_VELOCITY.of(error);
        self.master_attitude += MASTER_ATTITUDE.of(error);
    }

    /// The covariance of three mixes of the errors.
    pub fn spread(&self, jacobian: &Jacobian) -> Matrix3<f64> {
        let mut cross = Jacobian::zeros();
        let covariance = self.kalman.covariance(ALL);
        let used = jacobian.column_iter().enumerate().filter(|(_, it)| it.amax() != 0.0);
        for (state, slopes) in used {
            cross.ger(1.0, &slopes, &covariance.column(state), 1.0);
        }
        cross * jacobian.transpose()
    }

    pub fn sd(&self, jacobian: &Jacobian) -> Vector3<f64> {
        self.spread(jacobian).diagonal().map(|variance| variance.abs().sqrt())
    }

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
