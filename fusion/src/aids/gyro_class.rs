//! If the two level gyros show little bias, the IMU is taken to be a good one, and the prior on the
//! vertical gyro's bias is narrowed (empirical Bayes).
//!
//! The first prior must allow for an uncalibrated part, and the bias about the vertical is slow to
//! show. The narrowing is one observation z = u · b = 0 along the direction u that is least known.
//! It is a guess, and is taken back if the measurements contradict it.

use nalgebra::{Vector1, Vector3};
use serde::{Deserialize, Serialize};

use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::filter::Filter;
use crate::ekf::kalman::FULL_WEIGHT_SIGMAS;
use crate::ekf::observation::Observation;
use crate::ekf::state::{GYRO_BIAS, HEADING, Jacobian};
use crate::mechanization::noise::Grade;
use crate::time::Monotonic;

/// The third bias's sigma is this many times the size of the other two.
const MARGIN: f64 = 2.5;
/// It is no less than this, in rad/s. The other two must be known to a third of that.
const LEAST_SD: f64 = 2e-3;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub enum GyroClass {
    #[default]
    Unknown,
    Guessed {
        direction: Vector3<f64>,
        sd: f64,
        at: Monotonic,
    },
    Withdrawn,
}

impl GyroClass {
    pub fn fuse(&mut self, filter: &mut Filter, log: &mut AidLog, now: Monotonic) {
        let (covariance, bias) = (filter.kalman.covariance(GYRO_BIAS), filter.imu_errors.bias.gyro);
        match *self {
            Self::Unknown => *self = guess(filter, log, now).unwrap_or_default(),
            Self::Guessed { direction, sd, .. } => {
                let variance = direction.dot(&(covariance * direction));
                // If the guess is right, the estimate varies by what the measurements have taken
                // off its variance. Process noise hides some of that, so a share is allowed for.
                let removed = (sd * sd - variance).max(sd * sd / 10.0);
                if direction.dot(&bias).abs() > FULL_WEIGHT_SIGMAS * removed.sqrt() {
                    self.withdraw(filter, now);
                }
            }
            Self::Withdrawn => {}
        }
    }

    /// Gives the bias its broad prior back, and the heading the drift that this allows.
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

fn guess(filter: &mut Filter, log: &mut AidLog, now: Monotonic) -> Option<GyroClass> {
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
        return Some(GyroClass::Withdrawn);
    }
    let mut jacobian = Jacobian::zeros();
    GYRO_BIAS.set(&mut jacobian, &weak.transpose());
    let innovation = Vector1::new(-weak.dot(&bias));
    let observation = Observation { innovation, jacobian, variance: Vector1::new(variance) };
    let fused = log.fuse(AidSource::GyroClass, filter, &observation, now).fused;
    filter.correct();
    let guessed = GyroClass::Guessed { direction: weak, sd: variance.sqrt(), at: now };
    Some(if fused { guessed } else { GyroClass::Withdrawn })
}
