//! From the IMU to the hull, through the gimbals' angles (eq. 1).
//!
//! Angles come late and seldom, and servos move in jerks, whereas a hull moves smoothly. So each
//! reading is paired with the IMU's attitude at its own time, and it is the hull's motion that is
//! carried on to the present. That is done in axes that the gyros hold still, which the filter's
//! corrections do not move.

use std::collections::VecDeque;

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use crate::measurement::{GimbalSample, Gimbals};
use crate::time::Monotonic;

/// Long enough for a late fix.
const KEPT_SECONDS: f64 = 2.5;
/// Poses are kept no closer than this, which bounds their number.
const LEAST_SPACING_SECONDS: f64 = 0.002;
const MAX_WAITING: usize = 64;
/// A rate is taken over this time, to quieten the encoders' steps.
const RATE_SECONDS: f64 = 0.09;
/// Further than this from a reading, the hull's attitude is not known.
const MAX_AGE_SECONDS: f64 = 1.0;
/// Sigmas of a hull's rate and angular acceleration, and of a reading's stamp.
pub const USUAL_RATE: f64 = 0.3;
const USUAL_ACCELERATION: f64 = 0.3;
const STAMP_SD: f64 = 0.002;

pub fn imu_to_hull(angles: Gimbals) -> UnitQuaternion<f64> {
    UnitQuaternion::from_axis_angle(&Vector3::x_axis(), angles.outer)
        * UnitQuaternion::from_axis_angle(&Vector3::z_axis(), angles.inner)
}

/// The hull at one instant, as seen from the IMU.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Hull {
    pub to_imu: UnitQuaternion<f64>,
    /// In its own axes.
    pub rate: Vector3<f64>,
    /// Of `to_imu`, about any axis.
    pub variance: f64,
    pub rate_variance: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct HullPose {
    time: Monotonic,
    angles: Gimbals,
    hull_to_still: UnitQuaternion<f64>,
    rate: Vector3<f64>,
    variance: f64,
    rate_variance: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct HullTracker {
    /// The latest sample's time, rate and attitude in the still axes.
    imu: Option<(Monotonic, Vector3<f64>, UnitQuaternion<f64>)>,
    /// These two have the newest first.
    poses: VecDeque<(Monotonic, UnitQuaternion<f64>)>,
    readings: VecDeque<HullPose>,
    /// Until the IMU has reached their time.
    waiting: VecDeque<GimbalSample>,
}

impl HullTracker {
    pub fn push_gimbals(&mut self, sample: &GimbalSample) {
        if self.waiting.len() == MAX_WAITING {
            self.waiting.pop_front();
        }
        self.waiting.push_back(*sample);
        self.pair_up();
    }

    /// `time` must be later than the last sample's.
    pub fn push_rate(&mut self, time: Monotonic, rate: Vector3<f64>) {
        let mut pose = self.imu.map_or_else(UnitQuaternion::identity, |(then, before, pose)| {
            pose * UnitQuaternion::new((before + rate) * (time.seconds_since(then) / 2.0))
        });
        pose.renormalize_fast();
        self.imu = Some((time, rate, pose));
        let age = |then: Monotonic| time.seconds_since(then);
        if self.poses.front().is_none_or(|(then, _)| age(*then) >= LEAST_SPACING_SECONDS) {
            self.poses.push_front((time, pose));
        }
        while self.poses.back().is_some_and(|(then, _)| age(*then) > KEPT_SECONDS) {
            self.poses.pop_back();
        }
        while self.readings.back().is_some_and(|it| age(it.time) > KEPT_SECONDS) {
            self.readings.pop_back();
        }
        self.pair_up();
    }

    fn imu_to_still(&self, time: Monotonic) -> Option<UnitQuaternion<f64>> {
        let (now, _, pose) = self.imu?;
        let mut later = (now, pose);
        if time >= now {
            return Some(pose);
        }
        for &(then, pose) in &self.poses {
            if then <= time {
                let share = time.seconds_since(then) / later.0.seconds_since(then);
                return Some(pose * (pose.inverse() * later.1).powf(share));
            }
            later = (then, pose);
        }
        None
    }

    fn pair_up(&mut self) {
        let Some((now, ..)) = self.imu else { return };
        while let Some(sample) = self.waiting.front().copied() {
            let lead = sample.time.seconds_since(now);
            if lead > 0.0 && lead < KEPT_SECONDS {
                return;
            }
            self.waiting.pop_front();
            let is_new =
                |latest: &HullPose| sample.time.seconds_since(latest.time) >= LEAST_SPACING_SECONDS;
            if lead <= 0.0
                && self.readings.front().is_none_or(is_new)
                && let Some(imu_to_still) = self.imu_to_still(sample.time)
            {
                self.readings.push_front(self.reading(&sample, imu_to_still));
            }
        }
    }

    fn reading(&self, sample: &GimbalSample, imu_to_still: UnitQuaternion<f64>) -> HullPose {
        let mut reading = HullPose {
            time: sample.time,
            angles: sample.angles,
            hull_to_still: imu_to_still * imu_to_hull(sample.angles).inverse(),
            rate: Vector3::zeros(),
            variance: sample.resolution.powi(2) / 12.0,
            rate_variance: USUAL_RATE.powi(2),
        };
        let since = |earlier: &HullPose| sample.time.seconds_since(earlier.time);
        let earlier = self.readings.iter().find(|it| since(it) >= RATE_SECONDS);
        if let Some(earlier) = earlier.filter(|it| since(it) < MAX_AGE_SECONDS) {
            let (seconds, from, to) = (since(earlier), earlier.angles, sample.angles);
            let gimbal_rate = (to.inner - from.inner).hypot(to.outer - from.outer) / seconds;
            reading.variance += (gimbal_rate * STAMP_SD).powi(2);
            reading.rate =
                (earlier.hull_to_still.inverse() * reading.hull_to_still).scaled_axis() / seconds;
            reading.rate_variance = 2.0 * reading.variance / seconds.powi(2)
                + (USUAL_ACCELERATION * seconds / 2.0).powi(2);
        }
        reading
    }

    /// At the latest sample, or shortly before it.
    pub fn at(&self, time: Monotonic) -> Option<Hull> {
        let time = time.min(self.imu?.0);
        let reading = self.readings.iter().find(|it| it.time <= time)?;
        let age = Some(time.seconds_since(reading.time)).filter(|age| *age <= MAX_AGE_SECONDS)?;
        let hull_to_still = reading.hull_to_still * UnitQuaternion::new(reading.rate * age);
        // A rate is that of half its span ago, so a later reading has the better one.
        let centred = time.plus_seconds(RATE_SECONDS * 2.0 / 3.0);
        let later = self.readings.iter().find(|it| it.time <= centred)?;
        Some(Hull {
            to_imu: self.imu_to_still(time)?.inverse() * hull_to_still,
            rate: later.rate,
            rate_variance: later.rate_variance + (USUAL_ACCELERATION * age).powi(2),
            variance: reading.variance
                + reading.rate_variance * age * age
                + (USUAL_ACCELERATION * age * age / 2.0).powi(2),
        })
    }
}
