//! Detects from the IMU alone that its readings are constant, as they are at rest or at a perfectly
//! constant velocity.
//!
//! The readings are averaged in short buckets, which removes an engine's vibration but not a road's
//! unevenness. They are steady if several consecutive buckets have nearly the same mean.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::downsampler::FilterStep;
use super::increment::ImuReading;
use super::tuning::{
    ACCEL_VIBRATION_SHARE, GYRO_VIBRATION_SHARE, STEADY_BUCKET_SECONDS, STEADY_BUCKETS,
    STEADY_FORCE_SCATTER, STEADY_MAX_SCATTER_FACTOR, STEADY_NOISE_SIGMAS, STEADY_RATE_SCATTER,
};
use crate::tuning::MEMORY_SECONDS;

/// The readings summed over one short span.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Bucket {
    seconds: f64,
    /// The time integral of the raw readings.
    sum: ImuReading,
    /// The variance that vibration adds to that integral.
    variance: ImuReading,
}

/// The middle bucket of a steady spell.
#[derive(Clone, Copy, Debug)]
pub struct Steady {
    /// The bucket's length.
    pub seconds: f64,
    /// The age of the bucket's midpoint.
    pub seconds_ago: f64,
    /// The mean raw readings in the bucket.
    pub mean: ImuReading,
    /// The variance of the mean angular rate on each axis, from the scatter between buckets.
    pub rate_variance: Vector3<f64>,
    /// The variance of the mean specific force, averaged over the axes.
    force_variance: f64,
}

/// Finds steady spells, and measures the IMU's white noise during them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SteadyDetector {
    /// The bucket that is being filled.
    open: Bucket,
    /// The latest full buckets, newest first.
    closed: [Bucket; STEADY_BUCKETS],
    /// The squared white noise density of the gyros and of the accelerometers.
    white: [f64; 2],
    /// The length of steady data over which that density is averaged.
    steady_seconds: f64,
}

impl SteadyDetector {
    /// Takes in a filter step. Returns `None` while a bucket is still filling, and otherwise the
    /// verdict: `Some(None)` if the readings were not steady or had a dropout.
    pub fn push(&mut self, step: &FilterStep) -> Option<Option<Steady>> {
        if step.unseen.is_some_and(|it| it.accel.max() > step.variance.accel.max()) {
            (self.open, self.closed) = Default::default();
            return Some(None);
        }
        let (open, mean) = (&mut self.open, step.raw.mean());
        open.seconds += step.raw.dt;
        open.sum.gyro += step.raw.rotation;
        open.sum.accel += mean.accel * step.raw.dt;
        open.variance.gyro += step.variance.gyro;
        open.variance.accel += step.variance.accel;
        if open.seconds < STEADY_BUCKET_SECONDS {
            return None;
        }
        self.closed.rotate_right(1);
        self.closed[0] = std::mem::take(open);
        let steady = self.steady();
        steady.inspect(|steady| self.learn_white_noise(steady));
        Some(steady)
    }

    /// Measures the white noise from the scatter between steady buckets, in which vibration has
    /// averaged out. This matters for a slow or noisy IMU, whose sample-to-sample scatter is all
    /// white noise, so that the usual share of it is too little.
    fn learn_white_noise(&mut self, steady: &Steady) {
        self.steady_seconds = (self.steady_seconds + steady.seconds).min(MEMORY_SECONDS);
        let scatters = [steady.rate_variance.mean(), steady.force_variance];
        for (white, scatter) in self.white.iter_mut().zip(scatters) {
            *white += (scatter * steady.seconds - *white) * steady.seconds / self.steady_seconds;
        }
    }

    /// Returns the step with its variance raised to the white noise that steady spells have shown,
    /// but to no more than the whole sample-to-sample variance.
    pub fn with_white_noise(&self, step: &FilterStep) -> FilterStep {
        let raised = |variance: Vector3<f64>, white: f64, share: f64| {
            let wanted = white * step.raw.dt / (variance.mean() + f64::MIN_POSITIVE);
            variance * wanted.clamp(1.0, 1.0 / share)
        };
        let gyro = raised(step.variance.gyro, self.white[0], GYRO_VIBRATION_SHARE);
        let accel = raised(step.variance.accel, self.white[1], ACCEL_VIBRATION_SHARE);
        FilterStep { variance: ImuReading { gyro, accel }, ..*step }
    }

    fn steady(&self) -> Option<Steady> {
        if self.closed.iter().any(|bucket| !(STEADY_BUCKET_SECONDS..1.0).contains(&bucket.seconds))
        {
            return None;
        }
        let rate_variance = self.scatter_within(STEADY_RATE_SCATTER, |it| it.gyro)?;
        let force_variance = self.scatter_within(STEADY_FORCE_SCATTER, |it| it.accel)?.mean();
        let middle = &self.closed[STEADY_BUCKETS / 2];
        let since: f64 =
            self.closed[..STEADY_BUCKETS / 2].iter().map(|bucket| bucket.seconds).sum();
        Some(Steady {
            seconds: middle.seconds,
            seconds_ago: since + middle.seconds / 2.0,
            mean: ImuReading::unstacked(&(middle.sum.stacked() / middle.seconds)),
            rate_variance,
            force_variance,
        })
    }

    /// The variance of the buckets' means on each axis of a triad, or `None` if they scatter by
    /// more than `limit` and their noise allow.
    fn scatter_within(
        &self,
        limit: f64,
        triad: impl Fn(&ImuReading) -> Vector3<f64>,
    ) -> Option<Vector3<f64>> {
        let means = self.closed.each_ref().map(|bucket| triad(&bucket.sum) / bucket.seconds);
        let centre = means.iter().sum::<Vector3<f64>>() / STEADY_BUCKETS as f64;
        let squares = means.iter().map(|mean| (mean - centre).map(|offset| offset * offset));
        let scatter = squares.sum::<Vector3<f64>>() / (STEADY_BUCKETS - 1) as f64;
        let noises = self.closed.iter().map(|it| triad(&it.variance) / it.seconds.powi(2));
        let noise = noises.reduce(|least, next| least.inf(&next))?;
        let allowed = (limit.powi(2) + STEADY_NOISE_SIGMAS.powi(2) * noise.mean())
            .min((limit * STEADY_MAX_SCATTER_FACTOR).powi(2));
        (scatter.mean() < allowed).then_some(scatter)
    }
}
