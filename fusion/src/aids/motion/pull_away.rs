//! Which way a car has pulled away, by the IMU alone.
//!
//! In a steady spell the IMU reads its biases and gravity. For the next few seconds, what it reads
//! beyond those is the change of velocity, in its own axes.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use crate::mechanization::downsampler::FilterStep;
use crate::mechanization::increment::{ImuReading, Increment, IncrementSum};
use crate::mechanization::steady_detector::Steady;

/// After this many seconds the gyros' drift would hide a gentle start.
const TRUSTED_SECONDS: f64 = 3.0;
/// A steady spell whose force differs from the last by more than this, in m/s², is an acceleration.
const SLOPE_FORCE: f64 = 0.25;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PullAway {
    /// The readings in the latest steady spell, and the sum since then.
    since: Option<(ImuReading, IncrementSum)>,
    /// What was felt after the spells before it.
    earlier: Vector3<f64>,
}

impl PullAway {
    pub fn push(&mut self, step: &FilterStep, steady: Option<&Steady>) {
        let (since, velocity) = (self.since, self.velocity());
        let is_alike = |now: &&Steady| {
            since.is_none_or(|(before, _)| (now.mean.accel - before.accel).norm() < SLOPE_FORCE)
        };
        if let Some(steady) = steady.filter(is_alike) {
            // While the spell goes on, the little that has been summed is noise.
            let has_moved = since.is_some_and(|(_, sum)| sum.dt > TRUSTED_SECONDS / 2.0);
            self.earlier = if has_moved { velocity } else { self.earlier };
            self.since = Some((steady.mean, IncrementSum::default()));
        } else if let Some((readings, sum)) =
            self.since.as_mut().filter(|it| it.1.dt < TRUSTED_SECONDS)
        {
            let rotation = step.raw.rotation - readings.gyro * step.raw.dt;
            sum.add(&Increment { rotation, ..step.raw });
        }
    }

    /// The sum of the changes of velocity that have been felt.
    pub fn velocity(&self) -> Vector3<f64> {
        let latest = self.since.map(|(readings, sum)| sum.velocity - readings.accel * sum.dt);
        self.earlier + latest.unwrap_or_default()
    }
}
