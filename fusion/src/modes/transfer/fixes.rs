//! GNSS aiding for a slave that has lost its master.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::filter::Filter;
use crate::aids::gnss::fix_monitor::{FixMonitor, Measured};
use crate::aids::gnss::queue::FixQueue;
use crate::ekf::filter::VELOCITY_LAG_SD;
use crate::measurement::GnssFix;
use crate::time::Monotonic;
use crate::tuning::SILENCE_SECONDS;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Fixes {
    pub queue: FixQueue,
    /// The lever arm from the master to the antenna, in the master's axes.
    pub antenna: Vector3<f64>,
    pub monitor: FixMonitor,
    last_fused: Option<Monotonic>,
}

impl Fixes {
    pub fn are_aiding(&self, now: Monotonic) -> bool {
        self.last_fused.is_some_and(|then| now.seconds_since(then) < SILENCE_SECONDS)
    }

    /// Forgets the fixes' history, when the master returns.
    pub fn reset(&mut self) {
        (self.last_fused, self.monitor) = Default::default();
    }

    /// Updates the filter, which must be at the fix's instant. `time_sd` is the sigma of that
    /// instant, in seconds.
    pub fn fuse(&mut self, filter: &mut Filter, fix: &GnssFix, time_sd: f64) {
        let prediction = filter.predict_master(&self.antenna);
        let state = &prediction.state;
        let mut position = Measured::position(fix, &fix.position.ned_from(&state.position));
        position.sd = position.sd.zip_map(&(state.velocity_ned * time_sd), f64::hypot);
        let mut velocity = Measured::velocity(fix, &state.velocity_ned);
        let lagging = prediction.acceleration_ned * time_sd.hypot(VELOCITY_LAG_SD);
        velocity.sd = velocity.sd.zip_map(&lagging, |sd, lag| {
            (sd * sd + lag * lag + prediction.unmodelled_velocity_variance).sqrt()
        });
        let observations =
            [position.observation(prediction.position), velocity.observation(prediction.velocity)];
        let (fitted, _) =
            self.monitor.fuse(&mut filter.kalman, fix, &state.velocity_ned, observations);
        let error = filter.kalman.take_error();
        filter.correct(&error);
        if fitted {
            self.last_fused = Some(filter.now.time);
            self.queue.counts.fused += 1;
        } else {
            self.queue.counts.rejected += 1;
        }
    }
}
