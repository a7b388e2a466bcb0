//! The error-state Kalman filter (Son et al. 2022, eq. 20 and 26): the propagation of the estimate
//! and its covariance, and the update with the centripetal terms.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Matrix3, SMatrix, SVector, Vector3, Vector6};
use serde::{Deserialize, Serialize};

use super::dynamics::*;
use super::geometry::{Geometry, ProjectedReading, products_by_rate};
use super::noise::ProcessNoise;
use super::tuning::{BIAS_WALK_SHARE, INITIAL_LATENCY_SD};
use super::{Method, Settings};
use crate::aids::gnss::noise::RECEIVER_BIAS;
use crate::earth::LocalEarth;
use crate::ekf::denoiser::Denoiser;
use crate::ekf::kalman::Kalman;
use crate::ekf::observation::Observation;
use crate::ekf::state::{ATTITUDE, POSITION, StateBlock, TILT, VELOCITY};
use crate::ekf::tuning::{LATENCY_WALK, POSITION_WALK};
use crate::tuning::{GATE_SIGMAS, MANOEUVRE_SECONDS};

/// A rate above this many rad/s means that the filter has diverged: no vehicle could survive it.
const MAX_SPIN: f64 = 3000.0;
/// The states that the sensors' noise drives: velocity, attitude and rate.
const NOISY: StateBlock<9> = POSITION.next();

/// Time integrals over one filter step, whose means are fused as one centripetal measurement.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct CentripetalSum {
    misfit: Vector6<f64>,
    rate: Vector3<f64>,
    seconds: f64,
}

/// The estimate, which is integrated at every reading, and its covariance, which is propagated once
/// per filter step.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Filter {
    pub nominal: NominalState,
    pub kalman: Kalman<STATES>,
    /// `None` while the filter has no position or attitude, and estimates only the rate.
    pub earth: Option<LocalEarth>,
    pub geometry: Geometry,
    method: Method,
    /// The prior sigma of each bias, in m/s².
    pub bias_sd: f64,
    bias_walk: f64,
    pub noise: ProcessNoise,
    /// The factor on the process noise's variance. It rises above 1 when the innovations show that
    /// the model is too confident.
    pub process_noise_scale: f64,
    /// The time since a fix last corrected position or velocity.
    pub unaided_seconds: f64,
    /// How long the centripetal terms have failed their gate.
    pub contradicted_seconds: f64,
    /// How long the centripetal terms have confirmed the rate's sign.
    pub sign_seconds: f64,
    /// The latest reading.
    pub reading: ProjectedReading,
    step: TransitionSum,
    /// The estimate at the start of the filter step.
    step_start: NominalState,
    /// The integral of the readings since then.
    reading_integral: ProjectedReading,
    denoiser: Denoiser,
    centripetal: CentripetalSum,
}

impl Filter {
    /// A filter that estimates only the rate and the biases, until it is given an `earth`.
    pub fn new(settings: &Settings, geometry: Geometry, bias_sd: f64) -> Self {
        let mut kalman = Kalman::new();
        kalman.reset(BIAS, bias_sd);
        Self {
            nominal: NominalState::default(),
            noise: ProcessNoise::of_channels(&geometry, settings.density),
            kalman,
            earth: None,
            geometry,
            method: settings.method,
            bias_sd,
            bias_walk: BIAS_WALK_SHARE * settings.bias_sd,
            process_noise_scale: 1.0,
            unaided_seconds: 0.0,
            contradicted_seconds: 0.0,
            sign_seconds: 0.0,
            reading: ProjectedReading::zeros(),
            step: TransitionSum::default(),
            step_start: NominalState::default(),
            reading_integral: ProjectedReading::zeros(),
            denoiser: Denoiser::default(),
            centripetal: CentripetalSum::default(),
        }
    }

    /// Drops position, velocity, attitude and latency, and goes on estimating the rate.
    pub fn drop_position(&mut self) {
        self.propagate_covariance();
        self.earth = None;
        [POSITION, VELOCITY, ATTITUDE].into_iter().for_each(|it| self.kalman.reset(it, 0.0));
        self.kalman.reset(LATENCY, 0.0);
        self.kalman.remove(RECEIVER_BIAS);
    }

