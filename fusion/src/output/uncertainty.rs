//! The reported uncertainty: which parts of a filter's state may be published, and with which sigmas.

use std::f64::consts::PI;

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::solution::{Biases, Estimate, Mode, ScalarEstimate, Solution};
use crate::earth::euler_by_rotation;
use crate::ekf::filter::Filter;
use crate::ekf::state::{ACCEL_BIAS, ATTITUDE, GYRO_BIAS, LATENCY, POSITION, VELOCITY};
use crate::mechanization::increment::ImuReading;
use crate::mechanization::strapdown::Kinematics;

/// The heading is published once its sigma is under the first of these, in radians, and until it is
/// over the second. Empirical: beyond that, its errors are far from normal.
const HEADING_SD_LIMITS: (f64, f64) = (0.3, 0.5);
/// The latency is published once motion has narrowed its sigma to this many seconds.
/// Derived: two thirds of its prior.
const LATENCY_SD_LIMIT: f64 = 0.1;

/// The uncertainty that a filter's covariance does not hold. The bank and the aids each add theirs.
#[derive(Clone, Copy, Debug, Default)]
pub struct ExtraVariance {
    /// In m², north, east and down.
    pub position_ned: Vector3<f64>,
    /// In (m/s)².
    pub velocity_ned: Vector3<f64>,
    /// These two are in rad².
    pub heading: f64,
    pub tilt: f64,
    pub dispute: Dispute,
    /// The position has been measured, and may be published.
    pub has_position: bool,
    /// The yaw counts from true or magnetic north.
    pub has_north: bool,
    /// Nothing has measured the position lately.
    pub is_coasting: bool,
}

/// What the receiver says that the filter does not believe yet.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dispute {
    /// The variances, in NED, that make the sigmas cover both explanations.
    pub position_variance: Vector3<f64>,
    pub velocity_variance: Vector3<f64>,
    /// A jump of the fixes that is published already, though the filter has not taken it up.
    pub shift_ned: Vector3<f64>,
    /// How many jumps the filter has taken up so far, horizontally and vertically.
    pub final_jumps: [u32; 2],
}

/// It is worked out after each step, and holds for the samples until the next.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Uncertainty {
    mode: Mode,
    pub heading_known: bool,
    /// The sigmas of the position and of the velocity, if those may be published.
    sd_ned: Option<(Vector3<f64>, Vector3<f64>)>,
    /// The step from the filter's position to the one that is published.
    shift_ned: Vector3<f64>,
    euler_sd: Vector3<f64>,
    bias_sd: ImuReading,
    /// The latency, if it may be published.
    latency: Option<ScalarEstimate>,
}

impl ExtraVariance {
    /// The covariance of the attitude's error in NED, with all that the filter leaves out.
    pub fn attitude_covariance(&self, filter: &Filter) -> Matrix3<f64> {
        // A magnetic heading is about as wrong as the tilt is, so it gets the same variance.
        let tilt = filter.unmodelled_tilt_sd().powi(2) + self.tilt;
        let mut covariance = filter.kalman.covariance(ATTITUDE) + Matrix3::identity() * tilt;
        covariance.m33 += self.heading;
        covariance
    }
}

impl Uncertainty {
    pub fn of(filter: &Filter, extra: &ExtraVariance, heading_was_known: bool) -> Self {
        let (kalman, attitude) = (&filter.kalman, extra.attitude_covariance(filter));
        let limit = if heading_was_known { HEADING_SD_LIMITS.1 } else { HEADING_SD_LIMITS.0 };
        let heading_known = extra.has_north && attitude.m33 < limit * limit;
        let by_rotation = euler_by_rotation(&filter.kinematics.body_to_ned);
        let euler_variance = (by_rotation * attitude).component_mul(&by_rotation).column_sum();
        let sd = |variance: Vector3<f64>| variance.map(|it| it.max(0.0).sqrt());
        let mut euler_sd = sd(euler_variance).map(|it| it.min(PI));
        if !heading_known {
            euler_sd.z = PI;
        }

        let latency_sd = kalman.variance(LATENCY).x.sqrt();
        let latency_known = extra.has_position && heading_known && latency_sd < LATENCY_SD_LIMIT;
        Self {
            mode: match (extra.has_position, heading_known) {
                (false, false) => Mode::Tilt,
                (false, true) => Mode::Attitude,
                _ if extra.is_coasting => Mode::Coasting,
                (true, false) => Mode::Aligning,
                (true, true) => Mode::Navigating,
            },
            heading_known,
            sd_ned: extra.has_position.then(|| {
                (
                    sd(kalman.variance(POSITION)
                        + extra.position_ned
                        + extra.dispute.position_variance),
                    sd(kalman.variance(VELOCITY)
                        + extra.velocity_ned
                        + extra.dispute.velocity_variance),
                )
            }),
            shift_ned: extra.dispute.shift_ned,
            euler_sd,
            bias_sd: ImuReading {
                gyro: sd(kalman.variance(GYRO_BIAS)),
                accel: sd(kalman.variance(ACCEL_BIAS)),
            },
            latency: latency_known
                .then_some(ScalarEstimate { value: filter.latency, sd: latency_sd }),
        }
    }

    /// For the smoother: the sigmas at a `share` of the way to a later node. The mode is never
    /// `Coasting`, because each sample keeps that from the forward pass.
    pub fn interpolated(&self, later: &Self, share: f64) -> Self {
        let sd_ned = self.sd_ned.map(|(position, velocity)| {
            let (later_position, later_velocity) = later.sd_ned.unwrap_or((position, velocity));
            (position.lerp(&later_position, share), velocity.lerp(&later_velocity, share))
        });
        let mode = match self.mode {
            Mode::Coasting if self.heading_known => Mode::Navigating,
            Mode::Coasting => Mode::Aligning,
            mode => mode,
        };
        Self { mode, sd_ned, euler_sd: self.euler_sd.lerp(&later.euler_sd, share), ..*self }
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// Fills in the parts of `state` that may be published, and takes the filter's bias off the rate.
    pub fn publish(&self, state: &Kinematics, filter: &Filter, solution: &mut Solution) {
        solution.mode = self.mode;
        let position = match self.shift_ned == Vector3::zeros() {
            true => state.position,
            false => filter.earth.moved(&state.position, &self.shift_ned),
        };
        solution.position = self.sd_ned.map(|(sd, _)| Estimate::new(position, sd));
        solution.velocity_ned = self.sd_ned.map(|(_, sd)| Estimate::new(state.velocity_ned, sd));
        solution.body_to_ned = Some(Estimate::new(state.body_to_ned, self.euler_sd));
        solution.heading_known = self.heading_known;
        solution.gnss_latency = self.latency;
        solution.set_bias(Biases { value: filter.imu_errors.bias, sd: Some(self.bias_sd) });
    }
}
