//! A buffer of the slave's latest samples, which can be interpolated and integrated between any two
//! instants.

use std::collections::VecDeque;

use nalgebra::{Vector3, Vector6};
use serde::{Deserialize, Serialize};

use super::tuning::{BUFFER_SECONDS, EXTRA_NOISE_SHARE, GAP_MIN_SLOPES, TREND_SECONDS};
use crate::mechanization::gaps::{Cadence, Variability};
use crate::mechanization::increment::{ImuReading, Increment};
use crate::mechanization::tuning::MAX_BUFFERED_SAMPLES;
use crate::mechanization::vibration::Vibration;
use crate::time::Monotonic;
use crate::tuning::MEMORY_SAMPLES;

/// One of the slave's samples, real or interpolated.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Sample {
    pub time: Monotonic,
    pub readings: ImuReading,
    /// The variance per second that the interval before this sample adds to the attitude and
    /// velocity increments.
    pub variance_rate: ImuReading,
    /// Whether the interval before this sample is a gap.
    pub after_gap: bool,
}

impl Sample {
    pub fn increment_to(&self, next: &Self) -> Increment {
        let dt = next.time.seconds_since(self.time);
        Increment::between(&self.readings, &next.readings, &ImuReading::default(), dt)
    }
}

/// The readings smoothed over a window that is centred on an instant, so that they have little
/// noise and no lag.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Trend {
    pub mean: ImuReading,
    pub angular_acceleration: Vector3<f64>,
}

/// The slave's latest samples, oldest first, with the statistics of their noise.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SampleBuffer {
    samples: VecDeque<Sample>,
    vibration: Vibration,
    /// The long-term mean of the sample-to-sample variance, over `averaged_samples`.
    mean_sample_variance: Vector6<f64>,
    averaged_samples: u32,
    cadence: Cadence,
    variability: Variability,
}

impl SampleBuffer {
    pub fn latest(&self) -> Option<&Sample> {
        self.samples.back()
    }

    /// Whether `time` lies between the oldest and the latest sample.
    pub fn holds(&self, time: Monotonic) -> bool {
        let ends = self.samples.front().zip(self.latest());
        ends.is_some_and(|(first, last)| (first.time..=last.time).contains(&time))
    }

    /// Whether the buffer holds `time`, and it does not lie in a gap longer than `TREND_SECONDS`.
    pub fn is_measured(&self, time: Monotonic) -> bool {
        let next = self.samples.partition_point(|sample| sample.time < time);
        let is_hidden = |after: &Sample| {
            let gap = after.time.seconds_since(self.samples[next.saturating_sub(1)].time);
            after.after_gap && after.time > time && gap > TREND_SECONDS
        };
        self.holds(time) && !self.samples.get(next).is_some_and(is_hidden)
    }

    /// The variance of the mean readings over `seconds`, or of one sample if that is shorter than
    /// the sample interval.
    ///
    /// The running variance comes from so few samples that it is often far too small, and noise
    /// would then be mistaken for motion. So its long-term mean serves as a floor.
    pub fn noise_variance(&self, seconds: f64) -> ImuReading {
        let share =
            if seconds > self.cadence.interval { self.cadence.interval / seconds } else { 1.0 };
        ImuReading::unstacked(
            &(self.vibration.sample_variance().stacked().sup(&self.mean_sample_variance) * share),
        )
    }

    /// Adds a sample. `time` must be later than the last sample's.
    pub fn push(&mut self, time: Monotonic, readings: ImuReading, clipped: bool) {
        let mut sample = Sample { time, readings, ..Sample::default() };
        if let Some(before) = self.samples.back() {
            let dt = time.seconds_since(before.time);
            let step = readings.stacked() - before.readings.stacked();
            sample.after_gap = self.cadence.is_gap(dt);
            self.cadence.observe(dt);
            let variance = if sample.after_gap {
                self.variability.gap_variance(dt, &step, GAP_MIN_SLOPES)
            } else {
                self.variability.observe(&readings.stacked(), &step, self.cadence.interval);
                self.vibration.observe(&before.readings, &readings, dt);
                let scatter = self.vibration.sample_variance().stacked();
                self.averaged_samples = (self.averaged_samples + 1).min(MEMORY_SAMPLES);
                self.mean_sample_variance +=
                    (scatter - self.mean_sample_variance) / f64::from(self.averaged_samples);
                scatter * (EXTRA_NOISE_SHARE * dt * dt)
            };
            let added = self.vibration.variance(&readings, dt, clipped).stacked();
            sample.variance_rate = ImuReading::unstacked(&((variance + added) / dt));
        }
        self.samples.push_back(sample);
    }

