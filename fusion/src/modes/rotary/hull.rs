//! The hull's attitude and rate relative to the IMU, from the gimbals' angles (Chae et al. 2024,
//! eq. 1).
//!
//! The angles arrive late and at a low rate, and servos move in jerks, whereas a hull moves
//! smoothly. So each gimbal sample is combined with the IMU's attitude at its own time, and it is
//! the hull's motion that is extrapolated to the present. This is done in a stabilised frame, which
//! is integrated from the gyros alone, so that the filter's corrections do not move it.

use std::collections::VecDeque;

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::tuning::{
    GIMBAL_STAMP_SD, HULL_ANGULAR_ACCELERATION_SD, HULL_HISTORY_SPACING_SECONDS, HULL_RATE_SD,
    HULL_RATE_SECONDS, MAX_HULL_EXTRAPOLATION_SECONDS, MAX_QUEUED_GIMBAL_SAMPLES,
};
use crate::measurement::{GimbalSample, Gimbals};
use crate::time::Monotonic;
use crate::tuning::SILENCE_SECONDS;

/// The rotation from the IMU's axes to the hull's. The inner gimbal turns about z, and the outer
/// about the hull's roll axis.
pub fn imu_to_hull(angles: Gimbals) -> UnitQuaternion<f64> {
    UnitQuaternion::from_axis_angle(&Vector3::x_axis(), angles.outer)
        * UnitQuaternion::from_axis_angle(&Vector3::z_axis(), angles.inner)
}

/// The hull at one instant, as seen from the IMU.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Hull {
    /// The rotation from the hull's axes to the IMU's.
    pub to_imu: UnitQuaternion<f64>,
    /// The hull's angular rate in its own axes, in rad/s.
    pub rate: Vector3<f64>,
    /// The variance of `to_imu` about any one axis, in rad².
    pub variance: f64,
    /// The variance of each component of `rate`.
    pub rate_variance: f64,
}

/// The hull's attitude and rate at the time of one gimbal sample.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct HullPose {
    time: Monotonic,
    angles: Gimbals,
    hull_to_stabilised: UnitQuaternion<f64>,
    rate: Vector3<f64>,
    variance: f64,
    rate_variance: f64,
}

/// Combines the gimbals' angles with the IMU's rotation. It keeps `SILENCE_SECONDS` of history,
/// which is the age of the oldest fix that is fused.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct HullTracker {
    /// The latest IMU sample's time and rate, and the IMU's attitude then in the stabilised frame.
    imu: Option<(Monotonic, Vector3<f64>, UnitQuaternion<f64>)>,
    /// The IMU's recent attitudes in the stabilised frame, newest first.
    imu_attitudes: VecDeque<(Monotonic, UnitQuaternion<f64>)>,
    /// The hull's recent poses, newest first.
    hull_poses: VecDeque<HullPose>,
    /// Gimbal samples whose time the IMU has not yet reached.
    waiting: VecDeque<GimbalSample>,
}

impl HullTracker {
    pub fn push_gimbals(&mut self, sample: &GimbalSample) {
        if self.waiting.len() == MAX_QUEUED_GIMBAL_SAMPLES {
            self.waiting.pop_front();
        }
        self.waiting.push_back(*sample);
        self.pair_up();
    }

    /// Integrates the IMU's angular rate. `time` must be later than the last sample's.
    pub fn push_rate(&mut self, time: Monotonic, rate: Vector3<f64>) {
        let mut pose = self.imu.map_or_else(UnitQuaternion::identity, |(then, before, pose)| {
            pose * UnitQuaternion::new((before + rate) * (time.seconds_since(then) / 2.0))
        });
        pose.renormalize_fast();
        self.imu = Some((time, rate, pose));
        let age = |then: Monotonic| time.seconds_since(then);
        if self
            .imu_attitudes
            .front()
            .is_none_or(|(then, _)| age(*then) >= HULL_HISTORY_SPACING_SECONDS)
        {
            self.imu_attitudes.push_front((time, pose));
        }
        while self.imu_attitudes.back().is_some_and(|(then, _)| age(*then) > SILENCE_SECONDS) {
            self.imu_attitudes.pop_back();
        }
        while self.hull_poses.back().is_some_and(|it| age(it.time) > SILENCE_SECONDS) {
            self.hull_poses.pop_back();
        }
        self.pair_up();
    }

