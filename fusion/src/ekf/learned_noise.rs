//! The variance of a sensor's noise, learned from its innovations.

use nalgebra::SVector;
use serde::{Deserialize, Serialize};

use super::kalman::InnovationTest;
use crate::tuning::MEMORY_SECONDS;

/// For a sensor with up to two components, whose error stays the same for a while.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct LearnedNoise {
    mean_squares: [f64; 2],
    least_sd: f64,
    correlation_seconds: f64,
    /// How many seconds of readings it has learned from.
    seconds: f64,
}

impl LearnedNoise {
    /// `sd` holds the sigma that it starts from, and the least that it may learn.
    pub fn new((first_sd, least_sd): (f64, f64), correlation_seconds: f64) -> Self {
        Self { mean_squares: [first_sd.powi(2); 2], least_sd, correlation_seconds, seconds: 0.0 }
    }

    /// The variance of one reading.
    pub fn of_reading<const M: usize>(&self) -> SVector<f64, M> {
        SVector::from_fn(|row, _| self.mean_squares[row] + self.least_sd.powi(2))
    }

    /// The variance for an update that stands for `seconds`. The updates within one correlation
    /// time share their information.
    pub fn of_update<const M: usize>(&self, seconds: f64) -> SVector<f64, M> {
        self.of_reading() * (self.correlation_seconds / seconds).max(1.0)
    }

    /// Learns from an observation that had this `variance`, by a step of expectation maximisation.
    pub fn learn(&mut self, test: &InnovationTest, variance: &[f64], seconds: f64) {
        // The starting value counts for one correlation time.
        self.seconds = (self.seconds + seconds).min(MEMORY_SECONDS);
        let gain = (seconds / (self.seconds + self.correlation_seconds)).min(0.5);
        for (row, mean_square) in self.mean_squares.iter_mut().enumerate().take(variance.len()) {
            // The rest of the innovation is the filter's own error, and says nothing of the sensor.
            let share = variance[row] / test.variance[row];
            let square = (test.innovation[row] * share).powi(2) + *mean_square * (1.0 - share);
            *mean_square += (square - *mean_square) * gain;
        }
    }
}
