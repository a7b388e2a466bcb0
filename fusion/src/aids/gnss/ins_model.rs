//! Fixes for the filter of the standard and the rotary mode, which looks back to each fix's instant.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::delays::Delays;
use super::fusion::{FixFusion, FixModel, stated_velocity};
use super::gate::{Suspects, Verdict};
use super::noise::ReceiverNoise;
use super::receiver::ScreenedFix;
use super::velocity::VELOCITY_LAG;
use super::{lever_noise, position, velocity};
use crate::ekf::aid_log::AidLog;
use crate::ekf::filter::Filter;
use crate::ekf::kalman::Kalman;
use crate::ekf::observation::Observation;
use crate::ekf::retrodiction::{ImuHistory, PastState};
use crate::ekf::state::{ACCEL_BIAS, ATTITUDE, STATES};
use crate::measurement::GnssFix;

/// How the antenna is joined to the IMU.
pub trait Antenna {
    fn observe_position(
        &self,
        filter: &Filter,
        past: &mut PastState,
        fix: &GnssFix,
    ) -> Observation<3>;
    fn observe_velocity(
        &self,
        filter: &Filter,
        past: &mut PastState,
        fix: &GnssFix,
    ) -> Observation<3>;
}

/// An antenna at the filter's own lever arm.
pub struct RigidAntenna;

impl Antenna for RigidAntenna {
    fn observe_position(
        &self,
        filter: &Filter,
        past: &mut PastState,
        fix: &GnssFix,
    ) -> Observation<3> {
        position::observe(filter, past, fix, &filter.antenna())
    }

    fn observe_velocity(
        &self,
        filter: &Filter,
        past: &mut PastState,
        fix: &GnssFix,
    ) -> Observation<3> {
        velocity::observe(filter, past, fix, &filter.antenna())
    }
}

/// A fix, and all else that the filters of a bank share when they fuse it.
pub struct FixInputs<'a> {
    pub offered: &'a ScreenedFix,
    pub noise: &'a ReceiverNoise,
    pub history: &'a ImuHistory,
    pub antenna: &'a dyn Antenna,
}

/// What the GNSS aid remembers about one filter.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GnssMemory {
    pub fusion: FixFusion,
    delays: Delays,
    /// The mounting that several antennas started from, until motion contradicts it.
    pub antennas_as_given: Option<UnitQuaternion<f64>>,
}

impl GnssMemory {
    /// Fuses a fix's position and velocity.
    pub fn fuse(&mut self, filter: &mut Filter, log: &mut AidLog, inputs: &FixInputs) -> Verdict {
        // With an uncertain lever arm, even a tiny turn that did not happen would seem to reveal it.
        filter.relinearise(filter.has_free_lever());
        lever_noise::propagate(filter, inputs.offered.seconds - inputs.offered.outage_seconds);
        self.delays.propagate(filter, inputs.offered.seconds);
        let mut model = InsModel { filter, delays: &mut self.delays, inputs };
        self.fusion.fuse(&mut model, log, inputs.offered, inputs.noise)
    }

    /// Forgets how the filter stood with the receiver's positions and velocities.
    pub fn forget_fixes(&mut self) {
        (self.fusion, self.delays) = Default::default();
    }
}

struct InsModel<'a> {
    filter: &'a mut Filter,
    delays: &'a mut Delays,
    inputs: &'a FixInputs<'a>,
}

impl FixModel<STATES> for InsModel<'_> {
    fn kalman(&mut self) -> &mut Kalman<STATES> {
        &mut self.filter.kalman
    }

    fn observe(&mut self, fix: &GnssFix) -> (Observation<3>, Option<Observation<3>>) {
        let (filter, FixInputs { offered, history, antenna, .. }) =
            (&mut *self.filter, self.inputs);
        let age = offered.now.seconds_since(fix.time) + filter.latency;
        let mut past = history.look_back(filter, age);
        let position = antenna.observe_position(filter, &mut past, fix);
        let velocity = stated_velocity(fix).map(|_| {
            let lag = filter.kalman.estimate(VELOCITY_LAG).x;
            antenna.observe_velocity(filter, &mut history.look_back(filter, age + lag), fix)
        });
        self.delays.reconcile(filter, &past, velocity.is_some(), offered.seconds);
        (position, velocity)
    }

    fn suspects(&self) -> Suspects {
        let gravity = self.filter.earth.gravity;
        Suspects { attitude: Some(ATTITUDE), accel_bias: Some(ACCEL_BIAS), gravity }
    }

    fn correct(&mut self, shift_ned: &Vector3<f64>) {
        let position = &mut self.filter.kinematics.position;
        *position = self.filter.earth.moved(position, shift_ned);
        self.filter.correct();
    }
}
