//! The latest seconds of samples and fixes, thinned out, and windows cut from them.

use std::collections::VecDeque;

use nalgebra::{Vector3, Vector6};
use serde::{Deserialize, Serialize};

use super::input_fault::LEAP_SECONDS;
use super::window_fit::Track;
use crate::aids::gnss::{position as gnss_position, velocity as gnss_velocity};
use crate::earth::Geodetic;
use crate::measurement::{GnssFix, ImuSample, MAX_FORCE};
use crate::mechanization::increment::ImuReading;
use crate::time::Monotonic;

/// Each window is this long, and overlaps the one before by half.
pub const WINDOW_SECONDS: f64 = 12.0;
/// Clocks are tried up to this far apart, in steps of this. Fixes are kept no closer than that.
pub const MAX_SHIFT_SECONDS: f64 = 6.0;
pub const SHIFT_STEP: f64 = 0.25;
/// Samples are averaged for the second time, or for the first while the body turns fast.
const BLOCK_SECONDS: (f64, f64) = (0.03, 0.1);
/// What a sound IMU adds to a fit's errors, in m/s or in metres per three seconds.
const IMU_ERROR: f64 = 0.1;

/// The length of each block of samples, and its mean readings.
type Blocks = Vec<(f64, ImuReading)>;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Point {
    time: Monotonic,
    position: Geodetic,
    velocity: Option<Vector3<f64>>,
    /// Of the position and of the velocity.
    sd: [f64; 2],
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Windows {
    /// When each block ended, its duration, and its mean readings.
    blocks: VecDeque<(Monotonic, f64, ImuReading)>,
    /// The duration and the integral of the block that is being summed.
    open: (f64, Vector6<f64>),
    latest: Option<(Monotonic, Vector6<f64>)>,
    /// Between samples.
    pub interval: f64,
    /// The IMU's biases in the latest window that fitted well.
    pub bias: Vector6<f64>,
    points: VecDeque<Point>,
    seconds_unjudged: f64,
}

impl Windows {
    pub fn push_fix(&mut self, fix: &GnssFix) {
        let is_new = self.points.back().is_none_or(|last| {
            fix.time.seconds_since(last.time).abs() > 0.9 * SHIFT_STEP
                && fix.position != last.position
        });
        if is_new {
            let velocity = fix.velocity_ne.map(|it| it.push(fix.velocity_down.unwrap_or(0.0)));
            let sd = [gnss_position::sd_ned(fix), gnss_velocity::sd_ned(fix)].map(|sd| sd.mean());
            self.points.push_back(Point { time: fix.time, position: fix.position, velocity, sd });
        }
        if self.points.len() as f64 * SHIFT_STEP > WINDOW_SECONDS + LEAP_SECONDS + MAX_SHIFT_SECONDS
        {
            self.points.pop_front();
        }
    }

    /// Returns whether a new window is due.
    pub fn push_imu(&mut self, sample: &ImuSample) -> bool {
        let readings = sample.accel.map(|accel| ImuReading { gyro: sample.gyro, accel }.stacked());
        let Some(readings) = readings.filter(|it| it.iter().all(|it| it.abs() < MAX_FORCE)) else {
            return false;
        };
        let Some((then, before)) = self.latest else {
            self.latest = Some((sample.time, readings));
            return false;
        };
        let dt = sample.time.seconds_since(then);
        if dt.abs() > 5.0 * BLOCK_SECONDS.1 {
            (self.blocks, self.open, self.latest) = Default::default();
        }
        if dt <= 0.0 || self.latest.is_none() {
            return false;
        }
        self.latest = Some((sample.time, readings));
        self.interval += (dt - self.interval) * if self.interval == 0.0 { 1.0 } else { 0.01 };
        let (seconds, sum) = (self.open.0 + dt, self.open.1 + (before + readings) * (dt / 2.0));
        self.open = (seconds, sum);
        // A mean rate stands for a turn of about a tenth of a radian.
        if seconds < if sum.xyz().norm_squared() > 0.01 { BLOCK_SECONDS.0 } else { BLOCK_SECONDS.1 }
        {
            return false;
        }
        self.open = Default::default();
        self.blocks.push_back((sample.time, seconds, ImuReading::unstacked(&(sum / seconds))));
        while sample.time.seconds_since(self.blocks[0].0) > WINDOW_SECONDS + LEAP_SECONDS {
            self.blocks.pop_front();
        }
        self.seconds_unjudged += seconds;
        let is_due = self.seconds_unjudged > WINDOW_SECONDS / 2.0;
        if is_due {
            self.seconds_unjudged = 0.0;
        }
        is_due
    }

    /// The latest window that the fixes can cover if they are so late, and their track over it.
    /// The track is of velocities if they are wanted and every fix has one.
    pub fn window(
        &self,
        now: Monotonic,
        delay: f64,
        lever: &Vector3<f64>,
        wants_velocity: bool,
    ) -> Option<(Blocks, Option<Track>)> {
        let inside = |(end, ..): &&(Monotonic, f64, ImuReading)| {
            (0.0..WINDOW_SECONDS).contains(&(now.seconds_since(*end) - delay.max(0.0)))
        };
        let (first_end, first_seconds, _) = self.blocks.iter().find(inside)?;
        let blocks: Vec<_> = self.blocks.iter().filter(inside).map(|it| (it.1, it.2)).collect();
        let seconds: f64 = blocks.iter().map(|(seconds, _)| seconds).sum();
        let since_start = |it: &Point| it.time.seconds_since(*first_end) + first_seconds - delay;
        let points: Vec<_> =
            self.points.iter().filter(|it| (0.0..seconds).contains(&since_start(it))).collect();
        let is_velocity = wants_velocity && points.iter().all(|it| it.velocity.is_some());
        let track = points.first().map(|first| {
            let value = |it: &Point| match it.velocity.filter(|_| is_velocity) {
                Some(velocity) => velocity,
                None => it.position.ned_from(&first.position),
            };
            let sd = points.iter().map(|it| it.sd[usize::from(is_velocity)]).fold(0.0, f64::max);
            Track {
                points: points.iter().map(|it| (since_start(it), value(it))).collect(),
                is_velocity,
                sd: sd.hypot(if is_velocity { IMU_ERROR } else { 3.0 * IMU_ERROR }),
                lever: *lever,
                bias: self.bias,
            }
        });
        (seconds > 0.9 * WINDOW_SECONDS).then_some((blocks, track))
    }
}
