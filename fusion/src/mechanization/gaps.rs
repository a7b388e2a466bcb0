//! Detects gaps in a stream of samples, and estimates how much motion a gap may hide.
//!
//! A gap of T seconds is bridged by a straight line between the readings at its ends. The true
//! readings can leave that line only as fast as they have lately been changing, and only as far as
//! they have lately varied. So the error of their mean over the gap has the variance
//!
//! ```text
//! min(variance, (slope · T / 4)²) + step² / 12 + (least slope · T / 4)²
//! ```
//!
//! The variance and the slope are those of the recent readings. The step is the difference between
//! the gap's two ends, and may have come at any time in the gap. The least slope is assumed even of a
//! calm vehicle, and allows for a manoeuvre that begins and ends inside the gap.

use nalgebra::Vector6;
use serde::{Deserialize, Serialize};

use crate::tuning::{GAP_INTERVALS, MEMORY_SAMPLES, MEMORY_SECONDS};

/// A running mean of the interval between samples, against which gaps are detected.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Cadence {
    /// The usual interval in seconds, or zero until two samples have arrived.
    pub interval: f64,
    count: u32,
}

impl Cadence {
    pub fn observe(&mut self, dt: f64) {
        // Capping a gap stops it from distorting the mean, which still follows a lasting change of
        // sample rate.
        let dt = if self.is_gap(dt) { GAP_INTERVALS * self.interval } else { dt };
        self.count = (self.count + 1).min(MEMORY_SAMPLES / 10);
        self.interval += (dt - self.interval) / f64::from(self.count);
    }

    pub fn is_gap(&self, dt: f64) -> bool {
        self.count > 0 && dt > GAP_INTERVALS * self.interval
    }
}

/// Running statistics of how far and how fast the readings of six axes vary.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Variability {
    pub mean: Vector6<f64>,
    /// How far back the averages reach.
    pub seconds: f64,
    variance: Vector6<f64>,
    mean_square_slope: Vector6<f64>,
}

impl Variability {
    /// Updates the statistics with a reading. `step` is its change since the previous reading,
    /// which came `interval` seconds earlier.
    pub fn observe(&mut self, reading: &Vector6<f64>, step: &Vector6<f64>, interval: f64) {
        self.seconds = (self.seconds + interval).min(MEMORY_SECONDS);
        let (share, offset) = ((interval / self.seconds).min(1.0), reading - self.mean);
        self.mean += offset * share;
        self.variance += (offset.component_mul(&(reading - self.mean)) - self.variance) * share;
        let square_slope = step.map(|step| (step / interval).powi(2));
        self.mean_square_slope += (square_slope - self.mean_square_slope) * share;
    }

    /// The variance of the readings' integrals over a gap of `gap` seconds, across which they
    /// changed by `step`. `least_slopes` are the rates of change that even a calm vehicle may
    /// reach, for the first three axes and for the last three.
    pub fn gap_variance(
        &self,
        gap: f64,
        step: &Vector6<f64>,
        least_slopes: [f64; 2],
    ) -> Vector6<f64> {
        let reach = (gap / 4.0).powi(2);
        Vector6::from_fn(|axis, _| {
            let usual = self.variance[axis].min(self.mean_square_slope[axis] * reach);
            (usual + step[axis].powi(2) / 12.0 + least_slopes[axis / 3].powi(2) * reach) * gap * gap
        })
    }
}
