//! North from the Earth's rotation, found in inertial axes so that the vehicle may rock.
//!
//! In axes that the gyros hold still, gravity sweeps eastwards round a cone. The integral of the
//! specific force follows it, while rocking only adds a bounded velocity. A polynomial fitted to that
//! integral gives the Earth's rate, and its higher terms give the noise (Silson 2011).
//!
//! The rate's horizontal size and its vertical part are known from the latitude, so their misfits
//! are two of the gyro's biases. If those are small beside the Earth's rate, the third bias is taken
//! to be alike (empirical Bayes), and the rate points north.

use nalgebra::{Matrix5, SMatrix, Vector3, Vector5};
use serde::{Deserialize, Serialize};

use super::tuning::{
    BIAS_MARGIN, DEPARTURE_SPEED, FIT_SECONDS, LEAST_GYRO_BIAS_SD, MAX_BIAS_SHARE, REFIT_GROWTH,
};
use crate::earth::EARTH_RATE;
use crate::mechanization::downsampler::FilterStep;
use crate::mechanization::increment::IncrementSum;

/// Sums for fitting a quartic in time to the velocity and to the rotation since the span began.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct EarthRateFit {
    sum: IncrementSum,
    /// The sums of products of the powers of time with one another, and with the six signals.
    normal: Matrix5<f64>,
    moments: SMatrix<f64, 5, 6>,
    /// The length of the span at the latest fit.
    fitted_seconds: f64,
}

/// The body's mean rate in inertial space. Vectors are in the body's present axes.
#[derive(Clone, Copy, Debug)]
pub struct MeasuredEarthRate {
    pub horizontal: Vector3<f64>,
    /// The unit vector that points up, and the rate about it.
    pub up: Vector3<f64>,
    pub upward: f64,
    /// The variance of each horizontal component.
    pub variance: f64,
    /// The variance of the upward rate. It includes any real swinging of the vehicle.
    pub upward_variance: f64,
}

impl EarthRateFit {
    /// Takes in a step, and returns the rate whenever a new fit is due.
    pub fn push(
        &mut self,
        step: &FilterStep,
        velocity_ned: &Vector3<f64>,
    ) -> Option<MeasuredEarthRate> {
        let moves = velocity_ned.xy().norm() > DEPARTURE_SPEED;
        if moves || step.unseen.is_some() || self.sum.dt > FIT_SECONDS.end {
            *self = Self::default();
            return None;
        }
        self.sum.add(&step.raw);
        let total = self.sum.total();
        let powers = Vector5::from_fn(|power, _| total.dt.powi(power as i32));
        let signals = SMatrix::<f64, 3, 2>::from_columns(&[total.velocity, total.rotation]);
        self.normal += powers * powers.transpose();
        self.moments += powers * SMatrix::<f64, 1, 6>::from_row_slice(signals.as_slice());
        if total.dt < FIT_SECONDS.start.max(self.fitted_seconds * REFIT_GROWTH) {
            return None;
        }
        self.fitted_seconds = total.dt;
        self.fit()
    }

    fn fit(&self) -> Option<MeasuredEarthRate> {
        // With the normal matrix as L Lᵀ, L⁻¹ gives the coefficients of orthonormal polynomials.
        let root = self.normal.cholesky()?.unpack();
        let terms = root.solve_lower_triangular(&self.moments)?;
        let term = |degree, signal: usize| terms.fixed_view::<1, 3>(degree, 3 * signal).transpose();
        let derivative = |degree, signal| term(degree, signal) / root[(degree, degree)];

        // Each orthonormal term gives a derivative at the middle of the span.
        let (up, gravity) = (derivative(1, 0).try_normalize(0.0)?, derivative(1, 0).norm());
        let horizontal = up.cross(&derivative(2, 0)) * (2.0 / gravity);
        let upward = derivative(1, 1).dot(&up);
        let rate = horizontal + up * upward.clamp(-EARTH_RATE, EARTH_RATE);
        let cone = rate.cross(&rate.cross(&up)) * (gravity / 6.0 * root[(3, 3)]);

        // The higher terms hold only noise. An angle random walk puts less into them than into the
        // terms that give the rate, and these factors make up for that.
        let level = |term: Vector3<f64>| term.cross(&up).norm_squared() / 2.0;
        let noise = (7.9 * level(term(3, 0) - cone) + 26.5 * level(term(4, 0))) / 2.0;
        let swing = (4.2 * term(2, 1).dot(&up).powi(2) + 9.0 * term(3, 1).dot(&up).powi(2)) / 2.0;
        let to_present = self.sum.end_to_start.inverse();
        // In these axes the Earth's axis stands still, while the vertical has moved since the span's middle.
        let up_now = up + rate.cross(&up) * (self.sum.dt / 2.0);
        Some(MeasuredEarthRate {
            horizontal: to_present * (rate - up_now * rate.dot(&up_now)),
            up: to_present * up_now,
            upward,
            variance: noise * (2.0 / (gravity * root[(2, 2)])).powi(2),
            upward_variance: swing / root[(1, 1)].powi(2),
        })
    }
}

impl MeasuredEarthRate {
    /// The sigma of the gyro's bias, if that is small enough to find north by.
    pub fn bias_sd(&self, earth_rate_ned: &Vector3<f64>) -> Option<f64> {
        let level = (self.horizontal.norm() - earth_rate_ned.x).powi(2);
        let vertical = (self.upward + earth_rate_ned.z).powi(2);
        // The upward misfit counts only as far as it stands clear of the vehicle's swinging. Without
        // it, the one misfit that is left may be small by chance, so the margin doubles.
        let scale = level + self.variance + LEAST_GYRO_BIAS_SD.powi(2);
        let weight = (BIAS_MARGIN.powi(2) * scale / self.upward_variance).min(1.0).powi(2);
        let misfit = (level + weight * vertical) / (1.0 + weight);
        let sd = (BIAS_MARGIN * (2.0 - weight) * (misfit + self.variance).sqrt())
            .max(LEAST_GYRO_BIAS_SD);
        (sd < MAX_BIAS_SHARE * earth_rate_ned.x).then_some(sd)
    }
}
