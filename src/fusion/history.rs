//! Recent steps, through which a filter looks back to the time of a late measurement.
//!
//! The present estimate is run backwards, and the errors then are expressed by the errors now
//! (retrodiction: Bar-Shalom 2002). So the filter itself stays at the present, and nothing is redone.

use std::collections::VecDeque;

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::filter::Filter;
use super::increment::{Increment, Inertial};
use super::state::{DRIVING, Jacobian, MOVING};
use super::strapdown::{Kinematics, advance};
use super::transition::{self, Change};

const KEPT_SECONDS: f64 = 2.2;
/// Acceleration is averaged over this many steps on each side, to quieten vibration.
const SMOOTHING_STEPS: usize = 1;

/// Raw increments and their readings without noise, the newest first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct History(VecDeque<(Increment, Inertial)>);

/// A filter's estimate of an earlier instant.
pub struct Past {
    pub seconds_ago: f64,
    pub kinematics: Kinematics,
    pub rate: Vector3<f64>,
    pub acceleration_ned: Vector3<f64>,
    change: Change,
}

impl Past {
    /// Turns a Jacobian by the errors then into one by the errors now.
    pub fn by_present_errors<const M: usize>(&self, then: &Jacobian<M>) -> Jacobian<M> {
        // The exponential of the summed first-order changes, to second order.
        let moving = then.fixed_columns::<MOVING>(0);
        let midway = moving + moving * self.change.fixed_columns::<MOVING>(0) / 2.0;
        let mut now = *then;
        now.fixed_columns_mut::<DRIVING>(0).gemm(1.0, &midway, &self.change, 1.0);
        now
    }
}

impl History {
    pub fn push(&mut self, raw: Increment, signal: Inertial) {
        self.0.push_front((raw, signal));
        while self.0.len() > 1 && self.seconds() > KEPT_SECONDS {
            self.0.pop_back();
        }
    }

    pub fn seconds(&self) -> f64 {
        self.0.iter().map(|(step, _)| step.dt).sum()
    }

    /// Beyond either end of the history, the step at that end is taken to go on.
    pub fn look_back(&self, filter: &Filter, seconds_ago: f64) -> Past {
        let mut past = Past {
            seconds_ago,
            kinematics: filter.kinematics,
            rate: Vector3::zeros(),
            acceleration_ned: Vector3::zeros(),
            change: Change::zeros(),
        };
        let mut remaining = seconds_ago;
        for (index, (step, signal)) in self.0.iter().enumerate() {
            let last = remaining <= step.dt || index + 1 == self.0.len();
            let back =
                if last { Increment::steady(&step.mean(), -remaining) } else { step.reversed() };
            if back.dt != 0.0 {
                let (from, earth) = (past.kinematics, &filter.earth);
                let corrected = filter.sensor_errors.corrected(&back);
                transition::accumulate(&mut past.change, &from, signal, &corrected, filter);
                past.kinematics = advance(&from, &corrected, earth);
            }
            if last {
                past.rate = filter.sensor_errors.corrected(step).mean().gyro;
                let force = self.force_around(filter, index, step.dt / 2.0 - remaining);
                past.acceleration_ned =
                    past.kinematics.body_to_ned * force + Vector3::z() * filter.earth.gravity;
                break;
            }
            remaining -= step.dt;
        }
        past
    }

    /// The mean specific force near a step, in the body's axes `offset` seconds after its middle.
    fn force_around(&self, filter: &Filter, index: usize, offset: f64) -> Vector3<f64> {
        let reach = SMOOTHING_STEPS.min(index).min(self.0.len() - 1 - index);
        let mut sum = Vector3::zeros();
        for near in index - reach..=index + reach {
            let mean = filter.sensor_errors.corrected(&self.0[near].0).mean();
            let later = (index as f64 - near as f64) * self.0[near].0.dt - offset;
            sum += Increment::steady(&mean, later).end_to_start() * mean.accel;
        }
        sum / (2 * reach + 1) as f64
    }
}
