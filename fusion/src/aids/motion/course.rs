//! A car that is already rolling takes its heading from its course over the ground.
//!
//! On a straight road nothing shows how the IMU is mounted. If its y or z axis is vertical, its x axis
//! is taken to point forward, as a guess that the next bend or change of speed can refute.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::nhc as no_slip;
use super::nhc::MOUNTING_SD;
use super::pull_away::PullAway;
use crate::alignment::yaw_search::{FilterBank, HeadingSource};
use crate::earth::Geodetic;
use crate::ekf::filter::Filter;
use crate::ekf::state::{MOUNTING, POSITION, StateBlock, VELOCITY};
use crate::mechanization::downsampler::FilterStep;
use crate::tuning::LEAST_SPEED;

/// How well an IMU that faces forward is lined up with the car, in radians.
const FORWARD_SD: f64 = 0.06;
/// Nobody reverses faster than this, in m/s.
const MAX_REVERSING_SPEED: f64 = 5.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Course {
    /// The car's forward axis in the IMU's axes, once motion has shown it.
    forward: Option<Vector3<f64>>,
    leg: Option<Leg>,
    pub pull_away: PullAway,
}

/// The way from a recent position, which shows the course where the velocity is too noisy to.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Leg {
    start: Geodetic,
    seconds: f64,
    /// The integral of the forward axis over time, in the body's present axes.
    nose: Vector3<f64>,
}

impl Course {
    pub fn guide(&mut self, bank: &mut FilterBank, step: &FilterStep) {
        let (leader, searching) = (bank.best(), bank.is_searching());
        let (filter, leg) = (&leader.filter, self.leg.take());
        if let Some(vehicle_to_body) = filter.aid_errors.vehicle_to_body {
            if !searching && filter.kalman.variance(MOUNTING).max() < (FORWARD_SD / 2.0).powi(2) {
                let way = filter.aid_errors.odometer.signum();
                self.forward = Some(vehicle_to_body * Vector3::x() * way);
            }
            return;
        }
        let down = filter.kinematics.body_to_ned.inverse() * Vector3::z();
        let is_upright = down.y.abs().max(down.z.abs()) > MOUNTING_SD.cos();
        let forward = self.forward.or(is_upright.then(Vector3::x));
        let Some(forward) = forward.filter(|_| searching && leader.guide.is_none()) else { return };

        let surge = self.pull_away.velocity().dot(&forward);
        let is_reversing = surge < -LEAST_SPEED;
        let leg = leg.filter(|_| !is_reversing);
        let start = Leg { start: filter.kinematics.position, seconds: 0.0, nose: Vector3::zeros() };
        let leg = self.leg.insert(leg.unwrap_or(start));
        let turn = filter.imu_errors.corrected(&step.raw).end_to_start();
        leg.nose = turn.inverse() * leg.nose + forward * step.raw.dt;
        leg.seconds += step.raw.dt;
        let moved = filter.kinematics.position.ned_from(&leg.start).xy();
        let velocity = filter.kinematics.velocity_ned.xy();
        // A way shows its direction once it is this long.
        let telling = |block: StateBlock<3>| {
            2.0 * filter.kalman.variance(block.horizontal()).max().sqrt() / MOUNTING_SD
        };
        let least = telling(POSITION).max(LEAST_SPEED * MAX_REVERSING_SPEED);
        let (course, nose) = if velocity.norm() > telling(VELOCITY).max(LEAST_SPEED) {
            (velocity, forward)
        } else if moved.norm() > least {
            (moved, leg.nose)
        } else {
            self.leg.take_if(|leg| leg.seconds * LEAST_SPEED > least);
            return;
        };

        let alignment = |filter: &Filter| {
            let nose_ned = filter.kinematics.body_to_ned * nose;
            course.y.atan2(course.x) - nose_ned.y.atan2(nose_ned.x)
        };
        let ahead = bank.mean(|it| alignment(&it.filter).cos());
        if (is_reversing || ahead < -0.1) && velocity.norm() < MAX_REVERSING_SPEED {
            self.leg = None;
            return;
        }
        if let Some((led, _)) = bank.steered_by(HeadingSource::Course) {
            led.filter.restart_heading(alignment(&led.filter), MOUNTING_SD);
            no_slip::start_mounting(&mut led.filter, &forward, FORWARD_SD);
        }
    }
}
