//! Removes the noise from readings, for the special modes to evaluate their Jacobians at.
//!
//! A Jacobian that is evaluated at noisy readings takes the noise for motion. The filter then seems
//! to learn what only motion can show, such as a scale factor or a latency.

use nalgebra::Vector6;
use serde::{Deserialize, Serialize};

use crate::tuning::GATE_SIGMAS;

/// For each of six axes, the mean of the readings since they last moved beyond their noise.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Denoiser {
    mean: Vector6<f64>,
    count: Vector6<f64>,
}

impl Denoiser {
    /// Takes in a reading whose noise has this variance, and returns it without the noise.
    pub fn follow(&mut self, reading: &Vector6<f64>, variance: &Vector6<f64>) -> Vector6<f64> {
        for axis in 0..6 {
            let offset = reading[axis] - self.mean[axis];
            let moved = offset * offset > GATE_SIGMAS.powi(2) * variance[axis];
            self.count[axis] = if moved { 1.0 } else { self.count[axis] + 1.0 };
            self.mean[axis] += offset / self.count[axis];
        }
        self.mean
    }
}
