//! A buffer of the latest IMU samples and fixes at a reduced rate, from which windows are cut for
//! fitting.

use std::collections::VecDeque;

use nalgebra::{Vector3, Vector6};
use serde::{Deserialize, Serialize};

use super::input_fault::LEAP_SECONDS;
use super::tuning::{
    AVERAGING_SECONDS, DELAY_STEP_SECONDS, HEALTHY_IMU_VELOCITY_SD, MAX_DELAY_SECONDS,
    WINDOW_SECONDS,
};
use super::window_fit::ReferenceTrack;
use crate::aids::gnss::sigmas::{position_sd_ned, velocity_sd_ned};
use crate::earth::Geodetic;
use crate::measurement::{GnssFix, ImuSample, MAX_FORCE};
use crate::mechanization::increment::ImuReading;
use crate::time::Monotonic;

/// Consecutive mean readings, each after its duration in seconds.
type MeanReadings = Vec<(f64, ImuReading)>;

/// The part of a fix that a fit uses.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct StoredFix {
    time: Monotonic,
    position: Geodetic,
    velocity_ned: Option<Vector3<f64>>,
    /// The sigmas of the position in metres and of the velocity in m/s, averaged over the axes.
    sd: [f64; 2],
}

/// The IMU's samples averaged over a short span.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Average {
    end: Monotonic,
    seconds: f64,
    mean: ImuReading,
}

/// Enough recent data for one window at any of the delays that are tried.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Windows {
    /// The averaged samples, oldest first.
    averages: VecDeque<Average>,
    /// The duration and the integral of the samples that will make the next average.
    open: (f64, Vector6<f64>),
    /// The latest sample's time and stacked readings.
    latest: Option<(Monotonic, Vector6<f64>)>,
    /// A running mean of the sample interval, in seconds.
    pub interval: f64,
    /// The IMU's biases in the latest window that fitted well.
    pub bias: Vector6<f64>,
    points: VecDeque<StoredFix>,
    seconds_unjudged: f64,
}

impl Windows {
    /// Stores a fix, unless it follows the last one too closely or repeats its position.
    pub fn push_fix(&mut self, fix: &GnssFix) {
        let is_new = self.points.back().is_none_or(|last| {
            fix.time.seconds_since(last.time).abs() > 0.9 * DELAY_STEP_SECONDS
                && fix.position != last.position
        });
        if is_new {
            let velocity_ned = fix.velocity_ne.map(|it| it.push(fix.velocity_down.unwrap_or(0.0)));
            let sd = [position_sd_ned(fix), velocity_sd_ned(fix)].map(|sd| sd.mean());
            self.points.push_back(StoredFix {
                time: fix.time,
                position: fix.position,
                velocity_ned,
                sd,
            });
        }
        if self.points.len() as f64 * DELAY_STEP_SECONDS
            > WINDOW_SECONDS + LEAP_SECONDS + MAX_DELAY_SECONDS
        {
            self.points.pop_front();
        }
    }

    /// Stores a sample, and returns whether a new window is due.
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
        // A window cannot be integrated across a gap or a jump in time.
        if dt.abs() > 5.0 * AVERAGING_SECONDS.1 {
            (self.averages, self.open, self.latest) = Default::default();
        }
        if dt <= 0.0 || self.latest.is_none() {
            return false;
        }
        self.latest = Some((sample.time, readings));
        self.interval += (dt - self.interval) * if self.interval == 0.0 { 1.0 } else { 0.01 };
        let (seconds, sum) = (self.open.0 + dt, self.open.1 + (before + readings) * (dt / 2.0));
        self.open = (seconds, sum);
        // An average is cut short once the body has turned by 0.1 rad, because a mean rate
        // describes a larger turn badly.
        if seconds
            < if sum.xyz().norm_squared() > 0.01 {
                AVERAGING_SECONDS.0
            } else {
                AVERAGING_SECONDS.1
            }
        {
            return false;
        }
        self.open = Default::default();
        self.averages.push_back(Average {
            end: sample.time,
            seconds,
            mean: ImuReading::unstacked(&(sum / seconds)),
        });
        while sample.time.seconds_since(self.averages[0].end) > WINDOW_SECONDS + LEAP_SECONDS {
            self.averages.pop_front();
        }
        self.seconds_unjudged += seconds;
        let is_due = self.seconds_unjudged > WINDOW_SECONDS / 2.0;
        if is_due {
            self.seconds_unjudged = 0.0;
        }
        is_due
    }

    /// Cuts the latest window that the fixes can cover if they are stamped `delay` seconds late.
    /// Returns its readings, and the fixes' track if it has any fixes. The track holds velocities
    /// if they are wanted and every fix has one, and otherwise positions. Returns `None` if the
    /// samples do not fill the window.
    pub fn window(
        &self,
        now: Monotonic,
        delay: f64,
        lever: &Vector3<f64>,
        wants_velocity: bool,
    ) -> Option<(MeanReadings, Option<ReferenceTrack>)> {
        let inside = |it: &&Average| {
            (0.0..WINDOW_SECONDS).contains(&(now.seconds_since(it.end) - delay.max(0.0)))
        };
        let Average { end: first_end, seconds: first_seconds, .. } =
            self.averages.iter().find(inside)?;
        let readings: Vec<_> =
            self.averages.iter().filter(inside).map(|it| (it.seconds, it.mean)).collect();
        let seconds: f64 = readings.iter().map(|(seconds, _)| seconds).sum();
        let since_start =
            |it: &StoredFix| it.time.seconds_since(*first_end) + first_seconds - delay;
        let points: Vec<_> =
            self.points.iter().filter(|it| (0.0..seconds).contains(&since_start(it))).collect();
        let is_velocity = wants_velocity && points.iter().all(|it| it.velocity_ned.is_some());
        let track = points.first().map(|first| {
            let value = |it: &StoredFix| match it.velocity_ned.filter(|_| is_velocity) {
                Some(velocity_ned) => velocity_ned,
                None => it.position.ned_from(&first.position),
            };
            let sd = points.iter().map(|it| it.sd[usize::from(is_velocity)]).fold(0.0, f64::max);
            ReferenceTrack {
                points: points.iter().map(|it| (since_start(it), value(it))).collect(),
                is_velocity,
                sd: sd.hypot(if is_velocity {
                    HEALTHY_IMU_VELOCITY_SD
                } else {
                    3.0 * HEALTHY_IMU_VELOCITY_SD
                }),
                lever: *lever,
                bias: self.bias,
            }
        });
        (seconds > 0.9 * WINDOW_SECONDS).then_some((readings, track))
    }
}
