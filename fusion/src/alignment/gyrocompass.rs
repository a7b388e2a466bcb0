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

use crate::aids::motion::zupt as standstill;
use crate::earth::EARTH_RATE;
use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::filter::Filter;
use crate::ekf::state::GYRO_BIAS;
use crate::mechanization::downsampler::FilterStep;
use crate::mechanization::increment::IncrementSum;
use crate::mechanization::noise::Grade;
use crate::time::Monotonic;

/// The fit is first made after this many seconds, and begins afresh after this many.
const SPAN_SECONDS: (f64, f64) = (15.0, 900.0);
/// It is made again whenever the span has grown by this factor.
const REFIT_GROWTH: f64 = 1.07;
/// The vehicle has left its place once it goes faster than this, in m/s.
const MOVING_SPEED: f64 = 1.0;
/// A gyro is good enough if its bias is under this share of the Earth's rate.
const MAX_BIAS_SHARE: f64 = 0.28;
/// The unseen bias's sigma is this many times the size of the two that are seen. If only one is
/// seen, that may be small by chance, and the margin is doubled.
const MARGIN: f64 = 1.8;
/// No gyro is taken to be better than this, in rad/s: 0.05 deg/h.
const LEAST_BIAS_SD: f64 = 2.5e-7;

/// Sums for fitting a quartic in time to the velocity and to the rotation since the span began.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Gyrocompass {
    sum: IncrementSum,
    /// Of the powers of time, by one another and by the six signals.
    normal: Matrix5<f64>,
    moments: SMatrix<f64, 5, 6>,
    fitted_seconds: f64,
}

/// The body's mean rate in inertial space. Vectors are in the body's present axes.
#[derive(Clone, Copy, Debug)]
pub struct SeenRate {
    horizontal: Vector3<f64>,
    up: Vector3<f64>,
    upward: f64,
    /// Of each horizontal component, and of the upward one, which includes any real swinging.
    pub variance: f64,
    upward_variance: f64,
}

impl Gyrocompass {
    /// Returns the rate whenever a new fit is due.
    pub fn push(&mut self, step: &FilterStep, filter: &Filter) -> Option<SeenRate> {
        let moves = filter.kinematics.velocity_ned.xy().norm() > MOVING_SPEED;
        if moves || step.unseen.is_some() || self.sum.dt > SPAN_SECONDS.1 {
            *self = Self::default();
            return None;
        }
        self.sum.add(&step.raw);
        let total = self.sum.total();
        let powers = Vector5::from_fn(|power, _| total.dt.powi(power as i32));
        let signals = SMatrix::<f64, 3, 2>::from_columns(&[total.velocity, total.rotation]);
        self.normal += powers * powers.transpose();
        self.moments += powers * SMatrix::<f64, 1, 6>::from_row_slice(signals.as_slice());
        if total.dt < SPAN_SECONDS.0.max(self.fitted_seconds * REFIT_GROWTH) {
            return None;
        }
        self.fitted_seconds = total.dt;
        self.fit()
    }

    fn fit(&self) -> Option<SeenRate> {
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

        // The factors are those by which an angle random walk puts less into the higher terms.
        let level = |term: Vector3<f64>| term.cross(&up).norm_squared() / 2.0;
        let noise = (7.9 * level(term(3, 0) - cone) + 26.5 * level(term(4, 0))) / 2.0;
        let swing = (4.2 * term(2, 1).dot(&up).powi(2) + 9.0 * term(3, 1).dot(&up).powi(2)) / 2.0;
        let to_present = self.sum.end_to_start.inverse();
        // The Earth's axis stands still in these axes, while up has moved on since the middle.
        let up_now = up + rate.cross(&up) * (self.sum.dt / 2.0);
        Some(SeenRate {
            horizontal: to_present * (rate - up_now * rate.dot(&up_now)),
            up: to_present * up_now,
            upward,
            variance: noise * (2.0 / (gravity * root[(2, 2)])).powi(2),
            upward_variance: swing / root[(1, 1)].powi(2),
        })
    }
}

impl SeenRate {
    /// The sigma of the gyro's bias, if that is small enough to find north by.
    pub fn bias_sd(&self, earth_rate_ned: &Vector3<f64>) -> Option<f64> {
        let level = (self.horizontal.norm() - earth_rate_ned.x).powi(2);
        let vertical = (self.upward + earth_rate_ned.z).powi(2);
        // The upward misfit counts as far as it stands clear of the vehicle's swinging.
        let scale = level + self.variance + LEAST_BIAS_SD.powi(2);
        let weight = (MARGIN.powi(2) * scale / self.upward_variance).min(1.0).powi(2);
        let misfit = (level + weight * vertical) / (1.0 + weight);
        let sd = (MARGIN * (2.0 - weight) * (misfit + self.variance).sqrt()).max(LEAST_BIAS_SD);
        (sd < MAX_BIAS_SHARE * earth_rate_ned.x).then_some(sd)
    }

    /// Turns the filter to north, and has it trust its gyro that far.
    pub fn align(&self, filter: &mut Filter, log: &mut AidLog, now: Monotonic, bias_sd: f64) {
        let north = filter.kinematics.body_to_ned * self.horizontal;
        filter.restart_heading(-north.y.atan2(north.x), 1.0);
        filter.imu_errors.bias.gyro = Vector3::zeros();
        filter.kalman.reset(GYRO_BIAS, bias_sd);
        let down = filter.kinematics.body_to_ned.inverse() * Vector3::z();
        let rate = self.horizontal + down * filter.earth.rate_ned.z;
        let variance = Vector3::repeat(self.variance + (LEAST_BIAS_SD / 10.0).powi(2));
        let observation = standstill::observe_rate(filter, &rate, variance);
        log.fuse(AidSource::Gyrocompass, filter, &observation, now);
        filter.correct();
    }

    /// With no position, moves what can be the Earth's rate out of the bias, into the filter's Earth.
    pub fn credit_the_earth(&self, filter: &mut Filter, grade: Grade) {
        let rate = self.horizontal + self.up * self.upward;
        let noise = self.variance.max(self.upward_variance).sqrt();
        let misfit = if grade == Grade::FibreOptic { 0.0 } else { rate.norm() - EARTH_RATE };
        if misfit.hypot(noise) < MAX_BIAS_SHARE * EARTH_RATE {
            let body_to_ned = filter.kinematics.body_to_ned;
            let rate_ned = body_to_ned * rate.cap_magnitude(EARTH_RATE);
            let change = rate_ned - std::mem::replace(&mut filter.earth.rate_ned, rate_ned);
            filter.imu_errors.bias.gyro -= body_to_ned.inverse() * change;
        }
    }
}
