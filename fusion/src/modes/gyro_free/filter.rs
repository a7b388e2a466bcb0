//! The error-state filter: the estimate, its covariance, and how both move on and are corrected.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Matrix3, SMatrix, SVector, Vector3, Vector6};
use serde::{Deserialize, Serialize};

use super::dynamics::*;
use super::geometry::{Geometry, ProjectedReading, products_by_rate};
use super::noise::Noise;
use super::{Method, Settings, spin};
use crate::earth::LocalEarth;
use crate::ekf::denoiser::Denoiser;
use crate::ekf::filter::{LATENCY_WALK, POSITION_WALK};
use crate::ekf::kalman::{Kalman, Observation};
use crate::ekf::state::{ATTITUDE, POSITION, StateBlock, TILT, VELOCITY};
use crate::tuning::{GATE_SIGMAS, MANOEUVRE_SECONDS};

/// A bias wanders by this share of its sigma per √s.
const BIAS_WALK: f64 = 1e-3;
/// Beyond any body that holds together, in rad/s.
const MAX_SPIN: f64 = 3000.0;
/// Velocity, attitude and rate.
const NOISY: StateBlock<9> = POSITION.next();

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Filter {
    pub body: Body,
    pub kalman: Kalman<STATES>,
    /// `None` while only the rate is followed.
    pub earth: Option<LocalEarth>,
    pub geometry: Geometry,
    method: Method,
    pub bias_sd: f64,
    bias_walk: f64,
    pub noise: Noise,
    /// How many times more process noise the fixes have shown to be needed.
    pub boost: f64,
    /// Since a fix last corrected it.
    pub unaided_seconds: f64,
    /// For how long the centripetal terms have contradicted the rate.
    pub contradicted_seconds: f64,
    /// For how long they have borne out its sign.
    pub sign_seconds: f64,
    /// The latest.
    pub reading: ProjectedReading,
    step: TransitionSum,
    /// The estimate at the step's start, and the integral of the readings since.
    step_start: Body,
    felt: ProjectedReading,
    signal: Denoiser,
    /// Integrals over the step: of the misfit of the centripetal terms, of the rate, and of time.
    surplus: (Vector6<f64>, Vector3<f64>, f64),
}

impl Filter {
    /// One that follows the rate alone, until it is given an `earth`.
    pub fn new(settings: &Settings, geometry: Geometry, bias_sd: f64) -> Self {
        let mut kalman = Kalman::new();
        kalman.reset(BIAS, bias_sd);
        Self {
            body: Body::default(),
            noise: Noise::of_channels(&geometry, settings.density),
            kalman,
            earth: None,
            geometry,
            method: settings.method,
            bias_sd,
            bias_walk: BIAS_WALK * settings.bias_sd,
            boost: 1.0,
            unaided_seconds: 0.0,
            contradicted_seconds: 0.0,
            sign_seconds: 0.0,
            reading: ProjectedReading::zeros(),
            step: TransitionSum::default(),
            step_start: Body::default(),
            felt: ProjectedReading::zeros(),
            signal: Denoiser::default(),
            surplus: Default::default(),
        }
    }

    /// Forgets position, velocity and attitude.
    pub fn drop_position(&mut self) {
        self.settle();
        self.earth = None;
        [POSITION, VELOCITY, ATTITUDE].into_iter().for_each(|it| self.kalman.reset(it, 0.0));
        self.kalman.reset(LATENCY, 0.0);
    }

    /// Goes on with other channels. What is known of the biases carries over where they overlap.
    pub fn change_geometry(&mut self, geometry: Geometry) {
        self.settle();
        let overlap = geometry.overlap(&self.geometry);
        let fresh = SMatrix::<f64, 12, 12>::identity() - overlap * overlap.transpose();
        self.body.bias = overlap * self.body.bias;
        self.kalman.transform(BIAS, &overlap);
        self.kalman.add_noise(BIAS, &(fresh * self.bias_sd.powi(2)));
        self.geometry = geometry;
    }

    pub fn predict(&mut self, interval: &Interval) {
        if self.step.seconds == 0.0 {
            self.step_start = self.body;
        }
        self.body.advance(&self.geometry, self.earth.as_ref(), interval, &mut self.step);
        self.reading = interval.to;
        self.felt += (interval.from + interval.to) * (interval.dt / 2.0);
        self.unaided_seconds += interval.dt;
    }

    /// Takes in the centripetal terms of the latest reading if it was `measured`, and ends a full step.
    pub fn sense(&mut self, dt: f64, measured: bool) {
        let misfit =
            spin::misfit(&self.geometry, &(self.reading - self.body.bias), &self.body.rate);
        if measured {
            let (misfits, rates, seconds) = self.surplus;
            self.surplus = (misfits + misfit * dt, rates + self.body.rate * dt, seconds + dt);
        }
        if self.step.is_full() {
            self.settle();
        }
    }

