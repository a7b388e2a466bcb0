//! The slave's latest samples, which can be cut at any instant.

use std::collections::VecDeque;

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use crate::fusion::increment::{Increment, Inertial};
use crate::fusion::noise::Vibration;
use crate::time::Monotonic;

/// How late a master's sample or a fix may come.
pub const KEPT_SECONDS: f64 = 0.7;
/// A trend reaches this far to either side.
pub const TREND_SECONDS: f64 = 0.1;
const CAPACITY: usize = 4096;
/// An interval this many times the usual one is a gap.
const GAP_FACTOR: f64 = 3.5;
/// The share of a sample's scatter that counts as noise, beyond what [`Vibration`] allows.
const NOISE_SHARE: f64 = 0.8;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Sample {
    pub time: Monotonic,
    pub readings: Inertial,
    /// The variance per second that the interval before it adds to rotation and velocity.
    pub doubt: Inertial,
}

impl Sample {
    pub fn increment_to(&self, next: &Self) -> Increment {
        let dt = next.time.seconds_since(self.time);
        Increment::between(&self.readings, &next.readings, &Inertial::default(), dt)
    }
}

/// The readings around an instant, with little of their noise and no lag.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Trend {
    pub mean: Inertial,
    pub angular_acceleration: Vector3<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Track {
    samples: VecDeque<Sample>,
    vibration: Vibration,
    usual_interval: Option<f64>,
}

impl Track {
    pub fn latest(&self) -> Option<&Sample> {
        self.samples.back()
    }

    pub fn holds(&self, time: Monotonic) -> bool {
        let ends = self.samples.front().zip(self.latest());
        ends.is_some_and(|(first, last)| (first.time..=last.time).contains(&time))
    }

    /// The variance of the mean readings over this long, or of one sample.
    pub fn scatter(&self, seconds: f64) -> Inertial {
        let (one, usual) = (self.vibration.per_sample(), self.usual_interval.unwrap_or(1.0));
        let share = (usual / seconds).min(1.0);
        Inertial { gyro: one.gyro * share, accel: one.accel * share }
    }

    /// `time` must be later than the last sample's.
    pub fn push(&mut self, time: Monotonic, readings: Inertial, clipped: bool) {
        let mut doubt = Inertial::default();
        if let Some(before) = self.samples.back() {
            let dt = time.seconds_since(before.time);
            let usual = self.usual_interval.unwrap_or(dt);
            self.usual_interval = Some(usual + 0.05 * (dt.min(GAP_FACTOR * usual) - usual));
            self.vibration.observe(&before.readings, &readings, dt);
            let added = self.vibration.variance(&readings, dt, dt > GAP_FACTOR * usual, clipped);
            let scatter = self.vibration.per_sample();
            doubt.gyro = added.gyro / dt + scatter.gyro * (NOISE_SHARE * dt);
            doubt.accel = added.accel / dt + scatter.accel * (NOISE_SHARE * dt);
        }
        self.samples.push_back(Sample { time, readings, doubt });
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
        let readings = Inertial {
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
            self.between(from, to).fold(Inertial::default(), |sum, (part, _)| Inertial {
                gyro: sum.gyro + part.rotation / reach,
                accel: sum.accel + part.mean().accel * (part.dt / reach),
            })
        };
        let (early, late) =
            (mean(time.plus_seconds(-reach), time), mean(time, time.plus_seconds(reach)));
        Trend {
            mean: Inertial {
                gyro: early.gyro.lerp(&late.gyro, 0.5),
                accel: early.accel.lerp(&late.accel, 0.5),
            },
            angular_acceleration: (late.gyro - early.gyro) / reach,
        }
    }

    /// The increments between two times, each with the sample at its end.
    pub fn between(
        &self,
        from: Monotonic,
        to: Monotonic,
    ) -> impl Iterator<Item = (Increment, Sample)> {
        let first = self.samples.partition_point(|sample| sample.time <= from);
        let inner = self.samples.range(first..).take_while(move |it| it.time < to).copied();
        inner.chain((from < to).then(|| self.at(to))).scan(self.at(from), |before, sample| {
            Some((std::mem::replace(before, sample).increment_to(&sample), sample))
        })
    }
}