    /// Switches to another set of channels. The bias estimates carry over as far as the two
    /// geometries overlap, and the rest start from the prior.
    pub fn change_geometry(&mut self, geometry: Geometry) {
        self.propagate_covariance();
        let overlap = geometry.overlap(&self.geometry);
        let fresh = SMatrix::<f64, 12, 12>::identity() - overlap * overlap.transpose();
        self.nominal.bias = overlap * self.nominal.bias;
        self.kalman.transform(BIAS, &overlap);
        self.kalman.add_noise(BIAS, &(fresh * self.bias_sd.powi(2)));
        self.geometry = geometry;
    }

    /// Integrates the estimate over one interval. The covariance follows at the end of the step.
    pub fn predict(&mut self, interval: &Interval) {
        if self.step.seconds == 0.0 {
            self.step_start = self.nominal;
        }
        self.nominal.advance(&self.geometry, self.earth.as_ref(), interval, &mut self.step);
        self.reading = interval.to;
        self.reading_integral += (interval.from + interval.to) * (interval.dt / 2.0);
        self.unaided_seconds += interval.dt;
    }

    /// Adds the latest reading's centripetal terms to the step, unless the reading was interpolated
    /// and not `measured`. Then propagates the covariance if the step is full.
    pub fn accumulate_centripetal(&mut self, dt: f64, measured: bool) {
        if measured {
            let reading = self.reading - self.nominal.bias;
            self.centripetal.misfit +=
                self.geometry.centripetal_misfit(&reading, &self.nominal.rate) * dt;
            self.centripetal.rate += self.nominal.rate * dt;
            self.centripetal.seconds += dt;
        }
        if self.step.is_full() {
            self.propagate_covariance();
        }
    }

