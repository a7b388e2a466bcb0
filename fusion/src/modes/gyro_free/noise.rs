//! Measures the noise and vibration in the readings. Each axis is measured separately, because
//! vibration along one says nothing about the others.

use nalgebra::{Matrix6, Vector6};
use serde::{Deserialize, Serialize};

use super::geometry::{Geometry, ProjectedReading};
use super::tuning::GAP_MIN_SLOPES;
use crate::mechanization::gaps::Variability;
use crate::tuning::MEMORY_SAMPLES;

/// The power spectral densities of the readings' white noise.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ProcessNoise {
    /// The density matrix of angular acceleration and specific force.
    pub motion: Matrix6<f64>,
    /// The density of each surplus reading.
    pub surplus: f64,
}

impl ProcessNoise {
    /// The noise that results if each channel has white noise of this `density`, in m/s² per √Hz.
    pub fn of_channels(geometry: &Geometry, density: f64) -> Self {
        let by_reading = geometry.motion_by_reading * density;
        Self { motion: by_reading * by_reading.transpose(), surplus: density * density }
    }
}

/// Running statistics of the readings. Its vectors hold the angular acceleration, the specific
/// force and the six surplus readings.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ArrayNoise {
    /// The latest vector, and its first and second differences.
    differences: [ProjectedReading; 3],
    /// The number of readings since the last interruption.
    streak: u32,
    /// How many readings `white` is the mean of.
    count: u32,
    /// The variance of the white noise in one reading. It is measured from third differences, which
    /// are nearly blind to smooth motion.
    white: ProjectedReading,
    /// How much the angular acceleration and the specific force vary.
    pub motion: Variability,
}

impl ArrayNoise {
    /// Marks a break in the readings, across which no difference is taken.
    pub fn interrupt(&mut self) {
        self.streak = 0;
    }

    /// Forgets the noise, which depends on the set of channels. The motion's statistics are kept.
    pub fn change_channels(&mut self) {
        *self = Self { motion: std::mem::take(&mut self.motion), ..Self::default() };
    }

    pub fn push(&mut self, geometry: &Geometry, reading: &ProjectedReading, interval: f64) {
        let (motion, mut all) = (geometry.sensed(reading), *reading);
        all.fixed_rows_mut::<6>(0).copy_from(&motion);
        let next = |newer: ProjectedReading, older: &mut ProjectedReading| {
            newer - std::mem::replace(older, newer)
        };
        let third = self.differences.iter_mut().fold(all, next);
        self.streak = self.streak.saturating_add(1);
        if self.streak > 3 {
            self.count = (self.count + 1).min(MEMORY_SAMPLES);
            // A third difference of white noise has 1 + 9 + 9 + 1 = 20 times its variance.
            self.white += (third.map(|it| it * it / 20.0) - self.white) / f64::from(self.count);
            self.motion.observe(&motion, &self.differences[1].fixed_rows::<6>(0).into(), interval);
        }
    }

    /// The largest noise variance among the surplus components of one reading.
    pub fn surplus_variance(&self) -> f64 {
        self.white.fixed_rows::<6>(6).max()
    }

    /// The noise `least`, raised on each axis where more has been measured.
    pub fn noise(&self, least: ProcessNoise, interval: f64) -> ProcessNoise {
        let excess = self.white.fixed_rows::<6>(0) * interval - least.motion.diagonal();
        ProcessNoise {
            motion: least.motion + Matrix6::from_diagonal(&excess.map(|it| it.max(0.0))),
            surplus: least.surplus.max(self.surplus_variance() * interval),
        }
    }

    /// The covariance of the integrals of angular acceleration and specific force over a gap of
    /// `seconds`, across which they changed by `step`.
    pub fn gap_covariance(&self, seconds: f64, step: &Vector6<f64>) -> Matrix6<f64> {
        Matrix6::from_diagonal(&self.motion.gap_variance(seconds, step, GAP_MIN_SLOPES))
    }
}
