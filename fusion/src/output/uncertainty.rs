//! What may be published of a filter's state, and with which sigmas. It holds for one step.

use std::f64::consts::PI;

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::solution::{Biases, Estimate, Mode, Solution};
use crate::aids::gnss::gate::Dispute;
use crate::earth::euler_by_rotation;
use crate::ekf::filter::Filter;
use crate::ekf::state::{ACCEL_BIAS, ATTITUDE, GYRO_BIAS, LATENCY, POSITION, VELOCITY};
use crate::mechanization::increment::ImuReading;
use crate::mechanization::strapdown::Kinematics;

/// The heading is known once its sigma is under the first, until it is over the second.
const HEADING_SD_LIMITS: (f64, f64) = (0.3, 0.5);
/// The latency is reported once motion has narrowed it to this.
const LATENCY_SD_LIMIT: f64 = 0.1;

/// What the filter's covariance does not hold.
#[derive(Clone, Copy, Debug, Default)]
pub struct ExtraVariance {
    /// Variances to add to position and velocity, once there are any.
    pub spread_ned: Option<(Vector3<f64>, Vector3<f64>)>,
    pub heading_spread: f64,
    /// For the tilt that a vehicle's acceleration may cause while there are no fixes.
    pub tilt_spread: f64,
    pub dispute: Dispute,
    /// The yaw counts from true or magnetic north.
    pub has_north: bool,
    pub coasting: bool,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Uncertainty {
    mode: Mode,
    pub heading_known: bool,
    /// Of position and velocity.
    sd_ned: Option<(Vector3<f64>, Vector3<f64>)>,
    /// From the filter's position to the one that is published.
    shift_ned: Vector3<f64>,
    euler_sd: Vector3<f64>,
    bias_sd: ImuReading,
    latency: Option<(f64, f64)>,
}

impl Uncertainty {
    pub fn of(filter: &Filter, allowances: &ExtraVariance, heading_was_known: bool) -> Self {
        let kalman = &filter.kalman;
        let mut attitude = kalman.covariance(ATTITUDE);
        // A magnetic heading depends on the tilt about as much as the tilt itself does.
        attitude +=
            Matrix3::identity() * (filter.unmodelled_tilt_sd().powi(2) + allowances.tilt_spread);
        attitude.m33 += allowances.heading_spread;
        let limit = if heading_was_known { HEADING_SD_LIMITS.1 } else { HEADING_SD_LIMITS.0 };
        let heading_known = allowances.has_north && attitude.m33 < limit * limit;
        let by_rotation = euler_by_rotation(&filter.kinematics.body_to_ned);
        let euler_variance = (by_rotation * attitude).component_mul(&by_rotation).column_sum();
        let sd = |variance: Vector3<f64>| variance.map(|it| it.max(0.0).sqrt());
        let mut euler_sd = sd(euler_variance).map(|it| it.min(PI));
        if !heading_known {
            euler_sd.z = PI;
        }

        let placed = allowances.spread_ned.is_some();
        let latency_sd = kalman.variance(LATENCY).x.sqrt();
        let latency_known = placed && heading_known && latency_sd < LATENCY_SD_LIMIT;
        Self {
            mode: match (placed, heading_known) {
                (false, false) => Mode::Tilt,
                (false, true) => Mode::Attitude,
                _ if allowances.coasting => Mode::Coasting,
                (true, false) => Mode::Aligning,
                (true, true) => Mode::Navigating,
            },
            heading_known,
            sd_ned: allowances.spread_ned.map(|(position, velocity)| {
                (
                    sd(kalman.variance(POSITION) + position + allowances.dispute.position),
                    sd(kalman.variance(VELOCITY) + velocity + allowances.dispute.velocity),
                )
            }),
            shift_ned: allowances.dispute.shift_ned,
            euler_sd,
            bias_sd: ImuReading {
                gyro: sd(kalman.variance(GYRO_BIAS)),
                accel: sd(kalman.variance(ACCEL_BIAS)),
            },
            latency: latency_known.then_some((filter.aid_errors.latency, latency_sd)),
        }
    }

    /// With its sigmas moved a `share` of the way to those of a later one.
    pub fn blended(&self, later: &Self, share: f64) -> Self {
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

    /// Fills in what is known of `state`, and takes the filter's bias off the rate.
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
