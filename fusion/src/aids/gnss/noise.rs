//! A receiver's errors, learned from its innovations.
//!
//! A stated sigma covers both white noise and a bias that wanders with the atmosphere and with
//! reflections. Only the noise averages out, so the bias is a Gauss-Markov state of the filter.
//! The innovations show how much is noise, and whether the stated sigmas are too small.

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::sigmas::position_sd_ned;
use super::sources::{GNSS_CLIMB, GNSS_HEIGHT, GNSS_POSITION, GNSS_VELOCITY};
use super::tuning::{
    BIAS_SECONDS, LEAST_BIAS_SHARE, MAX_SQUARE_INNOVATION, NOISE_MEMORY, NOISE_SHARES,
};
use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::aid_states::AidState;
use crate::ekf::kalman::Kalman;
use crate::measurement::GnssFix;
use crate::time::Monotonic;

/// The wandering part of the fixes' error in position, in metres north, east and down.
pub const RECEIVER_BIAS: AidState<3> = AidState::new("receiver_bias");

/// The sources whose noise is learned, each with the least share of its stated variance that the
/// noise may have. No state holds a velocity's bias, so a velocity is never trusted more than stated.
const SOURCES: [(AidSource, f64); 4] = [
    (GNSS_POSITION, NOISE_SHARES.0),
    (GNSS_HEIGHT, NOISE_SHARES.0),
    (GNSS_VELOCITY, 1.0),
    (GNSS_CLIMB, 1.0),
];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ReceiverNoise {
    /// For each of `SOURCES`, the log of the white noise's variance over the stated variance.
    log_shares: [f64; 4],
    /// For each of `SOURCES`, the innovation of the previous fix.
    innovations: [Vector3<f64>; 4],
    /// How many fixes it has learned from.
    count: f64,
    /// The sigma of the bias at the previous fix.
    bias_sd: Option<Vector3<f64>>,
}

impl ReceiverNoise {
    fn shares(&self, first: usize) -> Vector3<f64> {
        let [horizontal, vertical] = [first, first + 1].map(|it| self.log_shares[it].exp());
        Vector3::new(horizontal, horizontal, vertical)
    }

    /// The variance of the position's white noise over the stated variance, north, east and down.
    pub fn position_shares(&self) -> Vector3<f64> {
        self.shares(0)
    }

    pub fn velocity_shares(&self) -> Vector3<f64> {
        self.shares(2)
    }

    /// The stated sigmas, or larger ones if the noise alone is larger.
    fn bias_sd(&self, fix: &GnssFix) -> Vector3<f64> {
        position_sd_ned(fix).component_mul(&self.position_shares().map(|it| it.max(1.0).sqrt()))
    }

    /// Propagates the bias to a fix that comes `seconds` after the one before.
    pub fn propagate_bias<const N: usize>(
        &self,
        kalman: &mut Kalman<N>,
        fix: &GnssFix,
        seconds: f64,
    ) {
        let (sd, before) = (self.bias_sd(fix), self.bias_sd.unwrap_or_default());
        let faded = (-seconds / BIAS_SECONDS).exp();
        // When the stated sigma shrinks, the bias shrinks with it. When it grows, the added error is new.
        let kept = before.zip_map(&sd, |before, now| faded * (now / before).min(1.0));
        let added = sd.component_mul(&sd) - kept.component_mul(&before).map(|it| it * it);
        let shares = self.position_shares().map(|white| match self.bias_sd {
            Some(_) => (1.0 - white).max(LEAST_BIAS_SHARE),
            None => 1.0,
        });
        kalman.set_estimate(RECEIVER_BIAS, &kalman.estimate(RECEIVER_BIAS).component_mul(&kept));
        kalman.transform(RECEIVER_BIAS, &Matrix3::from_diagonal(&kept));
        kalman.add_noise(RECEIVER_BIAS, &Matrix3::from_diagonal(&added.component_mul(&shares)));
    }

    /// Learns from how a fix fared in the leading filter. Each share moves towards the value at
    /// which the innovations have the variance that the filter expects.
    pub fn learn(&mut self, log: &AidLog, now: Monotonic, fix: &GnssFix, seconds: f64) {
        self.bias_sd = Some(self.bias_sd(fix));
        self.count += 1.0;
        let memory = NOISE_MEMORY.0.max(NOISE_MEMORY.1 / seconds);
        let gain = 1.0 / (self.count / 2.0 + 2.0).min(memory);
        let learned = self.log_shares.iter_mut().zip(&mut self.innovations);
        for ((log_share, before), (source, least)) in learned.zip(SOURCES) {
            let is_measured = fix.has_height || source != GNSS_HEIGHT;
            let Some(test) = log.at(source, now).filter(|_| is_measured) else { continue };
            let mean_square = |it: Vector3<f64>| {
                let squares =
                    it.iter().zip(test.variance()).map(|(it, variance)| it * it / variance);
                squares.sum::<f64>() / test.variance().len() as f64
            };
            // A large innovation that stays the same is an offset and no noise, so its change counts.
            let change = mean_square(test.innovation - std::mem::replace(before, test.innovation));
            let square = match mean_square(test.innovation) {
                large if large > MAX_SQUARE_INNOVATION => (change / 2.0).min(MAX_SQUARE_INNOVATION),
                usual => usual,
            };
            *log_share =
                (*log_share + gain * (square - 1.0)).clamp(least.ln(), NOISE_SHARES.1.ln());
        }
    }
}
