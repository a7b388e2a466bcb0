//! GNSS aiding for a slave that has lost its master.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::filter::Filter;
use super::prediction::MasterPrediction;
use super::state::{Observation, STATES};
use crate::aids::gnss::fusion::{FixModel, stated_velocity};
use crate::aids::gnss::gate::Suspects;
use crate::aids::gnss::noise::RECEIVER_BIAS;
use crate::aids::gnss::queue::FixQueue;
use crate::aids::gnss::sigmas::{position_sd_ned, velocity_sd_ned};
use crate::aids::gnss::single_filter::SingleFilterGnss;
use crate::aids::gnss::tuning::VELOCITY_LAG_SD;
use crate::ekf::kalman::Kalman;
use crate::ekf::state::{ACCEL_BIAS, ATTITUDE};
use crate::measurement::GnssFix;
use crate::time::Monotonic;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Fixes {
    pub queue: FixQueue,
    /// The lever arm from the master to the antenna, in the master's axes.
    pub antenna: Vector3<f64>,
    pub gnss: SingleFilterGnss,
}

impl Fixes {
    /// The master has given the filter its position at this time, on the scale of the fixes. All
    /// that was learned of the receiver is forgotten.
    pub fn yield_to_master(&mut self, filter: &mut Filter, now: Monotonic) {
        self.gnss = SingleFilterGnss::default();
        self.gnss.receiver.note_known_height(now);
        filter.kalman.remove(RECEIVER_BIAS);
    }

    /// Updates the filter, which must be at the fix's instant. `time_sd` is the sigma of that
    /// instant, in seconds.
    pub fn fuse(&mut self, filter: &mut Filter, fix: &GnssFix, time_sd: f64) {
        let prediction = filter.predict_master(&self.antenna);
        let model = &mut SlaveModel { filter, prediction: &prediction, time_sd };
        self.queue.counts.add(self.gnss.fuse(model, &prediction.state, fix).position_fused);
    }
}

struct SlaveModel<'a> {
    filter: &'a mut Filter,
    /// The antenna's motion, as the slave predicts it.
    prediction: &'a MasterPrediction,
    time_sd: f64,
}

impl FixModel<STATES> for SlaveModel<'_> {
    fn kalman(&mut self) -> &mut Kalman<STATES> {
        &mut self.filter.kalman
    }

    /// This filter has no states for the fixes' delays, so their effects count as noise.
    fn observe(&mut self, fix: &GnssFix) -> (Observation, Option<Observation>) {
        let (predicted, state) = (self.prediction, &self.prediction.state);
        let variance =
            |sd: Vector3<f64>, by_delay: Vector3<f64>| sd.zip_map(&by_delay, |a, b| a * a + b * b);
        let position = Observation::with_jacobian(
            fix.position.ned_from(&state.position),
            predicted.position,
            variance(position_sd_ned(fix), state.velocity_ned * self.time_sd),
        );
        let velocity = stated_velocity(fix).map(|measured| {
            let by_delay = predicted.acceleration_ned * self.time_sd.hypot(VELOCITY_LAG_SD);
            let variance = variance(velocity_sd_ned(fix), by_delay)
                .add_scalar(predicted.unmodelled_velocity_variance);
            Observation::with_jacobian(measured - state.velocity_ned, predicted.velocity, variance)
        });
        (position, velocity)
    }

    fn suspects(&self) -> Suspects {
        let gravity = self.filter.earth.gravity;
        Suspects { attitude: Some(ATTITUDE), accel_bias: Some(ACCEL_BIAS), gravity }
    }

    fn correct(&mut self, shift_ned: &Vector3<f64>) {
        let filter = &mut *self.filter;
        filter.kinematics.position = filter.earth.moved(&filter.kinematics.position, shift_ned);
        let error = filter.kalman.take_error();
        filter.correct(&error);
    }
}
