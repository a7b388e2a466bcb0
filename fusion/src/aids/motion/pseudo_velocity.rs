//! Holds the tilt without GNSS. The velocity stays near its mean, so z = v = 0, loosely.
//!
//! A hand's accelerations integrate to a bounded velocity, and those of a tilt error do not. The
//! variance follows the velocities that are seen. So the tilt is held firmly at rest, and is left to
//! the gyros in hard motion.

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::tuning::{
    FIRST_MEAN_SQUARE_SPEED, LEAST_VELOCITY_DENSITY, MEAN_WANDER_PER_SECOND,
    SPEED_RISE_AND_FALL_SECONDS, SWING_SECONDS,
};
use crate::aids::aid::{Aid, Context};
use crate::alignment::yaw_search::{FilterBank, Hypothesis};
use crate::ekf::aid_log::AidSource;
use crate::ekf::observation::Observation;
use crate::ekf::state::{TILT, VELOCITY};
use crate::mechanization::downsampler::FilterStep;
use crate::output::uncertainty::ExtraVariance;
use crate::time::Monotonic;
use crate::tuning::RECENT_SECONDS;

/// Nothing else holds the tilt, so this is in effect never rejected.
const BOUNDED_MOTION: AidSource = AidSource::assumption("bounded_motion", "m/s", 1e3);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PseudoVelocity {
    mean_square_speed: f64,
    /// The velocity, averaged over more than a hand's swing. A vehicle that speeds up has some.
    lasting_velocity: Vector3<f64>,
    /// How many times too much the filter has lately trusted this aid, because of that velocity.
    overconfidence: f64,
}

impl Default for PseudoVelocity {
    fn default() -> Self {
        Self {
            mean_square_speed: FIRST_MEAN_SQUARE_SPEED,
            lasting_velocity: Vector3::zeros(),
            overconfidence: 0.0,
        }
    }
}

impl Aid for PseudoVelocity {
    fn update(&mut self, context: &mut Context) {
        if !context.bank.has_position() {
            self.fuse(context.bank.leader_mut(), context.step);
        }
    }

    /// A vehicle's lasting acceleration is partly taken for tilt.
    fn add_variance(&self, bank: &FilterBank, _: Monotonic, extra: &mut ExtraVariance) {
        if !bank.has_position() {
            extra.tilt += bank.leader().filter.kalman.variance(TILT).mean() * self.overconfidence;
        }
    }
}

impl PseudoVelocity {
    pub fn fuse(&mut self, Hypothesis { filter, log, .. }: &mut Hypothesis, step: &FilterStep) {
        let (velocity, dt) = (filter.kinematics.velocity_ned, step.raw.dt);
        let (rise_seconds, fall_seconds) = SPEED_RISE_AND_FALL_SECONDS;
        let excess = velocity.norm_squared() - self.mean_square_speed;
        let seconds = if excess > 0.0 { rise_seconds } else { fall_seconds };
        self.mean_square_speed += excess * dt / (seconds + dt);
        self.lasting_velocity += (velocity - self.lasting_velocity) * dt / (fall_seconds + dt);

        // The mean itself wanders, as when a walk begins or a vehicle speeds up.
        filter.kalman.inflate(VELOCITY, self.mean_square_speed * MEAN_WANDER_PER_SECOND * dt);
        let density = LEAST_VELOCITY_DENSITY.powi(2) + self.mean_square_speed * SWING_SECONDS;
        let lasting = self.lasting_velocity.xy().norm_squared() * RECENT_SECONDS / density;
        self.overconfidence =
            lasting.max(self.overconfidence * (1.0 - dt / (2.0 * RECENT_SECONDS)));
        let mut observation = Observation::new(-velocity, Vector3::repeat(density / dt));
        observation.depends_on(VELOCITY, &Matrix3::identity());
        log.fuse(BOUNDED_MOTION, &mut filter.kalman, &observation, step.end);
        filter.correct();
    }
}
