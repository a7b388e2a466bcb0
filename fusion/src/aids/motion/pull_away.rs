//! Which way a car has pulled away, by the IMU alone.
//!
//! In a steady spell the IMU reads its biases and gravity. For the next few seconds, what it reads
//! beyond those is the change of velocity, in its own axes.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::tuning::{PULL_AWAY_SECONDS, SLOPE_FORCE};
use crate::mechanization::downsampler::FilterStep;
use crate::mechanization::increment::{ImuReading, Increment, IncrementSum};
use crate::mechanization::steady_detector::Steady;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PullAway {
    /// The mean readings in the latest steady spell, and the sum of the increments since it ended.
    since: Option<(ImuReading, IncrementSum)>,
    /// The change of velocity that followed the earlier steady spells.
    earlier: Vector3<f64>,
}

impl PullAway {
    pub fn push(&mut self, step: &FilterStep, steady: Option<&Steady>) {
        let (since, velocity) = (self.since, self.velocity());
        let is_alike = |now: &&Steady| {
            since.is_none_or(|(before, _)| (now.mean.accel - before.accel).norm() < SLOPE_FORCE)
        };
        if let Some(steady) = steady.filter(is_alike) {
            // Between two verdicts of one steady spell, the little that has been summed is noise.
            let has_moved = since.is_some_and(|(_, sum)| sum.dt > PULL_AWAY_SECONDS / 2.0);
            self.earlier = if has_moved { velocity } else { self.earlier };
            self.since = Some((steady.mean, IncrementSum::default()));
        } else if let Some((readings, sum)) =
            self.since.as_mut().filter(|it| it.1.dt < PULL_AWAY_SECONDS)
        {
            let rotation = step.raw.rotation - readings.gyro * step.raw.dt;
            sum.add(&Increment { rotation, ..step.raw });
        }
    }

    /// The velocity in the IMU's axes, as the sum of the changes after each steady spell.
    pub fn velocity(&self) -> Vector3<f64> {
        let latest = self.since.map(|(readings, sum)| sum.velocity - readings.accel * sum.dt);
        self.earlier + latest.unwrap_or_default()
    }
}
