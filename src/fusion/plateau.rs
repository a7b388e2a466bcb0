//! An IMU's readings with their noise flattened away, for the filter's Jacobians.
//!
//! Given the noisy readings, a filter at rest would shrink the scale to quieten them, and would take
//! them for motion that shows the heading.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

/// A reading this many sigmas of noise from its plateau begins a new one.
const NOISE_SIGMAS: f64 = 4.0;

/// For each axis of a triad, the mean of the readings since they last moved.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Plateau {
    mean: Vector3<f64>,
    count: Vector3<f64>,
}

impl Plateau {
    pub fn follow(&mut self, reading: &Vector3<f64>, variance: &Vector3<f64>) -> Vector3<f64> {
        for axis in 0..3 {
            let offset = reading[axis] - self.mean[axis];
            let moved = offset * offset > NOISE_SIGMAS.powi(2) * variance[axis];
            self.count[axis] = if moved { 1.0 } else { self.count[axis] + 1.0 };
            self.mean[axis] += offset / self.count[axis];
        }
        self.mean
    }
}
