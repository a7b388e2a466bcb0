//! Heave: how far the waves have lifted a boat above its mean height.
//!
//! A small Kalman filter of its own integrates the vertical acceleration three times, so that no
//! jump of the fixes can reach it. The third integral is then held to a sum of damped oscillators:
//!
//! ```text
//! ṡ = heave      d(heave)/dt = climb      d(climb)/dt = acceleration − bias      z = s − Σ xₖ = 0
//! ```
//!
//! That says that the sea has no slow part, so whatever is slow is drift. Each oscillator's power is
//! learned, which fits the filter to the present sea and gives it no lag at the waves' own periods.

use std::f64::consts::TAU;

use nalgebra::{Matrix1, Matrix4, Rotation2, SVector, Vector1, Vector3, Vector4, matrix};
use serde::{Deserialize, Serialize};

use super::solution::ScalarEstimate;
use crate::ekf::filter::Filter;
use crate::ekf::imu_errors::ImuErrors;
use crate::ekf::kalman::Kalman;
use crate::ekf::observation::Observation;
use crate::ekf::state::{ACCEL_BIAS, StateBlock};
use crate::mechanization::downsampler::FilterStep;
use crate::time::Monotonic;
use crate::tuning::MEMORY_SECONDS;

/// The oscillators' periods in seconds. Typical: from a chop to an ocean swell.
const PERIODS: [f64; 6] = [3.0, 4.2, 6.0, 8.5, 12.0, 17.0];
/// Their damping ratio. Empirical.
const DAMPING: f64 = 0.05;
/// The first and the least RMS heave of each, in metres. Typical: a moderate sea, and a flat calm.
const WAVE_SD: (f64, f64) = (0.3, 0.01);
/// The random walk of the vertical acceleration's bias, in m/s² per √s. Typical: a MEMS part.
const BIAS_WALK: f64 = 2e-4;
/// The heave is published while its sigma is under this many metres. Empirical: that hides the
/// first swings as the filter settles.
const MAX_SD: f64 = 0.5;

/// The integral of the heave, the heave, the climb, and the bias.
const CHAIN: StateBlock<4> = StateBlock { start: 0 };
const HEAVE: StateBlock<1> = CHAIN.part(1);
const CLIMB: StateBlock<1> = CHAIN.part(2);
const BIAS: StateBlock<1> = CHAIN.part(3);
const STATES: usize = CHAIN.end() + 2 * PERIODS.len();

