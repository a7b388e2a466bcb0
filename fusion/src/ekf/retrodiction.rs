//! Lets a filter look back to the time of a late measurement (retrodiction: Bar-Shalom 2002).
//!
//! The strapdown runs the present estimate backwards through the recent steps, and the errors at
//! that time are expressed by the errors now. So the filter stays at the present, and redoes nothing.

use std::collections::VecDeque;

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::filter::Filter;
use super::observation::Observation;
use super::recalibration::Recalibration;
use super::state::{DRIVING, MOVING};
use super::transition;
use super::transition::Change;
use super::tuning::MAX_LATENCY;
use crate::mechanization::increment::{Increment, IncrementSum};
use crate::mechanization::strapdown::{Kinematics, advance};

/// The history covers the greatest latency, and a second more for the fix to arrive.
const KEPT_SECONDS: f64 = MAX_LATENCY + 1.0;

/// The raw increments of the recent steps, the newest first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ImuHistory(VecDeque<Increment>);

/// A filter's estimate of an earlier instant.
pub struct PastState {
    pub seconds_ago: f64,
    pub kinematics: Kinematics,
    /// The corrected angular rate, in body axes.
    pub rate: Vector3<f64>,
    pub acceleration_ned: Vector3<f64>,
    /// Φ − I from now back to then, summed over the steps between.
    change: Change,
}

impl PastState {
    /// Turns an observation of the errors at that instant into one of the errors now.
    pub fn refer_to_present<const M: usize>(&self, observation: &mut Observation<M>) {
        // The exponential of the summed first-order changes, to second order.
        let moving = observation.jacobian.fixed_columns::<MOVING>(0);
        let midway = moving + moving * self.change.fixed_columns::<MOVING>(0) / 2.0;
        observation.jacobian.fixed_columns_mut::<DRIVING>(0).gemm(1.0, &midway, &self.change, 1.0);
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

    /// How far back the history reaches.
    pub fn seconds(&self) -> f64 {
        self.0.iter().map(|step| step.dt).sum()
    }

    /// The mean specific force over the last second or so, in the body's present axes.
    pub fn mean_force(&self) -> Vector3<f64> {
        let mut sum = IncrementSum::default();
        self.0.iter().take(10).for_each(|step| sum.add(&step.reversed()));
        sum.velocity / sum.dt
    }

    /// The filter's estimate of this many seconds ago. Beyond either end of the history, the
    /// readings at that end are taken to hold.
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
        // Averaging over one more step on each side removes most vibration.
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
