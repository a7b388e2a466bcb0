//! The down-sampler sums raw IMU samples into filter steps, so that the covariance is propagated
//! only about 8 to 25 times a second, however fast the IMU is. Each step carries the process noise
//! that was measured during it.

use nalgebra::{Vector3, Vector6};
use serde::{Deserialize, Serialize};

use super::dropouts::Dropouts;
use super::increment::{ImuReading, Increment, IncrementSum};
use super::tuning::{
    DOWNSAMPLER_GAP_INTERVALS, MAX_STEP_ANGLE, MAX_STEP_SECONDS, MIN_STEP_SECONDS,
};
use super::vibration::Vibration;
use crate::time::Monotonic;

/// The IMU's data for one propagation of the filter.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct FilterStep {
    pub end: Monotonic,
    /// The increment over the step, not yet corrected for the sensors' errors.
    pub raw: Increment,
    /// The variance that vibration adds to the attitude and velocity increments, per body axis.
    pub variance: ImuReading,
    /// The further variance that missing or clipped samples add, if there were any.
    pub unseen: Option<ImuReading>,
    /// The mean magnetic field over the step, in the body axes at the step's end.
    pub field_ut: Option<Vector3<f64>>,
}

/// Accumulates samples until a filter step is complete.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Downsampler {
    /// The time of the latest sample.
    time: Monotonic,
    readings: ImuReading,
    /// The latest sample interval in seconds, and the readings' rates of change over it.
    slope: Option<(f64, ImuReading)>,
    /// A running mean of the sample interval, in seconds.
    usual_interval: Option<f64>,
    vibration: Vibration,
    dropouts: Dropouts,
    /// The increment of the unfinished step. `variance` and `unseen` accumulate with it.
    sum: IncrementSum,
    variance: ImuReading,
    unseen: Vector6<f64>,
    /// The sum of the step's magnetometer samples, in the body axes at the step's start.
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

    /// Bridges a long gap before the sample at `time` with predicted readings, one filter step per
    /// call. Call this until it returns `None`, and then push the sample.
    pub fn step_into_gap(&mut self, time: Monotonic, next: &ImuReading) -> Option<FilterStep> {
        let left = time.seconds_since(self.time);
        if left < 2.0 * MAX_STEP_SECONDS || !self.is_gap(left) {
            return None;
        }
        let (next, noise) = (next.stacked(), self.vibration.sample_variance().stacked());
        self.unseen += self.dropouts.extend_gap(&next, MAX_STEP_SECONDS);
        let expected = self.dropouts.expected(&next, &noise, left - MAX_STEP_SECONDS);
        (self.readings, self.slope) = (ImuReading::unstacked(&expected), None);
        self.time = self.time.plus_seconds(MAX_STEP_SECONDS);
        self.sum.add(&Increment::steady(&self.readings, MAX_STEP_SECONDS));
        self.take_step()
    }

    fn is_gap(&self, seconds: f64) -> bool {
        seconds > DOWNSAMPLER_GAP_INTERVALS * self.usual_interval.unwrap_or(MAX_STEP_SECONDS)
    }

    /// Adds a sample to the unfinished step. `time` must be later than the last sample's.
    pub fn push(&mut self, time: Monotonic, readings: ImuReading, clipped: bool) {
        let dt = time.seconds_since(self.time);
        let slope = ImuReading {
            gyro: (readings.gyro - self.readings.gyro) / dt,
            accel: (readings.accel - self.readings.accel) / dt,
        };
        // The curvature comes from a parabola through the last three samples. It is left at zero if
        // their intervals differ by a factor of 2.5 or more, because the fit would magnify noise.
        let evenly_spaced =
            self.slope.filter(|(before, _)| dt < 2.5 * before && *before < 2.5 * dt);
        let curvature =
            evenly_spaced.map_or_else(ImuReading::default, |(before, earlier)| ImuReading {
                gyro: (slope.gyro - earlier.gyro) * (2.0 / (dt + before)),
                accel: (slope.accel - earlier.accel) * (2.0 / (dt + before)),
            });
        self.sum.add(&Increment::between(&self.readings, &readings, &curvature, dt));

        let (now, noise) = (readings.stacked(), self.vibration.sample_variance().stacked());
        let second_difference = curvature.stacked() * (dt * dt);
        if self.is_gap(dt)
            || evenly_spaced.is_some() && self.dropouts.is_interpolated(&second_difference, &noise)
        {
            self.unseen += self.dropouts.extend_gap(&now, dt);
        } else {
            self.dropouts.end_gap();
            self.vibration.observe(&self.readings, &readings, dt);
        }
        self.unseen += self.dropouts.clipping((&self.readings.stacked(), &now), clipped, dt);
        let usual = self.usual_interval.unwrap_or(dt);
        // The usual interval follows the last 20 or so samples. The cap stops one gap from
        // distorting it.
        self.usual_interval =
            Some(usual + 0.05 * (dt.min(DOWNSAMPLER_GAP_INTERVALS * usual) - usual));
        let variance = self.vibration.variance(&readings, dt, false);
        self.variance.gyro += variance.gyro;
        self.variance.accel += variance.accel;
        (self.time, self.readings, self.slope) = (time, readings, Some((dt, slope)));
    }

    /// Converts the unfinished step to a new calibration. `convert` maps a reading under the old
    /// calibration to the same reading under the new one.
    pub fn recalibrate(&mut self, convert: impl Fn(&ImuReading) -> ImuReading) {
        let mut fresh = Self::new(self.time, convert(&self.readings));
        if let Some(sum) = self.unfinished() {
            fresh.sum.add(&Increment::steady(&convert(&sum.mean()), sum.dt));
        }
        *self = Self { usual_interval: self.usual_interval, unseen: self.unseen, ..fresh };
    }

    /// Adds a magnetometer sample to the step's mean, allowing for the body's rotation since
    /// `time`.
    pub fn push_field(&mut self, time: Monotonic, field_ut: &Vector3<f64>) {
        let age = self.time.seconds_since(time);
        // That rotation is extrapolated from the latest rate, which holds for about one filter
        // step. A sample that is further away in time is dropped.
        if age.abs() <= MAX_STEP_SECONDS {
            let turned_since = Increment::steady(&self.readings, age).end_to_start();
            self.field_sum_ut += self.sum.end_to_start * (turned_since.inverse() * field_ut);
            self.field_count = self.field_count.saturating_add(1);
        }
    }

    /// The increment since the last filter step, if any samples have arrived.
    pub fn unfinished(&self) -> Option<Increment> {
        (self.sum.dt > 0.0).then(|| self.sum.total())
    }

    /// Returns the accumulated filter step if it is complete, and begins the next.
    pub fn take_step(&mut self) -> Option<FilterStep> {
        // A quaternion's vector part is about half the rotation angle.
        let turned =
            4.0 * self.sum.end_to_start.imag().norm_squared() > MAX_STEP_ANGLE * MAX_STEP_ANGLE;
        if self.sum.dt < if turned { MIN_STEP_SECONDS } else { MAX_STEP_SECONDS } {
            return None;
        }
        let sum = std::mem::take(&mut self.sum);
        let field_sum_ut = std::mem::take(&mut self.field_sum_ut);
        let count = std::mem::take(&mut self.field_count);
        let unseen = Some(std::mem::take(&mut self.unseen)).filter(|it| it.max() > 0.0);
        let raw = sum.total();
        if !self.dropouts.is_in_gap() {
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
