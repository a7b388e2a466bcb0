//! A car that is already rolling takes its heading from its course over the ground.
//!
//! On a straight road, nothing shows how the IMU is mounted. If its y or z axis is vertical, its x
//! axis is taken to point forward. That is a guess, which the next bend or change of speed can refute.

use nalgebra::{Vector2, Vector3};
use serde::{Deserialize, Serialize};

use super::nhc::MOUNTING;
use super::pull_away::PullAway;
use super::tuning::{FORWARD_SD, MAX_REVERSING_SPEED, MOUNTING_SD};
use crate::aids::aid::{Aid, Context, Event, Steadiness};
use crate::alignment::yaw_search::{FilterBank, HeadingSource};
use crate::earth::Geodetic;
use crate::ekf::filter::Filter;
use crate::ekf::state::{POSITION, StateBlock, VELOCITY};
use crate::mechanization::downsampler::FilterStep;
use crate::settings::Platform;
use crate::tuning::LEAST_SPEED;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Course {
    /// The car's forward axis in the IMU's axes, once motion has shown it.
    forward: Option<Vector3<f64>>,
    leg: Option<Leg>,
    pull_away: PullAway,
}

/// The way from a recent position. It shows the course where the velocity is too noisy to.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Leg {
    start: Geodetic,
    seconds: f64,
    /// The integral of the forward axis over time, in the body's present axes.
    mean_forward: Vector3<f64>,
}

impl Aid for Course {
    fn update(&mut self, context: &mut Context) {
        if context.settings.platform != Platform::Car {
            return;
        }
        let steady = if let Steadiness::Steady(it) = context.steadiness { Some(it) } else { None };
        self.pull_away.push(context.step, steady);
        if context.has_fixes && context.bank.has_position() {
            self.steer(context.bank, context.step);
        }
    }

    fn react(&mut self, event: Event, _: &mut FilterBank) {
        if let Event::Recalibration(_) = event {
            *self = Self::default();
        }
    }
}

impl Course {
    /// Turns one filter to the course, if the yaw search has no better heading source.
    fn steer(&mut self, bank: &mut FilterBank, step: &FilterStep) {
        let leg = self.leg.take();
        let Some(forward) = self.forward_axis(bank) else { return };
        let filter = &bank.leader().filter;
        let is_reversing = self.pull_away.velocity().dot(&forward) < -LEAST_SPEED;
        self.leg = leg.filter(|_| !is_reversing);
        let Some((course, nose)) = self.measure(filter, step, &forward) else { return };

        let misalignment = |filter: &Filter| {
            let nose_ned = filter.kinematics.body_to_ned * nose;
            course.y.atan2(course.x) - nose_ned.y.atan2(nose_ned.x)
        };
        // The search may already favour the headings that point away from the course.
        let faces_backwards = bank.mean(|it| misalignment(&it.filter).cos()) < -0.1;
        let speed = filter.kinematics.velocity_ned.xy().norm();
        if (is_reversing || faces_backwards) && speed < MAX_REVERSING_SPEED {
            self.leg = None;
        } else if let Some((steered, _)) = bank.steered_by(HeadingSource::Course) {
            steered.filter.reset_heading(misalignment(&steered.filter), MOUNTING_SD);
            steered.memory.car.start_mounting(&mut steered.filter, &forward, FORWARD_SD);
        }
    }

    /// The car's forward axis in the IMU's axes, if the course is needed for the heading.
    fn forward_axis(&mut self, bank: &FilterBank) -> Option<Vector3<f64>> {
        let (leader, is_searching) = (bank.leader(), bank.is_searching());
        let kalman = &leader.filter.kalman;
        if let Some(vehicle_to_body) = kalman.rotation(MOUNTING) {
            // A mounting that is well known is kept for the next search.
            if !is_searching && kalman.variance(MOUNTING).max() < (FORWARD_SD / 2.0).powi(2) {
                self.forward =
                    Some(vehicle_to_body * Vector3::x() * leader.memory.car.odometer.signum());
            }
            return None;
        }
        let down = leader.filter.kinematics.body_to_ned.inverse() * Vector3::z();
        let is_upright = down.y.abs().max(down.z.abs()) > MOUNTING_SD.cos();
        let forward = self.forward.or(is_upright.then(Vector3::x));
        forward.filter(|_| is_searching && leader.heading_source.is_none())
    }

    /// A vector along the course in NED, and the direction in body axes that it belongs to. They
    /// come from the velocity if that is clear enough, and else from the leg once that is long enough.
    fn measure(
        &mut self,
        filter: &Filter,
        step: &FilterStep,
        forward: &Vector3<f64>,
    ) -> Option<(Vector2<f64>, Vector3<f64>)> {
        let start = filter.kinematics.position;
        let leg =
            self.leg.get_or_insert(Leg { start, seconds: 0.0, mean_forward: Vector3::zeros() });
        let turn = filter.imu_errors.corrected(&step.raw).end_to_start();
        leg.mean_forward = turn.inverse() * leg.mean_forward + forward * step.raw.dt;
        leg.seconds += step.raw.dt;
        let moved = filter.kinematics.position.ned_from(&leg.start).xy();
        let velocity = filter.kinematics.velocity_ned.xy();
        // A vector of this length shows its direction to half of `MOUNTING_SD`.
        let clear_length = |block: StateBlock<3>| {
            2.0 * filter.kalman.variance(block.horizontal()).max().sqrt() / MOUNTING_SD
        };
        let least_metres = clear_length(POSITION).max(LEAST_SPEED * MAX_REVERSING_SPEED);
        if velocity.norm() > clear_length(VELOCITY).max(LEAST_SPEED) {
            Some((velocity, *forward))
        } else if moved.norm() > least_metres {
            Some((moved, leg.mean_forward))
        } else {
            // A leg that grows this slowly is the receiver's wander, and begins afresh.
            self.leg.take_if(|leg| leg.seconds * LEAST_SPEED > least_metres);
            None
        }
    }
}