    /// If the buffer has grown too long, the time before which its samples should be dropped. It is
    /// allowed 0.1 s of excess, so that it is trimmed in batches.
    pub fn trim_time(&self) -> Option<Monotonic> {
        let (first, last) = self.samples.front().zip(self.latest())?;
        if self.samples.len() > MAX_BUFFERED_SAMPLES {
            return Some(self.samples[MAX_BUFFERED_SAMPLES / 4].time);
        }
        let keep_from = last.time.plus_seconds(-BUFFER_SECONDS);
        let second = self.samples.get(1)?;
        (second.time <= keep_from && keep_from.seconds_since(first.time) > 0.1).then_some(keep_from)
    }

    /// Drops old samples, but keeps the last one at or before `time`.
    pub fn forget_before(&mut self, time: Monotonic) {
        let earlier = self.samples.partition_point(|sample| sample.time <= time);
        self.samples.drain(..earlier.saturating_sub(1));
    }

    /// The readings interpolated to a time that the buffer [`holds`](Self::holds).
    pub fn at(&self, time: Monotonic) -> Sample {
        let next = self.samples.partition_point(|sample| sample.time < time);
        let after = self.samples.get(next).or(self.latest()).copied().unwrap_or_default();
        let Some(before) = next.checked_sub(1).filter(|_| after.time > time) else {
            return Sample { time, ..after };
        };
        let before = &self.samples[before];
        let share = time.seconds_since(before.time) / after.time.seconds_since(before.time);
        let readings = ImuReading {
            gyro: before.readings.gyro.lerp(&after.readings.gyro, share),
            accel: before.readings.accel.lerp(&after.readings.accel, share),
        };
        Sample { time, readings, ..after }
    }

    /// The trend at `time`, over as much of [`TREND_SECONDS`] as the buffer holds on both sides.
    pub fn trend(&self, time: Monotonic) -> Trend {
        let ends = self.samples.front().into_iter().chain(self.latest());
        let reach =
            ends.map(|end| end.time.seconds_since(time).abs()).fold(TREND_SECONDS, f64::min);
        if reach < TREND_SECONDS / 4.0 {
            return Trend { mean: self.at(time).readings, ..Trend::default() };
        }
        let mean = |from, to| {
            self.between(from, to).fold(ImuReading::default(), |sum, (part, _)| ImuReading {
                gyro: sum.gyro + part.rotation / reach,
                accel: sum.accel + part.mean().accel * (part.dt / reach),
            })
        };
        let (early, late) =
            (mean(time.plus_seconds(-reach), time), mean(time, time.plus_seconds(reach)));
        Trend {
            mean: ImuReading {
                gyro: early.gyro.lerp(&late.gyro, 0.5),
                accel: early.accel.lerp(&late.accel, 0.5),
            },
            angular_acceleration: (late.gyro - early.gyro) / reach,
        }
    }

    /// The increments between two times, each with the sample at its end. A gap is crossed in short
    /// steps, with the readings interpolated linearly.
    pub fn between(
        &self,
        from: Monotonic,
        to: Monotonic,
    ) -> impl Iterator<Item = (Increment, Sample)> {
        let mut next = self.samples.partition_point(|sample| sample.time <= from);
        let mut reached = self.at(from);
        std::iter::from_fn(move || {
            if reached.time >= to {
                return None;
            }
            let stored = self.samples.get(next);
            let stride = reached.time.plus_seconds(TREND_SECONDS / 4.0);
            let end = if stored.is_some_and(|it| it.after_gap) { to.min(stride) } else { to };
            let stored = stored.filter(|it| it.time <= end);
            next += usize::from(stored.is_some());
            let sample = stored.copied().unwrap_or_else(|| self.at(end));
            Some((std::mem::replace(&mut reached, sample).increment_to(&sample), sample))
        })
    }
}