    /// The IMU's attitude interpolated to `time`, or `None` if that is before the history.
    fn imu_to_stabilised(&self, time: Monotonic) -> Option<UnitQuaternion<f64>> {
        let (now, _, pose) = self.imu?;
        let mut later = (now, pose);
        if time >= now {
            return Some(pose);
        }
        for &(then, pose) in &self.imu_attitudes {
            if then <= time {
                let share = time.seconds_since(then) / later.0.seconds_since(then);
                return Some(pose * (pose.inverse() * later.1).powf(share));
            }
            later = (then, pose);
        }
        None
    }

    /// Converts the waiting gimbal samples that the IMU has reached into poses of the hull.
    fn pair_up(&mut self) {
        let Some((now, ..)) = self.imu else { return };
        while let Some(sample) = self.waiting.front().copied() {
            let lead = sample.time.seconds_since(now);
            if lead > 0.0 && lead < SILENCE_SECONDS {
                return;
            }
            self.waiting.pop_front();
            let is_new = |latest: &HullPose| {
                sample.time.seconds_since(latest.time) >= HULL_HISTORY_SPACING_SECONDS
            };
            if lead <= 0.0
                && self.hull_poses.front().is_none_or(is_new)
                && let Some(imu_to_stabilised) = self.imu_to_stabilised(sample.time)
            {
                self.hull_poses.push_front(self.hull_pose(&sample, imu_to_stabilised));
            }
        }
    }

    fn hull_pose(&self, sample: &GimbalSample, imu_to_stabilised: UnitQuaternion<f64>) -> HullPose {
        let mut hull_pose = HullPose {
            time: sample.time,
            angles: sample.angles,
            hull_to_stabilised: imu_to_stabilised * imu_to_hull(sample.angles).inverse(),
            rate: Vector3::zeros(),
            variance: sample.resolution.powi(2) / 12.0,
            rate_variance: HULL_RATE_SD.powi(2),
        };
        let since = |earlier: &HullPose| sample.time.seconds_since(earlier.time);
        let earlier = self.hull_poses.iter().find(|it| since(it) >= HULL_RATE_SECONDS);
        if let Some(earlier) = earlier.filter(|it| since(it) < MAX_HULL_EXTRAPOLATION_SECONDS) {
            let (seconds, from, to) = (since(earlier), earlier.angles, sample.angles);
            let gimbal_rate = (to.inner - from.inner).hypot(to.outer - from.outer) / seconds;
            hull_pose.variance += (gimbal_rate * GIMBAL_STAMP_SD).powi(2);
            hull_pose.rate = (earlier.hull_to_stabilised.inverse() * hull_pose.hull_to_stabilised)
                .scaled_axis()
                / seconds;
            hull_pose.rate_variance = 2.0 * hull_pose.variance / seconds.powi(2)
                + (HULL_ANGULAR_ACCELERATION_SD * seconds / 2.0).powi(2);
        }
        hull_pose
    }

    /// The hull at `time`, or at the latest IMU sample if that is earlier. Returns `None` if there
    /// is no gimbal sample shortly before.
    pub fn at(&self, time: Monotonic) -> Option<Hull> {
        let time = time.min(self.imu?.0);
        let hull_pose = self.hull_poses.iter().find(|it| it.time <= time)?;
        let age = Some(time.seconds_since(hull_pose.time))
            .filter(|age| *age <= MAX_HULL_EXTRAPOLATION_SECONDS)?;
        let hull_to_stabilised =
            hull_pose.hull_to_stabilised * UnitQuaternion::new(hull_pose.rate * age);
        // A rate is a backward difference, so it lags by half its span. A slightly later pose
        // therefore has the better rate for this instant.
        let centred = time.plus_seconds(HULL_RATE_SECONDS * 2.0 / 3.0);
        let later = self.hull_poses.iter().find(|it| it.time <= centred)?;
        Some(Hull {
            to_imu: self.imu_to_stabilised(time)?.inverse() * hull_to_stabilised,
            rate: later.rate,
            rate_variance: later.rate_variance + (HULL_ANGULAR_ACCELERATION_SD * age).powi(2),
            variance: hull_pose.variance
                + hull_pose.rate_variance * age * age
                + (HULL_ANGULAR_ACCELERATION_SD * age * age / 2.0).powi(2),
        })
    }
}
