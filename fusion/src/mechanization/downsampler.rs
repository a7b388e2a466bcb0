//! Sums raw samples into the steps that the filter takes, each with its measured noise.

use nalgebra::{Vector3, Vector6};
use serde::{Deserialize, Serialize};

use super::dropouts::Dropouts;
use super::increment::{ImuReading, Increment, IncrementSum};
use super::noise::Vibration;
use crate::ekf::recalibration::Recalibration;
use crate::time::Monotonic;

/// A step takes the second time, or the first once the body has turned by this angle. Both are
/// just under round numbers, so that the common sample rates do not hover on them.
const SHORTEST_SECONDS: f64 = 0.038;
pub const LONGEST_SECONDS: f64 = 0.118;
pub const MAX_TURN: f64 = 0.04;
/// An interval this many times the usual one is a gap.
const GAP_FACTOR: f64 = 3.5;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct FilterStep {
    pub end: Monotonic,
    /// With the sensors' errors still in it.
    pub raw: Increment,
    /// The variance that vibration adds to the rotation and the velocity.
    pub variance: ImuReading,
    /// The variance that gaps and clipping add, if there were any.
    pub unseen: Option<ImuReading>,
    /// The mean magnetic field, in the body's axes at the end.
    pub field_ut: Option<Vector3<f64>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Downsampler {
    time: Monotonic,
    readings: ImuReading,
    /// The latest interval, and the readings' slopes over it.
    slope: Option<(f64, ImuReading)>,
    usual_interval: Option<f64>,
    vibration: Vibration,
    dropouts: Dropouts,
    sum: IncrementSum,
    variance: ImuReading,
    unseen: Vector6<f64>,
    /// In the body's axes at the start of the step.
    field_sum_ut: Vector3<f64>,
    field_count: u32,
}

impl Downsampler {
    pub fn new(time: Monotonic, readings: ImuReading) -> Self {
        Self {
            time,
            readings,
            slope: None,
            usual_interval: None,
            vibration: Vibration::default(),
            dropouts: Dropouts::new(readings.stacked()),
            sum: IncrementSum::default(),
            variance: ImuReading::default(),
            unseen: Vector6::zeros(),
            field_sum_ut: Vector3::zeros(),
            field_count: 0,
        }
    }

    /// If a long gap lies before the sample at `time`, the next step into it. Call this until it
    /// gives none, and then push the sample.
    pub fn step_into_gap(&mut self, time: Monotonic, next: &ImuReading) -> Option<FilterStep> {
        let left = time.seconds_since(self.time);
        if left < 2.0 * LONGEST_SECONDS || !self.is_gap(left) {
            return None;
        }
        let (next, noise) = (next.stacked(), self.vibration.per_sample().stacked());
        self.unseen += self.dropouts.unseen(&next, LONGEST_SECONDS);
        let expected = self.dropouts.expected(&next, &noise, left - LONGEST_SECONDS);
        (self.readings, self.slope) = (ImuReading::unstacked(&expected), None);
        self.time = self.time.plus_seconds(LONGEST_SECONDS);
        self.sum.add(&Increment::steady(&self.readings, LONGEST_SECONDS));
        self.take_step()
    }

    fn is_gap(&self, seconds: f64) -> bool {
        seconds > GAP_FACTOR * self.usual_interval.unwrap_or(LONGEST_SECONDS)
    }

    /// `time` must be later than the last sample's.
    pub fn push(&mut self, time: Monotonic, readings: ImuReading, clipped: bool) {
        let dt = time.seconds_since(self.time);
        let slope = ImuReading {
            gyro: (readings.gyro - self.readings.gyro) / dt,
            accel: (readings.accel - self.readings.accel) / dt,
        };
        // A parabola through very uneven samples would magnify their noise.
        let even = self.slope.filter(|(before, _)| dt < 2.5 * before && *before < 2.5 * dt);
        let curvature = even.map_or_else(ImuReading::default, |(before, earlier)| ImuReading {
            gyro: (slope.gyro - earlier.gyro) * (2.0 / (dt + before)),
            accel: (slope.accel - earlier.accel) * (2.0 / (dt + before)),
        });
        self.sum.add(&Increment::between(&self.readings, &readings, &curvature, dt));

        let (now, noise) = (readings.stacked(), self.vibration.per_sample().stacked());
        let bend = curvature.stacked() * (dt * dt);
        if self.is_gap(dt) || even.is_some() && self.dropouts.is_filled(&bend, &noise) {
            self.unseen += self.dropouts.unseen(&now, dt);
        } else {
            self.dropouts.seen();
            self.vibration.observe(&self.readings, &readings, dt);
        }
        self.unseen += self.dropouts.clipping((&self.readings.stacked(), &now), clipped, dt);
        let usual = self.usual_interval.unwrap_or(dt);
        self.usual_interval = Some(usual + 0.05 * (dt.min(GAP_FACTOR * usual) - usual));
        let variance = self.vibration.variance(&readings, dt, false);
        self.variance.gyro += variance.gyro;
        self.variance.accel += variance.accel;
        (self.time, self.readings, self.slope) = (time, readings, Some((dt, slope)));
    }

    pub fn recalibrate(&mut self, change: &Recalibration) {
        let mut fresh = Self::new(self.time, change.readings(&self.readings));
        self.unfinished().inspect(|sum| fresh.sum.add(&change.increment(sum)));
        *self = Self { usual_interval: self.usual_interval, unseen: self.unseen, ..fresh };
    }

    pub fn push_field(&mut self, time: Monotonic, field_ut: &Vector3<f64>) {
        let age = self.time.seconds_since(time);
        // The latest rate stands for about one step, so an older reading cannot be turned to now.
        if age.abs() <= LONGEST_SECONDS {
            let turned_since = Increment::steady(&self.readings, age).end_to_start();
            self.field_sum_ut += self.sum.end_to_start * (turned_since.inverse() * field_ut);
            self.field_count = self.field_count.saturating_add(1);
        }
    }

    /// What has been summed since the last step.
    pub fn unfinished(&self) -> Option<Increment> {
        (self.sum.dt > 0.0).then(|| self.sum.total())
    }

    pub fn take_step(&mut self) -> Option<FilterStep> {
        let turned = 4.0 * self.sum.end_to_start.imag().norm_squared() > MAX_TURN * MAX_TURN;
        if self.sum.dt < if turned { SHORTEST_SECONDS } else { LONGEST_SECONDS } {
            return None;
        }
        let sum = std::mem::take(&mut self.sum);
        let field_sum_ut = std::mem::take(&mut self.field_sum_ut);
        let count = std::mem::take(&mut self.field_count);
        let unseen = Some(std::mem::take(&mut self.unseen)).filter(|it| it.max() > 0.0);
        let raw = sum.total();
        if !self.dropouts.is_blind() {
            self.dropouts.learn(&raw.mean().stacked(), raw.dt);
        }
        Some(FilterStep {
            end: self.time,
            raw,
            variance: std::mem::take(&mut self.variance),
            unseen: unseen.as_ref().map(ImuReading::unstacked),
            field_ut: (count > 0)
                .then(|| sum.end_to_start.inverse() * field_sum_ut / f64::from(count)),
        })
    }
}
