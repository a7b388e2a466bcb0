//! Sums raw samples into the steps that the filter takes, each with its measured noise.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::increment::{Increment, IncrementSum, Inertial};
use super::noise::Vibration;
use super::plateau::Plateau;
use crate::time::Monotonic;

/// A step takes the second time, or the first once the body has turned by this angle. Both are
/// just under round numbers, so that the common sample rates do not hover on them.
const SHORTEST_SECONDS: f64 = 0.038;
const LONGEST_SECONDS: f64 = 0.118;
const MAX_TURN: f64 = 0.04;
/// An interval this many times the usual one is a gap.
const GAP_FACTOR: f64 = 3.5;
/// A magnetometer reading further than this from the newest sample cannot be turned to it.
const MAX_FIELD_AGE: f64 = 0.1;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Step {
    pub end: Monotonic,
    /// With the sensors' errors still in it.
    pub raw: Increment,
    /// Its mean readings, without their noise.
    pub signal: Inertial,
    /// The variance that vibration, gaps and clipping add to the rotation and the velocity.
    pub variance: Inertial,
    /// The mean magnetic field, in the body's axes at the end.
    pub field_ut: Option<Vector3<f64>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stepper {
    time: Monotonic,
    readings: Inertial,
    /// The latest interval, and the readings' slopes over it.
    slope: Option<(f64, Inertial)>,
    usual_interval: Option<f64>,
    vibration: Vibration,
    /// The gyro's and the accelerometer's.
    plateaus: [Plateau; 2],
    sum: IncrementSum,
    variance: Inertial,
    /// In the body's axes at the start of the step.
    field_sum_ut: Vector3<f64>,
    field_count: u32,
}

impl Stepper {
    pub fn new(time: Monotonic, readings: Inertial) -> Self {
        Self {
            time,
            readings,
            slope: None,
            usual_interval: None,
            vibration: Vibration::default(),
            plateaus: Default::default(),
            sum: IncrementSum::default(),
            variance: Inertial::default(),
            field_sum_ut: Vector3::zeros(),
            field_count: 0,
        }
    }

    /// `time` must be later than the last sample's.
    pub fn push(&mut self, time: Monotonic, readings: Inertial, clipped: bool) {
        let dt = time.seconds_since(self.time);
        let slope = Inertial {
            gyro: (readings.gyro - self.readings.gyro) / dt,
            accel: (readings.accel - self.readings.accel) / dt,
        };
        // A parabola through very uneven samples would magnify their noise.
        let even = self.slope.filter(|(before, _)| dt < 2.5 * before && *before < 2.5 * dt);
        let curvature = even.map_or_else(Inertial::default, |(before, earlier)| Inertial {
            gyro: (slope.gyro - earlier.gyro) * (2.0 / (dt + before)),
            accel: (slope.accel - earlier.accel) * (2.0 / (dt + before)),
        });
        self.sum.add(&Increment::between(&self.readings, &readings, &curvature, dt));

        let usual = self.usual_interval.unwrap_or(dt);
        let gap = dt > GAP_FACTOR * usual;
        self.usual_interval = Some(usual + 0.05 * (dt.min(GAP_FACTOR * usual) - usual));
        self.vibration.observe(&self.readings, &readings, dt);
        let variance = self.vibration.variance(&readings, dt, gap, clipped);
        self.variance.gyro += variance.gyro;
        self.variance.accel += variance.accel;
        (self.time, self.readings, self.slope) = (time, readings, Some((dt, slope)));
    }

    pub fn push_field(&mut self, time: Monotonic, field_ut: &Vector3<f64>) {
        let age = self.time.seconds_since(time);
        if age.abs() <= MAX_FIELD_AGE {
            let turned_since = Increment::steady(&self.readings, age).end_to_start();
            self.field_sum_ut += self.sum.end_to_start * (turned_since.inverse() * field_ut);
            self.field_count = self.field_count.saturating_add(1);
        }
    }

    /// What has been summed since the last step.
    pub fn unfinished(&self) -> Option<Increment> {
        (self.sum.dt > 0.0).then(|| self.sum.total())
    }

    pub fn take_step(&mut self) -> Option<Step> {
        let turned = 4.0 * self.sum.end_to_start.imag().norm_squared() > MAX_TURN * MAX_TURN;
        if self.sum.dt < if turned { SHORTEST_SECONDS } else { LONGEST_SECONDS } {
            return None;
        }
        let sum = std::mem::take(&mut self.sum);
        let field_sum_ut = std::mem::take(&mut self.field_sum_ut);
        let count = std::mem::take(&mut self.field_count);
        let (raw, noise) = (sum.total(), self.vibration.per_sample());
        let (mean, share) = (raw.mean(), self.usual_interval.unwrap_or(raw.dt) / raw.dt);
        Some(Step {
            end: self.time,
            raw,
            signal: Inertial {
                gyro: self.plateaus[0].follow(&mean.gyro, &(noise.gyro * share)),
                accel: self.plateaus[1].follow(&mean.accel, &(noise.accel * share)),
            },
            variance: std::mem::take(&mut self.variance),
            field_ut: (count > 0)
                .then(|| sum.end_to_start.inverse() * field_sum_ut / f64::from(count)),
        })
    }
}