    /// Ends the filter step: propagates the covariance to the estimate's time, and fuses the step's
    /// centripetal terms.
    pub fn propagate_covariance(&mut self) {
        let step = std::mem::take(&mut self.step);
        let CentripetalSum { misfit, rate, seconds: sensed } =
            std::mem::take(&mut self.centripetal);
        let (dt, reading_integral) = (step.seconds, std::mem::take(&mut self.reading_integral));
        if dt == 0.0 {
            return;
        }
        let change = step.change();
        self.kalman.propagate(MOVING, DRIVING, &change);
        self.add_motion_noise(&(self.noise.motion * (self.process_noise_scale * dt)));
        self.earth = self.earth.map(|_| LocalEarth::at(&self.nominal.kinematics.position));
        if self.method == Method::Son {
            return;
        }
        self.kalman.inflate(BIAS, self.bias_walk_variance() * dt);
        let signal = self.denoise()(&(reading_integral / dt), dt);
        self.denoiser.follow(
            &self.geometry.sensed(&(reading_integral / dt)),
            &(self.noise.motion.diagonal() / dt),
        );
        if let Some(earth) = self.earth {
            let derivative = self.step_start.derivative(&self.geometry, &earth, &signal);
            self.relinearise_latency(
                &(derivative + change.fixed_columns::<12>(0) * derivative),
                &signal,
            );
            self.kalman.inflate(POSITION, POSITION_WALK.powi(2) * dt);
            self.kalman.inflate(LATENCY, LATENCY_WALK.powi(2) * dt);
            // Products of large errors matter, but the linear model leaves them out. They are added
            // as process noise.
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

    /// The variance that each bias's random walk adds per second.
    pub fn bias_walk_variance(&self) -> f64 {
        self.bias_walk.powi(2) * self.process_noise_scale
    }

    /// Adds process noise, given as the covariance of the integrals of angular acceleration and
    /// specific force in body axes.
    pub fn add_motion_noise(&mut self, covariance: &SMatrix<f64, 6, 6>) {
        let mut noise_to_states = SMatrix::<f64, 9, 6>::zeros();
        noise_to_states.fixed_view_mut::<3, 3>(6, 0).copy_from(&Matrix3::identity());
        if self.earth.is_some() {
            let to_ned = self.nominal.kinematics.body_to_ned.to_rotation_matrix();
            noise_to_states.fixed_view_mut::<3, 3>(0, 3).copy_from(to_ned.matrix());
        }
        self.kalman.add_noise(NOISY, &(noise_to_states * covariance * noise_to_states.transpose()));
    }

    /// Fuses the surplus readings, which measure the products of rates when there are more than six
    /// sensors. `misfit` and `rate` are means over `dt` seconds.
    fn fuse_centripetal(&mut self, misfit: &Vector6<f64>, rate: &Vector3<f64>, dt: f64) {
        let by_products = self.geometry.surplus_by_products;
        let mut jacobian = SMatrix::<f64, 6, STATES>::zeros();
        RATE.set(&mut jacobian, &(by_products * products_by_rate(rate)));
        SURPLUS_BIAS.set(&mut jacobian, &SMatrix::identity());
        // The linear model leaves out the square of the rate's error. That error lasts for a whole
        // manoeuvre, so its variance is scaled up to stop it from averaging away.
        let square = self.kalman.variance(RATE).sum().powi(2) * MANOEUVRE_SECONDS;
        let variance = Vector6::from_fn(|row, _| {
            (self.noise.surplus * self.process_noise_scale
                + by_products.row(row).norm_squared() * square)
                / dt
        });
        let observation = Observation::with_jacobian(*misfit, jacobian, variance);
        let fused = self.kalman.update(&observation, GATE_SIGMAS).fused;
        self.judge_spin(fused, dt);
        self.correct();
    }

    /// Updates how long the centripetal terms have contradicted the estimated rate, and how long its
    /// sign has been observable. `fitted` says whether they agreed over the last `dt` seconds.
    fn judge_spin(&mut self, fitted: bool, dt: f64) {
        self.contradicted_seconds = if fitted { 0.0 } else { self.contradicted_seconds + dt };
        let gain = self.geometry.motion_by_reading.fixed_rows::<3>(0).norm();
        let noise_variance = self.noise.motion.diagonal().xyz().sum() / dt;
        let sd = ((gain * self.bias_sd).powi(2) + noise_variance).sqrt();
        let angular_acceleration = self.nominal.motion(&self.geometry, &self.reading)[0].norm();
        if !fitted || !self.spin_is_clear() {
            self.sign_seconds = 0.0;
        } else if self.earth.is_some() || angular_acceleration > GATE_SIGMAS * sd {
            self.sign_seconds += dt;
        }
    }

    /// Whether the estimated rate is significantly different from zero.
    pub fn spin_is_clear(&self) -> bool {
        self.nominal.rate.norm() > GATE_SIGMAS * self.kalman.variance(RATE).max().sqrt()
    }

    /// Applies the errors that the updates have found to the estimate.
    pub fn correct(&mut self) {
        let (earth, reading) = (self.earth.unwrap_or(LocalEarth::FLAT), self.reading);
        let derivative = self.nominal.derivative(&self.geometry, &earth, &reading);
        self.nominal.absorb(&self.kalman.take_error(), &earth);
        self.relinearise_latency(&derivative, &reading);
    }

    /// Keeps the latency unobservable in steady motion, where it has the same effect as a shift of
    /// the state along its time derivative. The covariance holds that direction as `carried`, but
    /// noise and corrections have since changed the estimate's derivative. If the two were left to
    /// differ, the filter would take the difference for information about the latency.
    fn relinearise_latency(&mut self, carried: &SVector<f64, 12>, reading: &ProjectedReading) {
        let earth = self.earth.unwrap_or(LocalEarth::FLAT);
        let derivative = self.nominal.derivative(&self.geometry, &earth, reading);
        self.kalman.propagate(MOVING, LATENCY, &(derivative - carried));
    }

    /// Returns a function that removes the noise from a recent reading. Its second argument is the
    /// number of seconds over which that reading is a mean.
    pub fn denoise(&self) -> impl Fn(&ProjectedReading, f64) -> ProjectedReading {
        |reading, seconds| {
            let (mut denoiser, sensed) = (self.denoiser, self.geometry.sensed(reading));
            let denoised = denoiser.follow(&sensed, &(self.noise.motion.diagonal() / seconds));
            reading + (self.geometry.reading_by_motion * (denoised - sensed)).fixed_resize(0.0)
        }
    }

    /// Whether the estimate is finite and physically possible.
    pub fn is_sound(&self) -> bool {
        let state = &self.nominal.kinematics;
        self.kalman.is_sound()
            && self.nominal.rate.norm() < MAX_SPIN
            && self.nominal.latency.abs() < GATE_SIGMAS * INITIAL_LATENCY_SD
            && self.nominal.bias.norm().is_finite()
            && state.position.latitude.abs() <= FRAC_PI_2
            && state.position.longitude.is_finite()
            && state.position.height.abs() < 1e7
            && state.velocity_ned.norm() < 2e4
            && state.body_to_ned.norm().is_finite()
    }
}
