//! Thins the updates of a motion constraint to about 10 Hz.

use serde::{Deserialize, Serialize};

use crate::mechanization::tuning::MAX_STEP_SECONDS;

/// Steps are shorter while the body turns fast, but a constraint has nothing more to say then.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct UpdateTimer {
    seconds: f64,
}

impl UpdateTimer {
    /// Counts a step of `dt`. If an update is due, returns the seconds that it stands for.
    pub fn tick(&mut self, dt: f64) -> Option<f64> {
        self.seconds += dt;
        (self.seconds >= 0.8 * MAX_STEP_SECONDS).then(|| std::mem::take(&mut self.seconds))
    }
}
