//! Narrows the prior on the gyro's least known bias, once the other two have proved small
//! (empirical Bayes).
//!
//! The first prior must allow for an uncalibrated part, and the bias about the vertical is slow to
//! show. The narrowing is one observation z = u · b = 0, along the direction u that is least known.
//! It is a guess, and is taken back if the measurements contradict it.

use nalgebra::{Vector1, Vector3};
use serde::{Deserialize, Serialize};

use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::filter::Filter;
use crate::ekf::observation::Observation;
use crate::ekf::state::{GYRO_BIAS, HEADING};
use crate::mechanization::noise::Grade;
use crate::time::Monotonic;
use crate::tuning::FULL_WEIGHT_SIGMAS;

/// The third bias's sigma is this many times the size of the other two. Empirical.
const MARGIN: f64 = 2.5;
/// That sigma is at least this, in rad/s, and the other two biases must be known to a third of it.
/// Typical: 0.1 deg/s, a MEMS gyro that was calibrated at the factory.
const LEAST_SD: f64 = 2e-3;

const GYRO_CLASS: AidSource = AidSource::assumption("gyro_class", "rad/s", 4.0);

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub enum GyroClassGuess {
    #[default]
    Unknown,
    /// The bias along `direction` was given the sigma `sd`.
    Guessed { direction: Vector3<f64>, sd: f64, at: Monotonic },
    /// The guess was taken back or was not needed, and is not made again.
    Withdrawn,
}

impl GyroClassGuess {
    /// Makes the guess when it can be made, and afterwards checks it.
    pub fn update(&mut self, filter: &mut Filter, log: &mut AidLog, now: Monotonic) {
        let (covariance, bias) = (filter.kalman.covariance(GYRO_BIAS), filter.imu_errors.bias.gyro);
        match *self {
            Self::Unknown => *self = guess(filter, log, now).unwrap_or_default(),
            Self::Guessed { direction, sd, .. } => {
                let variance = direction.dot(&(covariance * direction));
                // If the guess is right, the estimate varies by what the measurements have taken
                // off its variance. Process noise hides some of that, so at least a tenth is allowed.
                let removed = (sd * sd - variance).max(sd * sd / 10.0);
                if direction.dot(&bias).abs() > FULL_WEIGHT_SIGMAS * removed.sqrt() {
                    self.withdraw(filter, now);
                }
            }
            Self::Withdrawn => {}
        }
    }

    /// Restores the bias's broad prior. It also widens the heading's sigma by the drift that such a
    /// bias could have caused since the guess, counting ten seconds at most.
    pub fn withdraw(&mut self, filter: &mut Filter, now: Monotonic) {
        if let Self::Guessed { direction, at, .. } = *self {
            let broad = Grade::Mems.gyro().bias;
            filter
                .kalman
                .add_noise(GYRO_BIAS, &(direction * direction.transpose() * broad.powi(2)));
            filter.kalman.inflate(HEADING, (broad * now.seconds_since(at).min(10.0)).powi(2));
            *self = Self::Withdrawn;
        }
    }
}

fn guess(filter: &mut Filter, log: &mut AidLog, now: Monotonic) -> Option<GyroClassGuess> {
    let (covariance, bias) = (filter.kalman.covariance(GYRO_BIAS), filter.imu_errors.bias.gyro);
    // Where one direction is much less known than the others, the largest column points along it.
    let weak = covariance.column(covariance.diagonal().imax()).try_normalize(0.0)?;
    let weak_variance = weak.dot(&(covariance * weak));
    let others_variance = covariance.trace() - weak_variance;
    if others_variance > 2.0 * (LEAST_SD / 3.0).powi(2) {
        return None;
    }
    let others_square = bias.cross(&weak).norm_squared() + others_variance;
    let variance = LEAST_SD.powi(2) + MARGIN.powi(2) * others_square / 2.0;
    if weak_variance < variance {
        return Some(GyroClassGuess::Withdrawn);
    }
    let mut observation = Observation::new(Vector1::new(-weak.dot(&bias)), Vector1::new(variance));
    observation.depends_on(GYRO_BIAS, &weak.transpose());
    let fused = log.fuse(GYRO_CLASS, &mut filter.kalman, &observation, now).fused;
    filter.correct();
    let guessed = GyroClassGuess::Guessed { direction: weak, sd: variance.sqrt(), at: now };
    Some(if fused { guessed } else { GyroClassGuess::Withdrawn })
}