/// Each oscillator's two states, and its frequency in rad/s.
fn oscillators() -> impl Iterator<Item = (StateBlock<2>, f64)> {
    let starts = (CHAIN.end()..).step_by(2);
    starts.zip(PERIODS).map(|(start, period)| (StateBlock { start }, TAU / period))
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HeaveFilter {
    time: Monotonic,
    estimate: SVector<f64, STATES>,
    kalman: Kalman<STATES>,
    /// The mean square heave of each oscillator, in m².
    powers: [f64; PERIODS.len()],
    /// The IMU's errors and gravity, as the previous step took them to be.
    before: Option<(ImuErrors, f64)>,
    /// The vertical in body axes, averaged over many waves.
    usual_down: Option<Vector3<f64>>,
}

impl Default for HeaveFilter {
    fn default() -> Self {
        let mut kalman = Kalman::new();
        kalman.add_noise(CHAIN, &Matrix4::from_diagonal(&Vector4::new(100.0, 4.0, 1.0, 0.3)));
        oscillators().for_each(|(states, frequency)| kalman.reset(states, WAVE_SD.0 / frequency));
        let (time, before, usual_down) = Default::default();
        let powers = [WAVE_SD.0.powi(2); PERIODS.len()];
        Self { time, estimate: SVector::zeros(), kalman, powers, before, usual_down }
    }
}

impl HeaveFilter {
    /// Takes in a step that `filter` has just taken.
    pub fn follow(&mut self, step: &FilterStep, filter: &Filter) {
        self.time = step.end;
        self.integrate(step, filter);
        self.swing(step.raw.dt);
        if !self.kalman.is_sound() {
            *self = Self::default();
        }
    }

    /// The heave at a sample since the latest step, once it is known.
    pub fn at(&self, time: Monotonic) -> Option<ScalarEstimate> {
        let risen = CLIMB.of(&self.estimate).x * time.seconds_since(self.time);
        let (value, sd) =
            (HEAVE.of(&self.estimate).x + risen, self.kalman.variance(HEAVE).x.sqrt());
        (sd < MAX_SD && value.is_finite()).then_some(ScalarEstimate { value, sd })
    }

    fn integrate(&mut self, step: &FilterStep, filter: &Filter) {
        let (dt, now) = (step.raw.dt, (filter.imu_errors, filter.earth.gravity));
        let turn = now.0.corrected(&step.raw).end_to_start();
        let down = turn * (filter.kinematics.body_to_ned.inverse() * Vector3::z());
        let upwards = |(errors, gravity): (ImuErrors, f64)| {
            -down.dot(&errors.corrected(&step.raw).velocity) / dt - gravity
        };
        // When the navigator corrects the IMU's errors, the bias that is left changes by as much.
        let acceleration = upwards(now);
        self.estimate[BIAS.start] +=
            acceleration - upwards(self.before.replace(now).unwrap_or(now));

        let [half, sixth] = [dt * dt / 2.0, dt * dt * dt / 6.0];
        let transition = matrix![
            1.0, dt, half, -sixth;
            0.0, 1.0, dt, -half;
            0.0, 0.0, 1.0, -dt;
            0.0, 0.0, 0.0, 1.0
        ];
        let chain = transition * CHAIN.of(&self.estimate)
            + Vector4::new(sixth, half, dt, 0.0) * acceleration;
        self.estimate.fixed_rows_mut::<4>(CHAIN.start).copy_from(&chain);
        self.kalman.transform(CHAIN, &transition);

        let by_axis = step.variance.accel + step.unseen.unwrap_or_default().accel;
        let shaking = by_axis.dot(&down.component_mul(&down));
        self.kalman.inflate(CLIMB, filter.priors.accel.density.powi(2) * dt + shaking);
        // When the boat heels for good, other accelerometers' biases come to count.
        let usual_down = self.usual_down.get_or_insert(down);
        let heel = down - *usual_down;
        *usual_down += heel * (dt / MEMORY_SECONDS);
        let by_heel = heel.dot(&(filter.kalman.covariance(ACCEL_BIAS) * heel)) / MEMORY_SECONDS;
        self.kalman.inflate(BIAS, (BIAS_WALK.powi(2) + by_heel) * dt);
    }

    /// Moves the oscillators on, holds the integral to their sum, and learns their powers.
    fn swing(&mut self, dt: f64) {
        let mut observation =
            Observation::new(-CHAIN.part::<1>(0).of(&self.estimate), Vector1::new(1e-4));
        observation.depends_on(CHAIN.part::<1>(0), &Matrix1::identity());
        for ((states, frequency), power) in oscillators().zip(self.powers) {
            let kept = (-DAMPING * frequency * dt).exp();
            let transition = Rotation2::new(frequency * dt).into_inner() * kept;
            let swung = transition * states.of(&self.estimate);
            self.estimate.fixed_rows_mut::<2>(states.start).copy_from(&swung);
            self.kalman.transform(states, &transition);
            let variance = (power + WAVE_SD.1.powi(2)) / frequency.powi(2);
            self.kalman.inflate(states, variance * (1.0 - kept * kept));
            observation.innovation.x += swung.x;
            observation.depends_on(states.part::<1>(0), &-Matrix1::identity());
        }
        self.kalman.update(&observation, f64::MAX);
        self.estimate += self.kalman.take_error();
        for ((states, frequency), power) in oscillators().zip(&mut self.powers) {
            let square =
                states.of(&self.estimate).norm_squared() + self.kalman.variance(states).sum();
            *power += (square * frequency.powi(2) / 2.0 - *power) * dt / MEMORY_SECONDS;
        }
    }
}
