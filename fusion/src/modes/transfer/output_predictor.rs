//! The filter's estimate, carried on from its own instant to the slave's latest sample.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::filter::Filter;
use super::track::{Sample, Track};
use crate::earth::euler_by_rotation;
use crate::mechanization::downsampler::LONGEST_SECONDS;
use crate::mechanization::strapdown::{Kinematics, advance};
use crate::output::solution::{Estimate, Solution};
use crate::time::Monotonic;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OutputPredictor {
    made: Monotonic,
    now: Sample,
    slave: Kinematics,
    /// Of position, velocity and Euler angles.
    sd: [Vector3<f64>; 3],
}

impl OutputPredictor {
    /// `None` if the estimate breaks down on the way.
    pub fn new(filter: &Filter, track: &Track, time: Monotonic) -> Option<Self> {
        let mut ahead = filter.clone();
        ahead.predict(track, time);
        let view = ahead.view(&Vector3::zeros());
        let euler = euler_by_rotation(&view.state.body_to_ned) * view.attitude;
        let velocity_sd =
            ahead.sd(&view.velocity).map(|sd| sd.hypot(view.velocity_left_out.sqrt()));
        let sd = [ahead.sd(&view.position), velocity_sd, ahead.sd(&euler)];
        (ahead.is_sound() && sd.iter().all(|sd| sd.sum().is_finite())).then_some(Self {
            made: time,
            now: ahead.now,
            slave: ahead.kinematics,
            sd,
        })
    }

    /// The sigmas are worked out again after each step's length.
    pub fn is_stale(&self, time: Monotonic) -> bool {
        time.seconds_since(self.made) > LONGEST_SECONDS
    }

    pub fn follow(&mut self, filter: &Filter, sample: &Sample) {
        let increment = filter.imu_errors.corrected(&self.now.increment_to(sample));
        (self.slave, self.now) = (advance(&self.slave, &increment, &filter.earth), *sample);
    }

    /// At the master's place and in its axes, so that one can stand in for the other.
    /// The `extra` variances are added to those of position and velocity.
    pub fn publish(&self, filter: &Filter, extra: [Vector3<f64>; 2], solution: &mut Solution) {
        let sd = |part: usize| self.sd[part].zip_map(&extra[part], |sd, it| (sd * sd + it).sqrt());
        let (readings, errors) = (&self.now.readings, &filter.imu_errors);
        let state = filter.carried(&self.slave, &readings.gyro, &-filter.lever);
        let slave_to_master = filter.master_to_slave.inverse();
        solution.position = Some(Estimate::new(state.position, sd(0)));
        solution.velocity_ned = Some(Estimate::new(state.velocity_ned, sd(1)));
        solution.body_to_ned = Some(Estimate::new(state.body_to_ned, self.sd[2]));
        solution.heading_known = true;
        solution.rate = slave_to_master * errors.corrected_rate(&readings.gyro);
        solution.force = Some(slave_to_master * errors.corrected_force(&readings.accel));
    }
}
