//! The slave's latest samples, which can be cut at any instant.

use std::collections::VecDeque;

use nalgebra::{Vector3, Vector6};
use serde::{Deserialize, Serialize};

use crate::mechanization::gaps::{Cadence, Variability};
use crate::mechanization::increment::{ImuReading, Increment};
use crate::mechanization::noise::Vibration;
use crate::time::Monotonic;
use crate::tuning::MEMORY_SAMPLES;

/// How late a master's sample or a fix may come.
pub const KEPT_SECONDS: f64 = 0.7;
/// A trend reaches this far to either side.
pub const TREND_SECONDS: f64 = 0.1;
const CAPACITY: usize = 4096;
/// Even a calm vehicle's rate and force may change this fast during a gap, in rad/s² and m/s³.
const LEAST_SLOPES: [f64; 2] = [0.02, 0.5];
/// The share of a sample's scatter that counts as noise, beyond what [`Vibration`] allows.
const NOISE_SHARE: f64 = 0.8;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Sample {
    pub time: Monotonic,
    pub readings: ImuReading,
    /// The variance per second that the interval before it adds to rotation and velocity.
    pub doubt: ImuReading,
    /// The interval before it is a gap.
    pub after_gap: bool,
}

impl Sample {
    pub fn increment_to(&self, next: &Self) -> Increment {
        let dt = next.time.seconds_since(self.time);
        Increment::between(&self.readings, &next.readings, &ImuReading::default(), dt)
    }
}

/// The readings around an instant, with little of their noise and no lag.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Trend {
    pub mean: ImuReading,
    pub angular_acceleration: Vector3<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Track {
    samples: VecDeque<Sample>,
    vibration: Vibration,
    /// The mean of the vibration's variance, and over how many samples.
    usual_scatter: (Vector6<f64>, u32),
    cadence: Cadence,
    variability: Variability,
}

impl Track {
    pub fn latest(&self) -> Option<&Sample> {
        self.samples.back()
    }

    pub fn holds(&self, time: Monotonic) -> bool {
        let ends = self.samples.front().zip(self.latest());
        ends.is_some_and(|(first, last)| (first.time..=last.time).contains(&time))
    }

    /// The readings at this time were measured: it does not lie in a gap that is longer than a
    /// trend.
    pub fn has_seen(&self, time: Monotonic) -> bool {
        let next = self.samples.partition_point(|sample| sample.time < time);
        let is_hidden = |after: &Sample| {
            let gap = after.time.seconds_since(self.samples[next.saturating_sub(1)].time);
            after.after_gap && after.time > time && gap > TREND_SECONDS
        };
        self.holds(time) && !self.samples.get(next).is_some_and(is_hidden)
    }

    /// The variance of the mean readings over this long, or of one sample.
    ///
    /// The vibration is measured from so few samples that it often comes out far too small, and
    /// noise would then pass for motion. So its long mean is the least that counts.
    pub fn scatter(&self, seconds: f64) -> ImuReading {
        let share =
            if seconds > self.cadence.interval { self.cadence.interval / seconds } else { 1.0 };
        split(&(joined(self.vibration.per_sample()).sup(&self.usual_scatter.0) * share))
    }

    /// `time` must be later than the last sample's.
    pub fn push(&mut self, time: Monotonic, readings: ImuReading, clipped: bool) {
        let mut sample = Sample { time, readings, ..Sample::default() };
        if let Some(before) = self.samples.back() {
            let dt = time.seconds_since(before.time);
            let step = joined(&readings) - joined(&before.readings);
            sample.after_gap = self.cadence.is_gap(dt);
            self.cadence.observe(dt);
            let variance = if sample.after_gap {
                self.variability.unseen(dt, &step, LEAST_SLOPES)
            } else {
                self.variability.observe(&joined(&readings), &step, self.cadence.interval);
                self.vibration.observe(&before.readings, &readings, dt);
                let (scatter, (usual, count)) =
                    (joined(self.vibration.per_sample()), &mut self.usual_scatter);
                *count = (*count + 1).min(MEMORY_SAMPLES);
                *usual += (scatter - *usual) / f64::from(*count);
                scatter * (NOISE_SHARE * dt * dt)
            };
            let added = joined(&self.vibration.variance(&readings, dt, clipped));
            sample.doubt = split(&((variance + added) / dt));
        }
        self.samples.push_back(sample);
    }

    /// Once the track has grown too long: the time before which it should be forgotten.
    pub fn overdue(&self) -> Option<Monotonic> {
        let (first, last) = self.samples.front().zip(self.latest())?;
        if self.samples.len() > CAPACITY {
            return Some(self.samples[CAPACITY / 4].time);
        }
        let keep_from = last.time.plus_seconds(-KEPT_SECONDS);
        let second = self.samples.get(1)?;
        (second.time <= keep_from && keep_from.seconds_since(first.time) > 0.1).then_some(keep_from)
    }

    pub fn forget_before(&mut self, time: Monotonic) {
        let earlier = self.samples.partition_point(|sample| sample.time <= time);
        self.samples.drain(..earlier.saturating_sub(1));
    }

    /// The readings at a time that the track [`holds`](Self::holds).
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

    /// Over as much of [`TREND_SECONDS`] as the track holds on both sides.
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

    /// The increments between two times, each with the sample at its end. A gap is crossed in
    /// short strides, as if its samples had lain on a straight line.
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

/// The gyro's three axes, then the accelerometer's.
pub fn joined(ImuReading { gyro, accel }: &ImuReading) -> Vector6<f64> {
    Vector6::new(gyro.x, gyro.y, gyro.z, accel.x, accel.y, accel.z)
}

pub fn split(axes: &Vector6<f64>) -> ImuReading {
    ImuReading { gyro: axes.xyz(), accel: axes.fixed_rows::<3>(3).into() }
}
