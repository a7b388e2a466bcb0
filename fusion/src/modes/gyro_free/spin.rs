//! The rate from the centripetal terms alone, while there is no attitude.
//!
//! Those terms are the same for ω and −ω. Only a change of rate tells the two apart, because the
//! angular acceleration has a sign.

use nalgebra::{Matrix3, Vector3, Vector6};

use super::dynamics::RATE;
use super::filter::Filter;
use super::geometry::{Geometry, ProjectedReading, products, products_by_rate};
use crate::tuning::GATE_SIGMAS;

/// A first rate has a sigma of this many rad/s, plus this share of itself.
const START_SD: (f64, f64) = (1.0, 0.2);
const ITERATIONS: usize = 12;
/// A rate is given up once the centripetal terms have contradicted it for this long.
const PATIENCE_SECONDS: f64 = 0.2;
/// Its sign is shown once it has fitted for this long under a clear angular acceleration.
const SIGN_SECONDS: f64 = 0.5;

impl Filter {
    /// Starts the rate from a reading, and the one `dt` before it.
    pub fn start_spin(&mut self, earlier: &ProjectedReading, reading: &ProjectedReading, dt: f64) {
        let geometry = &self.geometry;
        let size = reading.fixed_rows::<6>(6).norm() / geometry.surplus_by_products.norm();
        let guesses = [Vector3::x(), Vector3::y(), Vector3::z(), Vector3::repeat(0.6)];
        let fits = guesses.map(|guess| fitted(geometry, reading, guess * size.sqrt()));
        let rate = least(fits, |rate| misfit(geometry, reading, rate).norm());
        self.body.rate = least([rate, -rate], |rate| {
            let before = rate - geometry.motion(reading, rate)[0] * dt;
            (misfit(geometry, earlier, &before) - misfit(geometry, reading, rate)).norm()
        });
        self.kalman.reset(RATE, START_SD.0 + START_SD.1 * rate.norm());
        self.reading = *reading;
    }

    /// Takes note of how the centripetal terms of `dt` fitted.
    pub fn judge_spin(&mut self, fitted: bool, dt: f64) {
        self.contradicted_seconds = if fitted { 0.0 } else { self.contradicted_seconds + dt };
        let gain = self.geometry.motion_by_reading.fixed_rows::<3>(0).norm();
        let shaking = self.noise.motion.diagonal().xyz().sum() / dt;
        let spin_up_sd = ((gain * self.bias_sd).powi(2) + shaking).sqrt();
        let spin_up = self.body.motion(&self.geometry, &self.reading)[0].norm();
        if !fitted || !self.spin_is_clear() {
            self.sign_seconds = 0.0;
        } else if self.earth.is_some() || spin_up > GATE_SIGMAS * spin_up_sd {
            self.sign_seconds += dt;
        }
    }

    fn spin_is_clear(&self) -> bool {
        self.body.rate.norm() > GATE_SIGMAS * self.kalman.variance(RATE).max().sqrt()
    }

    pub fn spin_is_known(&self) -> bool {
        self.sign_seconds > SIGN_SECONDS && self.spin_is_clear()
    }

    pub fn spin_is_lost(&self) -> bool {
        let vague =
            self.kalman.variance(RATE).max().sqrt() > 3.0 * START_SD.0 + self.body.rate.norm();
        self.contradicted_seconds > PATIENCE_SECONDS
            || vague
            || !self.is_sound()
            || !self.geometry.senses_rate()
    }
}

/// The centripetal terms of a reading, less those of a rate.
pub fn misfit(
    geometry: &Geometry,
    reading: &ProjectedReading,
    rate: &Vector3<f64>,
) -> Vector6<f64> {
    reading.fixed_rows::<6>(6) - geometry.surplus_by_products * products(rate)
}

/// By damped Gauss-Newton steps.
fn fitted(geometry: &Geometry, reading: &ProjectedReading, guess: Vector3<f64>) -> Vector3<f64> {
    (0..ITERATIONS).fold(guess, |rate, _| {
        let jacobian = geometry.surplus_by_products * products_by_rate(&rate);
        let normal = jacobian.tr_mul(&jacobian);
        let inverse = (normal + Matrix3::identity() * normal.trace() * 0.02).try_inverse();
        rate + inverse.unwrap_or_default() * jacobian.tr_mul(&misfit(geometry, reading, &rate))
    })
}

fn least<const N: usize>(
    rates: [Vector3<f64>; N],
    cost: impl Fn(&Vector3<f64>) -> f64,
) -> Vector3<f64> {
    rates.into_iter().min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or_default()
}
