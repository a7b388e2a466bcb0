//! Keeps the filter from learning anything from motion that may not have happened.
//!
//! At rest or in a steady cruise, some mixes of errors cannot be observed: tilt with accelerometer
//! bias, heading by itself, and latency with distance along the track. The estimate still moves,
//! because of noise, unknown biases and corrections. Jacobians that follow the estimate take that
//! movement for a manoeuvre, and the filter grows sure of what it cannot know (Huang, Mourikis and
//! Roumeliotis 2010).
//!
//! So each change of attitude and velocity is split in two. The manoeuvre is the part that the
//! IMU's errors cannot explain, and only it enters the Jacobians. For the other part, the covariance
//! moves with the estimate, as in an invariant filter (Barrau and Bonnabel 2023).

use nalgebra::{UnitQuaternion, Vector2, Vector3};
use serde::{Deserialize, Serialize};

use super::tuning::{DEAD_BAND_SECONDS, MANOEUVRE_SIGMAS};
use crate::mechanization::increment::Increment;
use crate::mechanization::strapdown::Kinematics;
use crate::mechanization::tuning::MAX_STEP_SECONDS;
use crate::tuning::{GATE_SIGMAS, MANOEUVRE_SECONDS, RECENT_SECONDS};

/// The part of the motion that is too large to be the IMU's error.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Manoeuvre {
    pub rate_ned: Vector3<f64>,
    pub acceleration_ned: Vector3<f64>,
}

/// How wrong an estimated rate or acceleration in NED may be.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct MotionError {
    /// The variance of its steady error, such as a bias.
    pub variance: Vector3<f64>,
    /// The variance that white noise adds to its integral in one second.
    pub noise: f64,
}

/// Shrinks a value towards zero by the part that may be its error. A value within the error becomes
/// zero, and a value far beyond it hardly changes (Breiman's non-negative garrote).
fn shrink(value: f64, variance: f64) -> f64 {
    let threshold = MANOEUVRE_SIGMAS * MANOEUVRE_SIGMAS * variance;
    if value * value > threshold { value - threshold / value } else { 0.0 }
}

impl MotionError {
    /// The part of a mean over this many seconds that is real motion.
    pub fn significant_part(&self, mean: &Vector3<f64>, seconds: f64) -> Vector3<f64> {
        mean.zip_map(&self.variance, |mean, variance| shrink(mean, variance + self.noise / seconds))
    }

    /// The largest part of the integral over this many seconds that can be put down to the IMU.
    pub fn largest_error(&self, seconds: f64) -> f64 {
        GATE_SIGMAS * (self.variance.max() + self.noise).sqrt() * seconds + self.dead_band()
    }

    fn dead_band(&self) -> f64 {
        (self.noise * DEAD_BAND_SECONDS).sqrt()
    }

    /// The part of one step's change that is real motion. `held` keeps what lies within the dead
    /// band. Noise cancels there, while a slow manoeuvre adds up and comes through.
    fn significant_change(
        &self,
        held: &mut Vector3<f64>,
        change: &Vector3<f64>,
        dt: f64,
    ) -> Vector3<f64> {
        let band = self.dead_band();
        Vector3::from_fn(|axis, _| {
            let (sum, variance) = (held[axis] + change[axis], self.variance[axis] * dt * dt);
            let beyond = (sum.abs() - band).max(MANOEUVRE_SIGMAS * variance.sqrt());
            let explained = beyond - shrink(beyond, variance);
            let left = sum - sum.min(explained).max(-explained);
            held[axis] = left.min(band).max(-band);
            left - held[axis]
        })
    }
}

