//! Holds fixes until the IMU has reached their time, and turns away those that cannot be real.

use std::collections::VecDeque;

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::velocity_check::VelocityCheck;
use crate::measurement::{GnssFix, MeasuredAngle};
use crate::mechanization::tuning::MAX_GAP_SECONDS;
use crate::output::status::FixCounts;
use crate::time::Monotonic;

/// The sigmas that can be believed. A smaller one is a receiver's way of writing zero, which means
/// that it does not know.
const SIGMAS: std::ops::Range<f64> = 1e-6..1e8;
/// Enough for the longest gap in the IMU's samples, with a receiver at 25 Hz.
const CAPACITY: usize = 200;
/// A fix that is stamped more than this many seconds ahead of the IMU is on another time scale. Up to
/// this, the IMU may only be in a gap.
const MAX_LEAD_SECONDS: f64 = MAX_GAP_SECONDS + 1.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FixQueue {
    waiting: VecDeque<GnssFix>,
    latest_stamp: Option<Monotonic>,
    pub counts: FixCounts,
    /// The latest fix was too far in time from the IMU's samples.
    mistimed: bool,
    /// The latest fix gave a sigma of zero.
    zero_sigma: bool,
    velocity_check: VelocityCheck,
}

impl FixQueue {
    /// Returns the fix without its unusable parts, or `None` if it was turned away.
    pub fn push(&mut self, fix: &GnssFix) -> Option<&GnssFix> {
        let zero = |sd: &Vector3<f64>| sd.min() < SIGMAS.start;
        self.zero_sigma = fix.position_sd_ned.iter().chain(&fix.velocity_sd_ned).any(zero);
        let Some(fix) = screened(fix) else {
            self.counts.rejected += 1;
            return None;
        };
        if self.latest_stamp.replace(fix.time) == Some(fix.time) {
            self.counts.unused += 1;
            return None;
        }
        if self.waiting.len() == CAPACITY {
            self.waiting.pop_front();
            self.counts.unused += 1;
        }
        self.waiting.push_back(self.velocity_check.screen(fix));
        self.waiting.back()
    }

    /// Why the horizontal velocities are left out, while they contradict the positions.
    pub fn velocity_fault(&self) -> Option<&'static str> {
        self.velocity_check.notes()[0]
    }

    pub fn notes(&self) -> impl Iterator<Item = &'static str> {
        let mistimed =
            "fixes are stamped seconds away from the IMU's samples: check both time scales";
        let zero = "fixes give a sigma of zero, which is taken to mean unknown: defaults stand in";
        let notes = [self.mistimed.then_some(mistimed), self.zero_sigma.then_some(zero)];
        notes.into_iter().chain(self.velocity_check.notes()).flatten()
    }

    /// The next fix whose time has come. Fixes more than `seconds` old are dropped. `now` is on the
    /// time scale of the fixes' stamps.
    pub fn pop_due(&mut self, now: Monotonic, seconds: f64) -> Option<GnssFix> {
        loop {
            let age = now.seconds_since(self.waiting.front()?.time);
            if (-MAX_LEAD_SECONDS..0.0).contains(&age) {
                return None;
            }
            let fix = self.waiting.pop_front()?;
            self.mistimed = !(0.0..=seconds).contains(&age);
            if !self.mistimed {
                return Some(fix);
            }
            self.counts.unused += 1;
        }
    }
}

/// The fix without its unusable parts, if its position is usable.
fn screened(fix: &GnssFix) -> Option<GnssFix> {
    let position = &fix.position;
    let on_earth = position.latitude.abs() <= std::f64::consts::FRAC_PI_2
        && position.longitude.abs() <= std::f64::consts::TAU
        && position.height.abs() <= 1e6;
    let sigmas = |sd: &Vector3<f64>| sd.iter().all(|&sd| SIGMAS.contains(&sd));
    (on_earth && !position.is_placeholder()).then(|| GnssFix {
        position_sd_ned: fix.position_sd_ned.filter(sigmas),
        velocity_ne: fix.velocity_ne.filter(|velocity| velocity.norm() < 1e4),
        velocity_down: fix.velocity_down.filter(|velocity| velocity.abs() < 1e4),
        velocity_sd_ned: fix.velocity_sd_ned.filter(sigmas),
        euler: fix.euler.map(|angle| angle.and_then(screened_angle)),
        ..*fix
    })
}

fn screened_angle(MeasuredAngle { angle, sd }: MeasuredAngle) -> Option<MeasuredAngle> {
    let sd = sd.filter(|sd| SIGMAS.contains(sd));
    (angle.abs() <= std::f64::consts::TAU).then_some(MeasuredAngle { angle, sd })
}
