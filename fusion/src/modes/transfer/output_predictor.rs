//! The output predictor carries the filter's estimate from its own instant, which lags, to the
//! slave's latest sample.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::buffer::{Sample, SampleBuffer};
use super::filter::Filter;
use crate::earth::euler_by_rotation;
use crate::mechanization::strapdown::{Kinematics, advance};
use crate::mechanization::tuning::MAX_STEP_SECONDS;
use crate::output::solution::{Estimate, Solution};
use crate::output::uncertainty::Dispute;
use crate::time::Monotonic;

/// The slave's state at its latest sample, with sigmas that are up to one filter step old.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OutputPredictor {
    created_at: Monotonic,
    now: Sample,
    slave: Kinematics,
    /// The sigmas of position, velocity and the Euler angles.
    sd: [Vector3<f64>; 3],
}

impl OutputPredictor {
    /// Propagates a copy of the filter to `time`. Returns `None` if it diverges on the way.
    pub fn new(filter: &Filter, buffer: &SampleBuffer, time: Monotonic) -> Option<Self> {
        let mut ahead = filter.clone();
        ahead.predict(buffer, time);
        let prediction = ahead.predict_master(&Vector3::zeros());
        let euler = euler_by_rotation(&prediction.state.body_to_ned) * prediction.attitude;
        let velocity_sd = ahead
            .sd(&prediction.velocity)
            .map(|sd| sd.hypot(prediction.unmodelled_velocity_variance.sqrt()));
        let sd = [ahead.sd(&prediction.position), velocity_sd, ahead.sd(&euler)];
        (ahead.is_sound() && sd.iter().all(|sd| sd.sum().is_finite())).then_some(Self {
            created_at: time,
            now: ahead.now,
            slave: ahead.kinematics,
            sd,
        })
    }

    /// Whether the sigmas are more than a filter step old, and should be computed again.
    pub fn is_stale(&self, time: Monotonic) -> bool {
        time.seconds_since(self.created_at) > MAX_STEP_SECONDS
    }

    /// Advances the state, but not the sigmas, to the next sample.
    pub fn follow(&mut self, filter: &Filter, sample: &Sample) {
        let increment = filter.imu_errors.corrected(&self.now.increment_to(sample));
        (self.slave, self.now) = (advance(&self.slave, &increment, &filter.earth), *sample);
    }

    /// Fills in the solution at the master's position and in its axes, so that it can replace the
    /// master's. It allows for the `dispute` between the filter and the receiver.
    pub fn publish(&self, filter: &Filter, dispute: &Dispute, solution: &mut Solution) {
        let extra = [dispute.position_variance, dispute.velocity_variance];
        let sd = |part: usize| self.sd[part].zip_map(&extra[part], |sd, it| (sd * sd + it).sqrt());
        let (readings, errors) = (&self.now.readings, &filter.imu_errors);
        let state = filter.at_lever(&self.slave, &readings.gyro, &-filter.lever);
        let slave_to_master = filter.master_to_slave.inverse();
        solution.position =
            Some(Estimate::new(filter.earth.moved(&state.position, &dispute.shift_ned), sd(0)));
        solution.velocity_ned = Some(Estimate::new(state.velocity_ned, sd(1)));
        solution.body_to_ned = Some(Estimate::new(state.body_to_ned, self.sd[2]));
        solution.heading_known = true;
        solution.rate = slave_to_master * errors.corrected_rate(&readings.gyro);
        solution.force = Some(slave_to_master * errors.corrected_force(&readings.accel));
    }
}
