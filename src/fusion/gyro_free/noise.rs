//! How much the readings shake, axis by axis: vibration along one says nothing of the others.

use nalgebra::{Matrix6, Vector3, Vector6};
use serde::{Deserialize, Serialize};

use super::geometry::{Geometry, Reading};

/// Averages reach back over about this long.
const MEMORY_SECONDS: f64 = 2.0;
const LONG_MEMORY_SECONDS: f64 = 30.0;
/// How fast even a calm body's angular acceleration and specific force may change, per second.
const LEAST_JERK: (f64, f64) = (0.2, 2.0);
/// A gap this long may hide the whole of the motion's variability.
const DECORRELATION_SECONDS: f64 = 0.1;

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
    differences: [Reading; 3],
    /// Readings in a row.
    streak: u32,
    seconds: f64,
    /// The variance of white noise in one reading, from third differences, which smooth motion hardly reaches.
    white: Reading,
    /// Of angular acceleration and specific force.
    pub mean: Vector6<f64>,
    variance: Vector6<f64>,
    /// A long mean of the angular acceleration, and over how long.
    pub mean_spin_up: (Vector3<f64>, f64),
}

impl Shaking {
    pub fn interrupt(&mut self) {
        self.streak = 0;
    }

    pub fn push(&mut self, geometry: &Geometry, reading: &Reading, interval: f64) {
        let (motion, mut all) = (geometry.motion_by_reading * reading.fixed_rows::<6>(0), *reading);
        all.fixed_rows_mut::<6>(0).copy_from(&motion);
        let next = |newer: Reading, older: &mut Reading| newer - std::mem::replace(older, newer);
        let third = self.differences.iter_mut().fold(all, next);
        self.streak = self.streak.saturating_add(1);
        if self.streak > 3 {
            self.seconds = (self.seconds + interval).min(MEMORY_SECONDS);
            let share = (interval / self.seconds).min(1.0);
            // 1 + 9 + 9 + 1 variances make that of a third difference.
            self.white += (third.map(|it| it * it / 20.0) - self.white) * share;
            let (mean, seconds) = &mut self.mean_spin_up;
            *seconds = (*seconds + interval).min(LONG_MEMORY_SECONDS);
            *mean += (motion.xyz() - *mean) * (interval / *seconds).min(1.0);
            let step = motion - self.mean;
            self.mean += step * share;
            self.variance += (step.component_mul(&(motion - self.mean)) - self.variance) * share;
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

    /// The covariance of the integrals of angular acceleration and force over unseen `seconds`.
    pub fn unseen(&self, seconds: f64) -> Matrix6<f64> {
        let hidden = (seconds / DECORRELATION_SECONDS).min(1.0).powi(2);
        Matrix6::from_diagonal(&Vector6::from_fn(|axis, _| {
            let jerk = if axis < 3 { LEAST_JERK.0 } else { LEAST_JERK.1 };
            (self.variance[axis] * hidden + (jerk * seconds / 4.0).powi(2)) * seconds * seconds
        }))
    }
}
