//! Tells from the IMU alone that nothing changes: rest, or a perfectly steady velocity.
//!
//! An engine's vibration averages out over a quarter of a second. A road's unevenness does not.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::downsampler::FilterStep;
use super::increment::ImuReading;
use super::noise::{ACCEL_VIBRATION_SHARE, GYRO_VIBRATION_SHARE};
use crate::tuning::MEMORY_SECONDS;

const BLOCK_SECONDS: f64 = 0.25;
/// A block counts once as many after it as before it agree, so that pulling away spoils none.
const BLOCKS: usize = 5;
/// How far the blocks' means may scatter: in rad/s and m/s², and in sigmas of their own noise.
const GYRO_SCATTER: f64 = 0.002;
const ACCEL_SCATTER: f64 = 0.025;
const NOISE_SIGMAS: f64 = 2.0;
/// Whatever the noise, more scatter than this many times the above is motion.
const MAX_SCATTER_FACTOR: f64 = 4.0;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Bucket {
    seconds: f64,
    /// Of the raw readings over time, and the variances of those sums.
    sum: ImuReading,
    variance: ImuReading,
}

/// A short span in the middle of a steady one.
#[derive(Clone, Copy, Debug)]
pub struct Steady {
    pub seconds: f64,
    pub seconds_ago: f64,
    /// The mean readings, and their variances.
    pub mean: ImuReading,
    pub rate_variance: Vector3<f64>,
    force_variance: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SteadyDetector {
    open: Bucket,
    /// The newest first.
    closed: [Bucket; BLOCKS],
    /// The variance per second that each triad's white noise adds to its integral.
    white: [f64; 2],
    steady_seconds: f64,
}

impl SteadyDetector {
    /// At the end of each block, whether the readings have been steady.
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
        if open.seconds < BLOCK_SECONDS {
            return None;
        }
        self.closed.rotate_right(1);
        self.closed[0] = std::mem::take(open);
        let steady = self.steady();
        steady.inspect(|steady| self.learn_white_noise(steady));
        Some(steady)
    }

    /// Most of the scatter between samples is usually vibration, but a slow or noisy IMU's is all
    /// white. Steady blocks show how much is, since vibration averages out of them.
    fn learn_white_noise(&mut self, steady: &Steady) {
        self.steady_seconds = (self.steady_seconds + steady.seconds).min(MEMORY_SECONDS);
        let scatters = [steady.rate_variance.mean(), steady.force_variance];
        for (white, scatter) in self.white.iter_mut().zip(scatters) {
            *white += (scatter * steady.seconds - *white) * steady.seconds / self.steady_seconds;
        }
    }

    /// The step, with no less noise than steady spells have shown.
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
        if self.closed.iter().any(|block| !(BLOCK_SECONDS..1.0).contains(&block.seconds)) {
            return None;
        }
        let rate_variance = self.scatter_within(GYRO_SCATTER, |it| it.gyro)?;
        let force_variance = self.scatter_within(ACCEL_SCATTER, |it| it.accel)?.mean();
        let middle = &self.closed[BLOCKS / 2];
        let since: f64 = self.closed[..BLOCKS / 2].iter().map(|block| block.seconds).sum();
        Some(Steady {
            seconds: middle.seconds,
            seconds_ago: since + middle.seconds / 2.0,
            mean: ImuReading::unstacked(&(middle.sum.stacked() / middle.seconds)),
            rate_variance,
            force_variance,
        })
    }

    /// The variance of the blocks' means on each axis of a triad, if it is small enough.
    fn scatter_within(
        &self,
        limit: f64,
        triad: impl Fn(&ImuReading) -> Vector3<f64>,
    ) -> Option<Vector3<f64>> {
        let means = self.closed.each_ref().map(|block| triad(&block.sum) / block.seconds);
        let centre = means.iter().sum::<Vector3<f64>>() / BLOCKS as f64;
        let squares = means.iter().map(|mean| (mean - centre).map(|offset| offset * offset));
        let scatter = squares.sum::<Vector3<f64>>() / (BLOCKS - 1) as f64;
        let noises = self.closed.iter().map(|it| triad(&it.variance) / it.seconds.powi(2));
        let noise = noises.reduce(|least, next| least.inf(&next))?;
        let allowed = (limit.powi(2) + NOISE_SIGMAS.powi(2) * noise.mean())
            .min((limit * MAX_SCATTER_FACTOR).powi(2));
        (scatter.mean() < allowed).then_some(scatter)
    }
}
