//! Keeps the filter from learning anything from motion that may not have happened.
//!
//! At rest or in a steady cruise, some mixes of errors cannot be observed: tilt with accelerometer
//! bias, heading by itself, and latency with distance along the track. The estimate still moves,
//! because of noise, unknown biases and corrections. Jacobians that follow it take that movement for
//! a manoeuvre, and the filter grows sure of what it cannot know (Huang, Mourikis and Roumeliotis 2010).
//!
//! So each change of attitude and velocity is split in two. The manoeuvre is the part that the
//! sensors' errors cannot explain, and only it enters the Jacobians. For the rest, the covariance
//! moves with the estimate, as in an invariant filter (Barrau and Bonnabel 2023).

use nalgebra::{UnitQuaternion, Vector2, Vector3};
use serde::{Deserialize, Serialize};

use crate::mechanization::downsampler::LONGEST_SECONDS;
use crate::mechanization::increment::Increment;
use crate::mechanization::strapdown::Kinematics;
use crate::tuning::{GATE_SIGMAS, MANOEUVRE_SECONDS, RECENT_SECONDS};

/// A rate or an acceleration within this many sigmas of zero may be the sensors' error.
const DOUBT_SIGMAS: f64 = 2.5;
/// Swings are taken for noise up to the size that the noise reaches in this many seconds.
pub const NOISE_SECONDS: f64 = 100.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Manoeuvre {
    pub rate_ned: Vector3<f64>,
    pub acceleration_ned: Vector3<f64>,
}

/// How wrong an estimated rate or acceleration in NED may be.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Doubt {
    /// Of its steady error.
    pub variance: Vector3<f64>,
    /// The variance that white noise adds to its integral in a second.
    pub noise: f64,
}

/// What is left of a value when the part that may be its error is taken off. The clearer the value
/// is, the less is taken (Breiman's garrote).
fn garrote(value: f64, variance: f64) -> f64 {
    let doubt = DOUBT_SIGMAS * DOUBT_SIGMAS * variance;
    if value * value > doubt { value - doubt / value } else { 0.0 }
}

impl Doubt {
    /// The part of a mean over so many seconds that is no error.
    pub fn beyond(&self, mean: &Vector3<f64>, seconds: f64) -> Vector3<f64> {
        mean.zip_map(&self.variance, |mean, variance| {
            garrote(mean, variance + self.noise / seconds)
        })
    }

    /// The most that can be taken off the integral over so many seconds as the sensors' error.
    pub fn largest_error(&self, seconds: f64) -> f64 {
        GATE_SIGMAS * (self.variance.max() + self.noise).sqrt() * seconds + self.dead_band()
    }

    fn dead_band(&self) -> f64 {
        (self.noise * NOISE_SECONDS).sqrt()
    }

    /// The part of a step's change that is no error. `held` keeps what is within the dead band, so
    /// that noise cancels there while a slow manoeuvre adds up and comes through.
    fn pass(&self, held: &mut Vector3<f64>, change: &Vector3<f64>, dt: f64) -> Vector3<f64> {
        let band = self.dead_band();
        Vector3::from_fn(|axis, _| {
            let (sum, variance) = (held[axis] + change[axis], self.variance[axis] * dt * dt);
            let beyond = (sum.abs() - band).max(DOUBT_SIGMAS * variance.sqrt());
            let explained = beyond - garrote(beyond, variance);
            let left = sum - sum.min(explained).max(-explained);
            held[axis] = left.min(band).max(-band);
            left - held[axis]
        })
    }
}

/// The attitude and velocity that the covariance belongs to. Only manoeuvres move them.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Linearisation {
    pub body_to_ned: UnitQuaternion<f64>,
    pub velocity_ned: Vector3<f64>,
    /// A car's mounting, as it was then.
    pub vehicle_to_body: Option<UnitQuaternion<f64>>,
    /// The sum of the changes of velocity that were taken for manoeuvres.
    pub manoeuvres_ned: Vector3<f64>,
    /// A fading sum of their sizes.
    recent_manoeuvres: f64,
    /// A fading sum. Where the aids keep undoing what the gyros say, the gyros are wrong by as much.
    pub tilt_corrections: Vector2<f64>,
    pub rate: Doubt,
    pub acceleration: Doubt,
    /// The rotation and the change of velocity that are within the dead bands.
    held: [Vector3<f64>; 2],
}

impl Linearisation {
    /// Takes in a step of the estimate, and returns the manoeuvre in it.
    pub fn advance(
        &mut self,
        (from, to): (&Kinematics, &Kinematics),
        dt: f64,
        mut rate: Doubt,
        acceleration: Doubt,
    ) -> Manoeuvre {
        self.tilt_corrections *= RECENT_SECONDS / (RECENT_SECONDS + dt);
        let drift = self.tilt_corrections.push(0.0) / RECENT_SECONDS;
        rate.variance += drift.component_mul(&drift) / DOUBT_SIGMAS.powi(2);
        (self.rate, self.acceleration) = (rate, acceleration);

        let rotation = (to.body_to_ned * from.body_to_ned.inverse()).scaled_axis();
        let rotation = rate.pass(&mut self.held[0], &rotation, dt);
        let change =
            acceleration.pass(&mut self.held[1], &(to.velocity_ned - from.velocity_ned), dt);
        self.body_to_ned = UnitQuaternion::from_scaled_axis(rotation) * self.body_to_ned;
        self.body_to_ned.renormalize_fast();
        self.velocity_ned += change;
        self.manoeuvres_ned += change;
        self.recent_manoeuvres =
            self.recent_manoeuvres * RECENT_SECONDS / (RECENT_SECONDS + dt) + change.norm();
        Manoeuvre { rate_ned: rotation / dt, acceleration_ned: change / dt }
    }

    /// From 0 to 1: how clearly the body has lately changed its velocity, beyond the IMU's noise.
    pub fn activity(&self) -> f64 {
        let square = self.recent_manoeuvres.powi(2);
        square / (square + self.acceleration.noise * MANOEUVRE_SECONDS + f64::MIN_POSITIVE)
    }

    /// The manoeuvre in an increment that is looked at by itself.
    pub fn manoeuvre_in(
        &self,
        from: &Kinematics,
        corrected: &Increment,
        gravity: f64,
    ) -> Manoeuvre {
        let [rate, force] =
            [corrected.rotation, corrected.velocity].map(|it| from.body_to_ned * it / corrected.dt);
        Manoeuvre {
            rate_ned: self.rate.beyond(&rate, LONGEST_SECONDS),
            acceleration_ned: self
                .acceleration
                .beyond(&(force + Vector3::z() * gravity), LONGEST_SECONDS),
        }
    }

    /// Moves to this attitude, and returns the rotation from the old body axes to the new.
    /// Unless it has to be `exact`, it waits until the move is large enough to be worth the work.
    pub fn follow(
        &mut self,
        body_to_ned: &UnitQuaternion<f64>,
        exact: bool,
    ) -> Option<UnitQuaternion<f64>> {
        let old_to_new = body_to_ned.inverse() * self.body_to_ned;
        (exact || 2.0 * old_to_new.imag().norm() > self.rate.dead_band() / 6.0).then(|| {
            self.body_to_ned = *body_to_ned;
            old_to_new
        })
    }
}
