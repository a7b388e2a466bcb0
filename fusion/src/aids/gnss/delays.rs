//! Keeps the fixes' latency, and the lag of their velocity, from growing certain too soon.
//!
//! Both are linear only over a fraction of a manoeuvre, and their priors are only guesses. So when
//! an estimate keeps moving further than its variance allows, that variance is raised.

use nalgebra::{Matrix1, Vector3};
use serde::{Deserialize, Serialize};

use super::velocity as gnss_velocity;
use super::velocity_check::MAX_INTERVAL;
use crate::ekf::filter::Filter;
use crate::ekf::retrodiction::PastState;
use crate::ekf::state::{LATENCY, POSITION, VELOCITY_LAG};

/// Stamps settle over the first seconds: a random walk, in s/√s, that dies away over this time.
const SETTLING: (f64, f64) = (0.01, 5.0);
/// Corrections are summed over this many seconds. Beyond this many sigmas, the sum is a drift.
const DRIFT: (f64, f64) = (20.0, 2.5);
/// A drift of up to this many seconds is the clocks'. A larger one shows a poor linearisation, and
/// may have as many times further to go as it is larger, up to this many.
const CLOCK_DRIFT: (f64, f64) = (0.02, 5.0);
/// No more variance than this, in s², is added at once.
const MAX_EXCESS: f64 = 1.0;

/// A large delay of the fixes, which fault isolation has found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Delay {
    /// Of the velocities, or of the positions where there are no velocities.
    pub total: f64,
    /// Whether whole fixes are late or only their velocities, if the positions have shown that.
    pub is_in_stamps: Option<bool>,
}

/// How an estimate has moved lately.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Drift {
    /// The estimate and its variance at the fix before.
    before: Option<(f64, f64)>,
    /// Fading sums of its corrections, and of the variance that they removed.
    corrections: f64,
    removed: f64,
}

impl Drift {
    /// The variance to add, if the estimate has moved further than its variance allowed.
    fn excess(&mut self, estimate: f64, variance: f64, seconds: f64) -> f64 {
        let (before, variance_before) = self.before.unwrap_or((estimate, variance));
        let kept = (-seconds / DRIFT.0).exp();
        self.corrections = self.corrections * kept + estimate - before;
        self.removed = self.removed * kept * kept + (variance_before - variance).max(0.0);
        let square = self.corrections.powi(2);
        let excess = match square > DRIFT.1.powi(2) * (self.removed + variance / 100.0) {
            true => {
                let to_go = (self.corrections.abs() / CLOCK_DRIFT.0).clamp(1.0, CLOCK_DRIFT.1);
                (square * to_go * to_go).min(MAX_EXCESS)
            }
            false => 0.0,
        };
        if excess > 0.0 {
            *self = Self::default();
        }
        self.before = Some((estimate, variance + excess));
        excess
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Delays {
    seconds: f64,
    /// Of the latency and of the lag.
    drifts: [Drift; 2],
    /// At the fix before: the sum of the manoeuvres, and the acceleration in its velocity's Jacobian.
    before: Option<(Vector3<f64>, Vector3<f64>)>,
}

impl Delays {
    /// To be called before each fix, which comes `seconds` after the one before.
    pub fn review(&mut self, filter: &mut Filter, seconds: f64) {
        self.seconds += seconds;
        let walk = SETTLING.0 * (-self.seconds / SETTLING.1).exp();
        filter.kalman.inflate(LATENCY, walk * walk * seconds.min(SETTLING.1));

        let errors = filter.aid_errors;
        let excess =
            self.drifts[0].excess(errors.latency, filter.kalman.variance(LATENCY).x, seconds);
        if excess > 0.0 {
            // The later the fixes are, the further the vehicle has gone beyond them.
            let velocity = filter.kinematics.velocity_ned;
            filter.kalman.propagate(POSITION, LATENCY, &-velocity);
            filter.kalman.inflate(LATENCY, excess);
            filter.kalman.propagate(POSITION, LATENCY, &velocity);
        }
        let variance = filter.kalman.variance(VELOCITY_LAG).x;
        filter
            .kalman
            .inflate(VELOCITY_LAG, self.drifts[1].excess(errors.velocity_lag, variance, seconds));
    }

    /// A fix's position and velocity agree with each other whatever their latency is. If the
    /// position's Jacobian were not the integral of the velocity's, they would seem to reveal it.
    /// So the covariance is moved by the difference. `past` is the instant of the position.
    pub fn reconcile(
        &mut self,
        filter: &mut Filter,
        past: &PastState,
        has_velocity: bool,
        seconds: f64,
    ) {
        let since = filter.kinematics.velocity_ned - past.kinematics.velocity_ned;
        let manoeuvres = filter.linearisation.manoeuvres_ned - since;
        let now =
            has_velocity.then(|| (manoeuvres, gnss_velocity::telling_acceleration(filter, past)));
        let before = std::mem::replace(&mut self.before, now);
        if let Some((before, now)) = before.zip(now).filter(|_| seconds < MAX_INTERVAL) {
            let difference = now.0 - before.0 - (before.1 + now.1) * (seconds / 2.0);
            // A larger difference is real: a gait, say, that is too quick for the fixes to follow.
            let most = filter.linearisation.acceleration.largest_error(seconds);
            let difference = difference.cap_magnitude(most);
            filter.kalman.propagate(POSITION, LATENCY, &difference);
        }
    }

    /// Starts a new filter from a known delay.
    pub fn start_from(&mut self, filter: &mut Filter, delay: Delay, has_velocity: bool) {
        let share = if has_velocity { delay.is_in_stamps.map_or(0.5, f64::from) } else { 1.0 };
        filter.aid_errors.latency = delay.total * share;
        filter.aid_errors.velocity_lag = delay.total * (1.0 - share);
        // The part that may be either is added to one and taken from the other.
        filter.kalman.propagate(LATENCY, VELOCITY_LAG, &Matrix1::identity());
        let unsure = delay.total.powi(2) * share * (1.0 - share);
        filter.kalman.inflate(VELOCITY_LAG, unsure + (delay.total / 10.0).powi(2));
        filter.kalman.propagate(LATENCY, VELOCITY_LAG, &-Matrix1::identity());
    }
}
