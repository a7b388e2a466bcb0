//! GNSS for a slave that has lost its master.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::filter::Filter;
use super::state::Observation;
use crate::fusion::aids::{gnss_position, gnss_velocity};
use crate::fusion::fix_queue::FixQueue;
use crate::fusion::state::{POSITION, VELOCITY};
use crate::measurement::GnssFix;
use crate::time::Monotonic;

const GATE_SIGMAS: f64 = 6.0;
/// A disagreement that lasts this long is the slave's fault.
const PATIENCE_SECONDS: f64 = 5.0;
/// Fixes aid the solution for this long.
const RECENT_SECONDS: f64 = 3.0;
/// Many receivers smooth their velocity, so that it lags by about this.
const VELOCITY_LAG_SD: f64 = 0.07;
/// The variance of a component that the fix lacks.
const UNMEASURED: f64 = 1e8;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Fixes {
    pub queue: FixQueue,
    /// From the master to the antenna, in the master's axes.
    pub antenna: Vector3<f64>,
    last_fused: Option<Monotonic>,
    /// Since when position and velocity have been rejected.
    rejected: [Option<Monotonic>; 2],
}

impl Fixes {
    pub fn are_aiding(&self, now: Monotonic) -> bool {
        self.last_fused.is_some_and(|then| now.seconds_since(then) < RECENT_SECONDS)
    }

    pub fn rest(&mut self) {
        (self.last_fused, self.rejected) = Default::default();
    }

    /// The filter must stand at the fix's instant, which is known to `time_sd`.
    pub fn fuse(&mut self, filter: &mut Filter, fix: &GnssFix, time_sd: f64) {
        let (view, now) = (filter.view(&self.antenna), filter.now.time);
        let with_lag = |sd: Vector3<f64>, rate: Vector3<f64>, lag: f64| {
            sd.zip_map(&rate, |sd, rate| sd * sd + (rate * lag).powi(2))
        };
        let position = Observation {
            innovation: fix.position.ned_from(&view.state.position),
            jacobian: view.position,
            variance: with_lag(gnss_position::sd_ned(fix), view.state.velocity_ned, time_sd),
        };
        let measured = fix.velocity_ne.unwrap_or_default().push(fix.velocity_down.unwrap_or(0.0));
        let lag = time_sd.hypot(VELOCITY_LAG_SD);
        let velocity = Observation {
            innovation: measured - view.state.velocity_ned,
            jacobian: view.velocity,
            variance: with_lag(gnss_velocity::sd_ned(fix), view.acceleration, lag)
                .add_scalar(view.velocity_left_out),
        };
        let (level, climb) = (fix.velocity_ne.is_some(), fix.velocity_down.is_some());
        let parts = [
            (only(position, [true, true, fix.has_height]), POSITION),
            (only(velocity, [level, level, climb]), VELOCITY),
        ];
        for ((observation, block), rejected) in parts.iter().zip(&mut self.rejected) {
            if rejected.is_some_and(|since| now.seconds_since(since) > PATIENCE_SECONDS) {
                filter.kalman.widen(*block, observation.innovation.norm_squared());
            }
            let fused = filter.kalman.update(observation, GATE_SIGMAS).fused;
            *rejected = (!fused).then(|| rejected.unwrap_or(now));
        }
        let error = filter.kalman.take_error();
        filter.correct(&error);
        if self.rejected[0].is_none() {
            self.last_fused = Some(now);
            self.queue.counts.fused += 1;
        } else {
            self.queue.counts.rejected += 1;
        }
    }
}

fn only(mut observation: Observation, measured: [bool; 3]) -> Observation {
    for axis in (0..3).filter(|&axis| !measured[axis]) {
        (observation.innovation[axis], observation.variance[axis]) = (0.0, UNMEASURED);
        observation.jacobian.row_mut(axis).fill(0.0);
    }
    observation
}
