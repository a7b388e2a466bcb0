//! A gyro's axes are alike: once two biases prove small, the third is taken to be small too.
//!
//! The prior must allow for an uncalibrated part, and the bias about the vertical is slow to show.
//! This narrows that prior for a better part, as one observation z = u · b = 0 along the direction u
//! that is least known (empirical Bayes).

use nalgebra::Vector1;

use super::{Aid, AidLog, Observation};
use crate::fusion::filter::Filter;
use crate::fusion::noise::Grade;
use crate::fusion::state::{GYRO_BIAS, Jacobian};
use crate::time::Monotonic;

/// Two directions must be known this well.
const KNOWN_SD: f64 = 7e-4;
/// The third's sigma is this many times their size, and no less than this.
const MARGIN: f64 = 2.5;
const LEAST_SD: f64 = 2e-3;

/// Does nothing before two directions are known, and nothing after it has been used.
pub fn fuse(filter: &mut Filter, log: &mut AidLog, time: Monotonic) {
    if log.latest(Aid::GyroClass).is_some() {
        return;
    }
    let (covariance, bias) = (filter.kalman.covariance(GYRO_BIAS), filter.sensor_errors.bias.gyro);
    // Where one direction is much less known than the others, the largest column points along it.
    let Some(weak) = covariance.column(covariance.diagonal().imax()).try_normalize(0.0) else {
        return;
    };
    let others_variance = covariance.trace() - weak.dot(&(covariance * weak));
    if others_variance > 2.0 * KNOWN_SD.powi(2) {
        return;
    }
    let others_square = bias.cross(&weak).norm_squared() + others_variance;
    let variance = LEAST_SD.powi(2) + MARGIN.powi(2) * others_square / 2.0;
    // The broad prior is already in the filter, and must not count twice.
    let added_information = (1.0 / variance - Grade::Mems.gyro().bias.powi(-2)).max(1.0);
    let mut jacobian = Jacobian::zeros();
    GYRO_BIAS.set(&mut jacobian, &weak.transpose());
    let observation = Observation {
        innovation: Vector1::new(-weak.dot(&bias)),
        jacobian,
        variance: Vector1::new(1.0 / added_information),
    };
    log.fuse(Aid::GyroClass, filter, &observation, time);
    filter.correct();
}
