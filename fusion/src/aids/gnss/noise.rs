//! A receiver's errors, learned from its innovations.
//!
//! A stated sigma covers both white noise and a bias that wanders with the atmosphere and with
//! reflections. Only the noise averages out, so the bias is a Gauss-Markov state of the filter.
//! The innovations show how much is noise, and whether the stated sigmas are too small.

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::position as gnss_position;
use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::filter::Filter;
use crate::ekf::state::GNSS_BIAS;
use crate::measurement::GnssFix;
use crate::time::Monotonic;

/// The correlation time of the bias.
pub const BIAS_SECONDS: f64 = 60.0;
/// However white the errors look, this share of their variance is taken to be bias.
pub const LEAST_BIAS_SHARE: f64 = 0.2;
/// The noise is averaged over this many fixes, or this many seconds if that is longer.
const MEMORY: (f64, f64) = (20.0, 10.0);
/// No innovation counts for more than this many variances, so that a burst of outliers teaches little.
const MAX_SQUARE: f64 = 5.0;
/// A receiver whose noise has more than this many times the stated variance is rejected instead.
const MAX_SHARE: f64 = 100.0;

/// The aids whose noise is learned, with the least share of the stated variance that it may be.
/// No state holds a velocity's bias, so a velocity is never trusted more than the receiver says.
const AIDS: [(AidSource, f64); 4] = [
    (AidSource::GnssPosition, 0.02),
    (AidSource::GnssHeight, 0.02),
    (AidSource::GnssVelocity, 1.0),
    (AidSource::GnssClimb, 1.0),
];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ReceiverNoise {
    /// For each of `AIDS`, the log of the white noise's variance over the stated one.
    log_shares: [f64; 4],
    /// For each of them, the innovation before.
    innovations: [Vector3<f64>; 4],
    count: f64,
    /// Of the fix before.
    bias_sd: Option<Vector3<f64>>,
}

impl ReceiverNoise {
    fn shares(&self, first: usize) -> Vector3<f64> {
        let [level, vertical] = [first, first + 1].map(|aid| self.log_shares[aid].exp());
        Vector3::new(level, level, vertical)
    }

    /// The variance of the position's white noise, over the stated variance.
    pub fn position_shares(&self) -> Vector3<f64> {
        self.shares(0)
    }

    pub fn velocity_shares(&self) -> Vector3<f64> {
        self.shares(2)
    }

    /// The stated sigmas, or larger ones if the noise alone is larger.
    fn bias_sd(&self, fix: &GnssFix) -> Vector3<f64> {
        gnss_position::sd_ned(fix)
            .component_mul(&self.position_shares().map(|it| it.max(1.0).sqrt()))
    }

    /// Carries the bias on to a fix that comes `seconds` after the one before.
    pub fn predict_bias(&self, filter: &mut Filter, fix: &GnssFix, seconds: f64) {
        let (sd, before) = (self.bias_sd(fix), self.bias_sd.unwrap_or_default());
        let faded = (-seconds / BIAS_SECONDS).exp();
        // The bias shrinks with its sigma. When that grows, the added error is new.
        let kept = before.zip_map(&sd, |before, now| faded * (now / before).min(1.0));
        let added = sd.component_mul(&sd) - kept.component_mul(&before).map(|it| it * it);
        let shares = self.position_shares().map(|white| match self.bias_sd {
            Some(_) => (1.0 - white).max(LEAST_BIAS_SHARE),
            None => 1.0,
        });
        filter.aid_errors.gnss_bias_ned.component_mul_assign(&kept);
        filter.kalman.transform(GNSS_BIAS, &Matrix3::from_diagonal(&kept));
        filter.kalman.add_noise(GNSS_BIAS, &Matrix3::from_diagonal(&added.component_mul(&shares)));
    }

    /// Learns from how the leading filter fared with that fix.
    pub fn learn(&mut self, log: &AidLog, now: Monotonic, fix: &GnssFix, seconds: f64) {
        self.bias_sd = Some(self.bias_sd(fix));
        self.count += 1.0;
        let gain = 1.0 / (self.count / 2.0 + 2.0).min(MEMORY.0.max(MEMORY.1 / seconds));
        let states = self.log_shares.iter_mut().zip(&mut self.innovations);
        for ((log_share, before), (aid, least)) in states.zip(AIDS) {
            let Some(fared) =
                log.at(aid, now).filter(|_| fix.has_height || aid != AidSource::GnssHeight)
            else {
                continue;
            };
            let mean_square = |it: Vector3<f64>| {
                let squares =
                    it.iter().zip(fared.variance()).map(|(it, variance)| it * it / variance);
                squares.sum::<f64>() / fared.variance().len() as f64
            };
            // A large innovation that stays the same is an offset, and must not pass for noise.
            let change =
                mean_square(fared.innovation - std::mem::replace(before, fared.innovation));
            let square = mean_square(fared.innovation);
            let square = if square > MAX_SQUARE { (change / 2.0).min(MAX_SQUARE) } else { square };
            let step = gain * (square - 1.0);
            *log_share = (*log_share + step).clamp(least.ln(), MAX_SHARE.ln());
        }
    }
}
