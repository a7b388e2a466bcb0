//! Keeps the filter from growing certain too soon of the fixes' latency and of their velocity's lag.
//!
//! Both are linear only over a fraction of a manoeuvre, and their priors are only guesses. So when
//! an estimate keeps moving further than its variance allows, that variance is raised.

use nalgebra::{Matrix1, Vector1, Vector3};
use serde::{Deserialize, Serialize};

use super::tuning::{
    CLOCK_DRIFT, DELAY_DRIFT, LATENCY_SETTLING, MAX_FIX_INTERVAL, VELOCITY_LAG_SD,
};
use super::velocity::{VELOCITY_LAG, significant_acceleration};
use crate::ekf::filter::Filter;
use crate::ekf::retrodiction::PastState;
use crate::ekf::state::{LATENCY, POSITION};

/// A large delay of the fixes, which fault isolation has found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Delay {
    /// The delay of the velocities in seconds, or of the positions if there are no velocities.
    pub total: f64,
    /// True if whole fixes are late, and false if only their velocities are. `None` if the positions
    /// have not shown which.
    pub is_in_stamps: Option<bool>,
}

/// Adds the velocity's lag to a filter that is about to have its first fix, and starts both delays
/// from a `known` one.
pub fn start(filter: &mut Filter, known: Option<Delay>, has_velocity: bool) {
    let kalman = &mut filter.kalman;
    if !kalman.uses(VELOCITY_LAG) {
        kalman.reset(VELOCITY_LAG, VELOCITY_LAG_SD);
    }
    let Some(delay) = known else { return };
    let share = if has_velocity { delay.is_in_stamps.map_or(0.5, f64::from) } else { 1.0 };
    filter.latency = delay.total * share;
    kalman.set_estimate(VELOCITY_LAG, &Vector1::new(delay.total * (1.0 - share)));
    // The sum of the two is known better than either, so their new errors are opposite.
    kalman.propagate(LATENCY, VELOCITY_LAG, &Matrix1::identity());
    let unsure = delay.total.powi(2) * share * (1.0 - share);
    kalman.inflate(VELOCITY_LAG, unsure + (delay.total / 10.0).powi(2));
    kalman.propagate(LATENCY, VELOCITY_LAG, &-Matrix1::identity());
}

/// How the estimate of one delay has lately moved.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Drift {
    /// The estimate and its variance at the previous fix.
    before: Option<(f64, f64)>,
    /// Fading sums of its corrections, and of the variance that they removed.
    corrections: f64,
    removed: f64,
}

impl Drift {
    /// The variance to add, in s², if the estimate has moved further than its variance allowed.
    fn excess(&mut self, estimate: f64, variance: f64, seconds: f64) -> f64 {
        let ((memory_seconds, sigmas), (clock_drift, most_to_go)) = (DELAY_DRIFT, CLOCK_DRIFT);
        let (before, variance_before) = self.before.unwrap_or((estimate, variance));
        let kept = (-seconds / memory_seconds).exp();
        self.corrections = self.corrections * kept + estimate - before;
        self.removed = self.removed * kept * kept + (variance_before - variance).max(0.0);
        let (square, mut excess) = (self.corrections.powi(2), 0.0);
        if square > sigmas.powi(2) * (self.removed + variance / 100.0) {
            let to_go = (self.corrections.abs() / clock_drift).clamp(1.0, most_to_go);
            // More than a second at once would be far beyond what is linear.
            excess = (square * to_go * to_go).min(1.0);
            *self = Self::default();
        }
        self.before = Some((estimate, variance + excess));
        excess
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Delays {
    /// For how long there have been fixes.
    seconds: f64,
    latency: Drift,
    lag: Drift,
    /// At the previous fix: the sum of the manoeuvres, and the acceleration in the velocity's Jacobian.
    before: Option<(Vector3<f64>, Vector3<f64>)>,
}

impl Delays {
    /// Adds the delays' process noise. Call it before each fix, which comes `seconds` after the last.
    pub fn propagate(&mut self, filter: &mut Filter, seconds: f64) {
        self.seconds += seconds;
        let (kalman, (first_walk, settling_seconds)) = (&mut filter.kalman, LATENCY_SETTLING);
        let walk = first_walk * (-self.seconds / settling_seconds).exp();
        kalman.inflate(LATENCY, walk * walk * seconds.min(settling_seconds));

        let excess = self.latency.excess(filter.latency, kalman.variance(LATENCY).x, seconds);
        if excess > 0.0 {
            // The later the fixes are, the further the vehicle has gone beyond them. So the
            // position gains the same error, times the velocity.
            let velocity = filter.kinematics.velocity_ned;
            kalman.propagate(POSITION, LATENCY, &-velocity);
            kalman.inflate(LATENCY, excess);
            kalman.propagate(POSITION, LATENCY, &velocity);
        }
        let (lag, variance) = (kalman.estimate(VELOCITY_LAG).x, kalman.variance(VELOCITY_LAG).x);
        kalman.inflate(VELOCITY_LAG, self.lag.excess(lag, variance, seconds));
    }

    /// A fix's position and velocity agree with each other whatever their latency is. So the
    /// position's derivative by the latency must be the integral of the velocity's, or the two
    /// would seem to reveal the latency. This moves the covariance by the difference.
    /// `past` is the estimate at the instant of the position.
    pub fn reconcile(
        &mut self,
        filter: &mut Filter,
        past: &PastState,
        has_velocity: bool,
        seconds: f64,
    ) {
        let since = filter.kinematics.velocity_ned - past.kinematics.velocity_ned;
        let manoeuvres = filter.linearisation.manoeuvres_ned - since;
        let now = has_velocity.then(|| (manoeuvres, significant_acceleration(filter, past)));
        let before = std::mem::replace(&mut self.before, now);
        if let Some((before, now)) = before.zip(now).filter(|_| seconds < MAX_FIX_INTERVAL) {
            let difference = now.0 - before.0 - (before.1 + now.1) * (seconds / 2.0);
            // A difference beyond the IMU's errors is real, such as a gait too quick for the fixes.
            let most = filter.linearisation.acceleration_error.largest_error(seconds);
            filter.kalman.propagate(POSITION, LATENCY, &difference.cap_magnitude(most));
        }
    }
}
