//! What holds the tilt without GNSS: velocity stays near its mean, so z = v = 0, loosely.
//!
//! A hand's accelerations integrate to a bounded velocity; a tilt's do not. How loosely follows the
//! velocities seen, so the tilt is firm at rest and rides on the gyros through hard motion.

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::filter::Filter;
use crate::ekf::observation::Observation;
use crate::ekf::state::{Jacobian, TILT, VELOCITY};
use crate::mechanization::downsampler::FilterStep;
use crate::tuning::RECENT_SECONDS;

const FIRST_MEAN_SQUARE_SPEED: f64 = 0.1;
/// The mean square speed follows a rise quickly and a fall slowly.
const RISE_SECONDS: f64 = 0.3;
const FALL_SECONDS: f64 = 3.0;
/// How long a swing of velocity lasts.
const CORRELATION_SECONDS: f64 = 0.6;
/// The share of the mean square speed by which the mean wanders.
const WANDER_PER_SECOND: f64 = 0.01;
/// In m/s per √Hz.
const LEAST_DENSITY: f64 = 0.05;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BoundedMotion {
    mean_square_speed: f64,
    /// The velocity, averaged over more than a hand's swing.
    lasting_velocity: Vector3<f64>,
    /// How many times too much the filter has lately trusted this aid, because of that velocity.
    overconfidence: f64,
}

impl Default for BoundedMotion {
    fn default() -> Self {
        Self {
            mean_square_speed: FIRST_MEAN_SQUARE_SPEED,
            lasting_velocity: Vector3::zeros(),
            overconfidence: 0.0,
        }
    }
}

impl BoundedMotion {
    /// The variance of the tilt that a vehicle's lasting acceleration may have caused.
    pub fn tilt_variance(&self, filter: &Filter) -> f64 {
        if filter.has_position() {
            0.0
        } else {
            filter.kalman.variance(TILT).mean() * self.overconfidence
        }
    }

    pub fn fuse(&mut self, filter: &mut Filter, log: &mut AidLog, step: &FilterStep) {
        let (velocity, dt) = (filter.kinematics.velocity_ned, step.raw.dt);
        let excess = velocity.norm_squared() - self.mean_square_speed;
        let seconds = if excess > 0.0 { RISE_SECONDS } else { FALL_SECONDS };
        self.mean_square_speed += excess * dt / (seconds + dt);
        self.lasting_velocity += (velocity - self.lasting_velocity) * dt / (FALL_SECONDS + dt);

        // The mean itself wanders, as when a walk begins or a vehicle speeds up.
        filter.kalman.inflate(VELOCITY, self.mean_square_speed * WANDER_PER_SECOND * dt);
        let mut jacobian = Jacobian::zeros();
        VELOCITY.set(&mut jacobian, &Matrix3::identity());
        let density = LEAST_DENSITY.powi(2) + self.mean_square_speed * CORRELATION_SECONDS;
        let lasting = self.lasting_velocity.xy().norm_squared() * RECENT_SECONDS / density;
        self.overconfidence =
            lasting.max(self.overconfidence * (1.0 - dt / (2.0 * RECENT_SECONDS)));
        let observation = Observation {
            innovation: -velocity,
            jacobian,
            variance: Vector3::repeat(density / dt),
        };
        log.fuse(AidSource::BoundedMotion, filter, &observation, step.end);
        filter.correct();
    }
}
