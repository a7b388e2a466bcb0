//! Finds the angular rate from the centripetal terms alone, while the filter has no attitude.
//!
//! Those terms are the same for ω and −ω. Only a change of rate tells the two apart, because the
//! angular acceleration has a sign.

use nalgebra::{Matrix3, Vector3};

use super::dynamics::RATE;
use super::filter::Filter;
use super::geometry::{Geometry, ProjectedReading, products_by_rate};
use super::tuning::{
    INITIAL_SPIN_SD, SPIN_FIT_ITERATIONS, SPIN_SIGN_SECONDS, SPIN_TIMEOUT_SECONDS,
};

impl Filter {
    /// Initialises the rate from a reading, by fitting from several starting directions. The
    /// `earlier` reading, from `dt` seconds before, decides the sign.
    pub fn start_spin(&mut self, earlier: &ProjectedReading, reading: &ProjectedReading, dt: f64) {
        let geometry = &self.geometry;
        let size = reading.fixed_rows::<6>(6).norm() / geometry.surplus_by_products.norm();
        let guesses = [Vector3::x(), Vector3::y(), Vector3::z(), Vector3::repeat(0.6)];
        let fits = guesses.map(|guess| fitted(geometry, reading, guess * size.sqrt()));
        let rate = least(fits, |rate| geometry.centripetal_misfit(reading, rate).norm());
        self.nominal.rate = least([rate, -rate], |rate| {
            let before = rate - geometry.motion(reading, rate)[0] * dt;
            (geometry.centripetal_misfit(earlier, &before)
                - geometry.centripetal_misfit(reading, rate))
            .norm()
        });
        self.kalman.reset(RATE, INITIAL_SPIN_SD.0 + INITIAL_SPIN_SD.1 * rate.norm());
        self.reading = *reading;
    }

    /// Whether both the size and the sign of the rate are established.
    pub fn spin_is_known(&self) -> bool {
        self.sign_seconds > SPIN_SIGN_SECONDS && self.spin_is_clear()
    }

    /// Whether a filter that estimates only the rate should be dropped.
    pub fn spin_is_lost(&self) -> bool {
        let vague = self.kalman.variance(RATE).max().sqrt()
            > 3.0 * INITIAL_SPIN_SD.0 + self.nominal.rate.norm();
        self.contradicted_seconds > SPIN_TIMEOUT_SECONDS
            || vague
            || !self.is_sound()
            || !self.geometry.senses_rate()
    }
}

/// Fits a rate to the reading's centripetal terms, by damped Gauss-Newton steps from `guess`.
fn fitted(geometry: &Geometry, reading: &ProjectedReading, guess: Vector3<f64>) -> Vector3<f64> {
    (0..SPIN_FIT_ITERATIONS).fold(guess, |rate, _| {
        let jacobian = geometry.surplus_by_products * products_by_rate(&rate);
        let normal = jacobian.tr_mul(&jacobian);
        let inverse = (normal + Matrix3::identity() * normal.trace() * 0.02).try_inverse();
        rate + inverse.unwrap_or_default()
            * jacobian.tr_mul(&geometry.centripetal_misfit(reading, &rate))
    })
}

/// The rate with the lowest cost.
fn least<const N: usize>(
    rates: [Vector3<f64>; N],
    cost: impl Fn(&Vector3<f64>) -> f64,
) -> Vector3<f64> {
    rates.into_iter().min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or_default()
}
