//! How much the readings shake, axis by axis: vibration along one says nothing of the others.

use nalgebra::{Matrix6, Vector6};
use serde::{Deserialize, Serialize};

use super::geometry::{Geometry, ProjectedReading};
use crate::mechanization::gaps::Variability;
use crate::tuning::MEMORY_SAMPLES;

/// How fast even a calm body's angular acceleration and specific force may change, per second.
const LEAST_JERK: [f64; 2] = [0.2, 2.0];

/// White noise, as densities squared.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Noise {
    /// Of angular acceleration and specific force.
    pub motion: Matrix6<f64>,
    /// Of each centripetal term.
    pub surplus: f64,
}

impl Noise {
    pub fn of_channels(geometry: &Geometry, density: f64) -> Self {
        let by_reading = geometry.motion_by_reading * density;
        Self { motion: by_reading * by_reading.transpose(), surplus: density * density }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Shaking {
    /// Angular acceleration, specific force and centripetal terms; and their first two differences.
    differences: [ProjectedReading; 3],
    /// Readings in a row.
    streak: u32,
    /// How many readings `white` is the mean of.
    count: u32,
    /// The variance of white noise in one reading, from third differences, which smooth motion hardly reaches.
    white: ProjectedReading,
    /// Of angular acceleration and specific force.
    pub motion: Variability,
}

impl Shaking {
    pub fn interrupt(&mut self) {
        self.streak = 0;
    }

    /// Forgets the noise, which belongs to one set of channels. The motion belongs to the body.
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
            // 1 + 9 + 9 + 1 variances make that of a third difference.
            self.white += (third.map(|it| it * it / 20.0) - self.white) / f64::from(self.count);
            self.motion.observe(&motion, &self.differences[1].fixed_rows::<6>(0).into(), interval);
        }
    }

    /// In one reading.
    pub fn surplus_variance(&self) -> f64 {
        self.white.fixed_rows::<6>(6).max()
    }

    /// `least`, raised wherever more is measured.
    pub fn noise(&self, least: Noise, interval: f64) -> Noise {
        let excess = self.white.fixed_rows::<6>(0) * interval - least.motion.diagonal();
        Noise {
            motion: least.motion + Matrix6::from_diagonal(&excess.map(|it| it.max(0.0))),
            surplus: least.surplus.max(self.surplus_variance() * interval),
        }
    }

    /// The covariance of the integrals of angular acceleration and force over unseen `seconds`,
    /// across which they changed by `step`.
    pub fn unseen(&self, seconds: f64, step: &Vector6<f64>) -> Matrix6<f64> {
        Matrix6::from_diagonal(&self.motion.unseen(seconds, step, LEAST_JERK))
    }
}
