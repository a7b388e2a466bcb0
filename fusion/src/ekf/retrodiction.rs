//! Recent steps, through which a filter looks back to the time of a late measurement.
//!
//! The present estimate is run backwards, and the errors then are expressed by the errors now
//! (retrodiction: Bar-Shalom 2002). So the filter itself stays at the present, and nothing is redone.

use std::collections::VecDeque;

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::filter::{Filter, MAX_LATENCY};
use super::recalibration::Recalibration;
use super::state::{DRIVING, Jacobian, MOVING};
use super::transition;
use super::transition::Change;
use crate::mechanization::increment::{Increment, IncrementSum};
use crate::mechanization::strapdown::{Kinematics, advance};

/// Long enough for the greatest latency, and a second more for the fix to arrive.
const KEPT_SECONDS: f64 = MAX_LATENCY + 1.0;

/// Raw increments, the newest first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ImuHistory(VecDeque<Increment>);

/// A filter's estimate of an earlier instant.
pub struct PastState {
    pub seconds_ago: f64,
    pub kinematics: Kinematics,
    pub rate: Vector3<f64>,
    pub acceleration_ned: Vector3<f64>,
    change: Change,
}

impl PastState {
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

impl ImuHistory {
    pub fn push(&mut self, raw: Increment) {
        self.0.push_front(raw);
        while self.0.len() > 1 && self.seconds() > KEPT_SECONDS {
            self.0.pop_back();
        }
    }

    pub fn recalibrate(&mut self, change: &Recalibration) {
        self.0.iter_mut().for_each(|step| *step = change.increment(step));
    }

    pub fn seconds(&self) -> f64 {
        self.0.iter().map(|step| step.dt).sum()
    }

    /// The mean specific force over the last second or so, in the body's present axes.
    pub fn mean_force(&self) -> Vector3<f64> {
        let mut sum = IncrementSum::default();
        self.0.iter().take(10).for_each(|step| sum.add(&step.reversed()));
        sum.velocity / sum.dt
    }

    /// Beyond either end of the history, the step at that end is taken to go on.
    pub fn look_back(&self, filter: &Filter, seconds_ago: f64) -> PastState {
        let mut past = PastState {
            seconds_ago,
            kinematics: filter.kinematics,
            rate: Vector3::zeros(),
            acceleration_ned: Vector3::zeros(),
            change: Change::zeros(),
        };
        let mut remaining = seconds_ago;
        for (index, step) in self.0.iter().enumerate() {
            let last = remaining <= step.dt || index + 1 == self.0.len();
            let back =
                if last { Increment::steady(&step.mean(), -remaining) } else { step.reversed() };
            if back.dt != 0.0 {
                let (from, earth) = (past.kinematics, &filter.earth);
                let corrected = filter.imu_errors.corrected(&back);
                let manoeuvre = filter.linearisation.manoeuvre_in(&from, &corrected, earth.gravity);
                transition::accumulate(&mut past.change, &from, &corrected, &manoeuvre, earth);
                past.kinematics = advance(&from, &corrected, earth);
            }
            if last {
                past.rate = filter.imu_errors.corrected(step).mean().gyro;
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
        // One step on each side quietens vibration.
        let later = index.min(1);
        let (mut sum, mut to_latest) = (IncrementSum::default(), UnitQuaternion::identity());
        let steps = self.0.iter().enumerate().skip(index - later).take(2 * later + 1);
        for (near, step) in steps {
            let step = filter.imu_errors.corrected(step);
            if near == index {
                let part = Increment::steady(&step.mean(), offset - step.dt / 2.0);
                to_latest = sum.end_to_start * part.end_to_start();
            }
            sum.add(&step.reversed());
        }
        to_latest.inverse() * sum.velocity / sum.dt
    }
}