    /// Brings the covariance up to the estimate's time.
    pub fn settle(&mut self) {
        let (step, (misfit, rate, sensed)) =
            (std::mem::take(&mut self.step), std::mem::take(&mut self.surplus));
        let (dt, felt) = (step.seconds, std::mem::take(&mut self.felt));
        if dt == 0.0 {
            return;
        }
        let change = step.change();
        self.kalman.propagate(MOVING, DRIVING, &change);
        self.disturb(&(self.noise.motion * (self.boost * dt)));
        self.earth = self.earth.map(|_| LocalEarth::at(&self.body.kinematics.position));
        if self.method == Method::Son {
            return;
        }
        self.kalman.inflate(BIAS, self.bias_walk_variance() * dt);
        let signal = self.quietener()(&(felt / dt), dt);
        self.signal
            .follow(&self.geometry.sensed(&(felt / dt)), &(self.noise.motion.diagonal() / dt));
        if let Some(earth) = self.earth {
            let flow = self.step_start.flow(&self.geometry, &earth, &signal);
            self.follow_flow(&(flow + change.fixed_columns::<12>(0) * flow), &signal);
            self.kalman.inflate(POSITION, POSITION_WALK.powi(2) * dt);
            self.kalman.inflate(LATENCY, LATENCY_WALK.powi(2) * dt);
            // While errors are large, their products matter; the linear model leaves those out.
            let (tilt, all) = (self.kalman.variance(TILT), self.kalman.variance(ATTITUDE));
            let lasting = self.unaided_seconds.max(MANOEUVRE_SECONDS) * dt;
            self.kalman.inflate(VELOCITY, earth.gravity.powi(2) * tilt.sum() * all.sum() * lasting);
            self.kalman
                .inflate(ATTITUDE, all.sum() * self.kalman.variance(RATE).sum() * lasting / 4.0);
        }
        if self.geometry.senses_rate() && sensed > 0.0 {
            self.fuse_centripetal(&(misfit / sensed), &(rate / sensed), sensed);
        }
    }

    /// Per second.
    pub fn bias_walk_variance(&self) -> f64 {
        self.bias_walk.powi(2) * self.boost
    }

    /// Adds a covariance of the integrals of angular acceleration and specific force.
    pub fn disturb(&mut self, covariance: &SMatrix<f64, 6, 6>) {
        let mut spread = SMatrix::<f64, 9, 6>::zeros();
        spread.fixed_view_mut::<3, 3>(6, 0).copy_from(&Matrix3::identity());
        if self.earth.is_some() {
            let to_ned = self.body.kinematics.body_to_ned.to_rotation_matrix();
            spread.fixed_view_mut::<3, 3>(0, 3).copy_from(to_ned.matrix());
        }
        self.kalman.add_noise(NOISY, &(spread * covariance * spread.transpose()));
    }

    /// What more than six sensors measure of the products of rates, as a mean over `dt`.
    fn fuse_centripetal(&mut self, misfit: &Vector6<f64>, rate: &Vector3<f64>, dt: f64) {
        let by_products = self.geometry.surplus_by_products;
        let mut jacobian = SMatrix::<f64, 6, STATES>::zeros();
        RATE.set(&mut jacobian, &(by_products * products_by_rate(rate)));
        SURPLUS_BIAS.set(&mut jacobian, &SMatrix::identity());
        // The square of the rate's error is no white noise, so it must not average away.
        let square = self.kalman.variance(RATE).sum().powi(2) * MANOEUVRE_SECONDS;
        let variance = Vector6::from_fn(|row, _| {
            (self.noise.surplus * self.boost + by_products.row(row).norm_squared() * square) / dt
        });
        let observation = Observation { innovation: *misfit, jacobian, variance };
        let fused = self.kalman.update(&observation, GATE_SIGMAS).fused;
        self.judge_spin(fused, dt);
        self.correct();
    }

    /// Folds what the updates have found into the estimate.
    pub fn correct(&mut self) {
        let (earth, reading) = (self.earth.unwrap_or(LocalEarth::FLAT), self.reading);
        let flow = self.body.flow(&self.geometry, &earth, &reading);
        self.body.absorb(&self.kalman.take_error(), &earth);
        self.follow_flow(&flow, &reading);
    }

    /// In steady motion the latency cannot be told from a shift along the flow. The covariance
    /// holds that shift as `carried`, while noise and corrections have moved the estimate's own
    /// flow. If the two were left to differ, the difference would seem to reveal the latency.
    fn follow_flow(&mut self, carried: &SVector<f64, 12>, reading: &ProjectedReading) {
        let earth = self.earth.unwrap_or(LocalEarth::FLAT);
        let flow = self.body.flow(&self.geometry, &earth, reading);
        self.kalman.propagate(MOVING, LATENCY, &(flow - carried));
    }

    /// Takes the noise from a recent reading that is a mean over the given seconds.
    pub fn quietener(&self) -> impl Fn(&ProjectedReading, f64) -> ProjectedReading {
        |reading, seconds| {
            let (mut signal, sensed) = (self.signal, self.geometry.sensed(reading));
            let quiet = signal.follow(&sensed, &(self.noise.motion.diagonal() / seconds));
            reading + (self.geometry.reading_by_motion * (quiet - sensed)).fixed_resize(0.0)
        }
    }

    pub fn is_sound(&self) -> bool {
        let state = &self.body.kinematics;
        self.kalman.is_sound()
            && self.body.rate.norm() < MAX_SPIN
            && self.body.latency.abs() < GATE_SIGMAS * LATENCY_SD
            && self.body.bias.norm().is_finite()
            && state.position.latitude.abs() <= FRAC_PI_2
            && state.position.longitude.is_finite()
            && state.position.height.abs() < 1e7
            && state.velocity_ned.norm() < 2e4
            && state.body_to_ned.norm().is_finite()
    }
}