/// The linearisation point: the attitude and the velocity that the covariance belongs to. Only
/// manoeuvres move it, until `Filter::relinearise` brings it to the estimate.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Linearisation {
    pub body_to_ned: UnitQuaternion<f64>,
    pub velocity_ned: Vector3<f64>,
    /// The estimate of the lever arm's error, in metres.
    pub lever_error: Vector3<f64>,
    /// The manoeuvre in the latest step.
    pub manoeuvre: Manoeuvre,
    /// The sum of all changes of velocity that were taken for manoeuvres, in m/s.
    pub manoeuvres_ned: Vector3<f64>,
    /// A fading sum of the sizes of those changes, in m/s.
    recent_manoeuvres: f64,
    /// A fading sum of the corrections of the tilt, in radians. If the aids keep undoing what the
    /// gyros measure, the gyros are wrong by that much.
    pub tilt_corrections: Vector2<f64>,
    pub rate_error: MotionError,
    pub acceleration_error: MotionError,
    /// The rotation and the change of velocity that have built up, but are still too small to count
    /// as a manoeuvre.
    held: [Vector3<f64>; 2],
}

impl Linearisation {
    pub fn at(body_to_ned: UnitQuaternion<f64>) -> Self {
        Self { body_to_ned, ..Self::default() }
    }

    /// Takes in a step of the estimate, and returns the manoeuvre in it.
    pub fn advance(
        &mut self,
        (from, to): (&Kinematics, &Kinematics),
        dt: f64,
        mut rate_error: MotionError,
        acceleration_error: MotionError,
    ) -> Manoeuvre {
        self.tilt_corrections *= RECENT_SECONDS / (RECENT_SECONDS + dt);
        let drift = self.tilt_corrections.push(0.0) / RECENT_SECONDS;
        rate_error.variance += drift.component_mul(&drift) / MANOEUVRE_SIGMAS.powi(2);
        (self.rate_error, self.acceleration_error) = (rate_error, acceleration_error);

        let rotation = (to.body_to_ned * from.body_to_ned.inverse()).scaled_axis();
        let rotation = rate_error.significant_change(&mut self.held[0], &rotation, dt);
        let change = to.velocity_ned - from.velocity_ned;
        let change = acceleration_error.significant_change(&mut self.held[1], &change, dt);
        self.body_to_ned = UnitQuaternion::from_scaled_axis(rotation) * self.body_to_ned;
        self.body_to_ned.renormalize_fast();
        self.velocity_ned += change;
        self.manoeuvres_ned += change;
        self.recent_manoeuvres =
            self.recent_manoeuvres * RECENT_SECONDS / (RECENT_SECONDS + dt) + change.norm();
        self.manoeuvre = Manoeuvre { rate_ned: rotation / dt, acceleration_ned: change / dt };
        self.manoeuvre
    }

    /// How clearly the body has lately changed its velocity, beyond the IMU's noise, from 0 to 1.
    pub fn activity(&self) -> f64 {
        let square = self.recent_manoeuvres.powi(2);
        square / (square + self.acceleration_error.noise * MANOEUVRE_SECONDS + f64::MIN_POSITIVE)
    }

    /// The part of a rate in NED, measured over one step, that is real motion.
    pub fn significant_rate(&self, rate_ned: &Vector3<f64>) -> Vector3<f64> {
        self.rate_error.significant_part(rate_ned, MAX_STEP_SECONDS)
    }

    /// The manoeuvre in one increment, judged without those before it.
    pub fn manoeuvre_in(
        &self,
        from: &Kinematics,
        corrected: &Increment,
        gravity: f64,
    ) -> Manoeuvre {
        let [rate, force] =
            [corrected.rotation, corrected.velocity].map(|it| from.body_to_ned * it / corrected.dt);
        let acceleration = force + Vector3::z() * gravity;
        Manoeuvre {
            rate_ned: self.significant_rate(&rate),
            acceleration_ned: self
                .acceleration_error
                .significant_part(&acceleration, MAX_STEP_SECONDS),
        }
    }

    /// Moves to this attitude, and returns the rotation from the old body axes to the new.
    /// Unless it has to be `exact`, it waits until the turn is large enough to be worth the work.
    pub fn follow(
        &mut self,
        body_to_ned: &UnitQuaternion<f64>,
        exact: bool,
    ) -> Option<UnitQuaternion<f64>> {
        let old_to_new = body_to_ned.inverse() * self.body_to_ned;
        (exact || 2.0 * old_to_new.imag().norm() > self.rate_error.dead_band() / 6.0).then(|| {
            self.body_to_ned = *body_to_ned;
            old_to_new
        })
    }
}
