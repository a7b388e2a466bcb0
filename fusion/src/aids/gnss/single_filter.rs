//! GNSS for a mode that runs one filter: transfer alignment, and the gyro-free INS.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::fusion::{FixFusion, FixModel};
use super::gate::Verdict;
use super::receiver::Receiver;
use super::sources::{GNSS_CLIMB, GNSS_VELOCITY};
use crate::ekf::aid_log::AidLog;
use crate::ekf::kalman::{InnovationTest, Kalman};
use crate::measurement::GnssFix;
use crate::mechanization::strapdown::Kinematics;
use crate::output::uncertainty::Dispute;
use crate::time::Monotonic;

/// How a fix fared.
#[derive(Clone, Copy, Debug, Default)]
pub struct FixOutcome {
    /// Whether its position agreed with the published one. `None` if the position was left out.
    pub position_fused: Option<bool>,
    /// The tests of its horizontal velocity and of its climb, if it had them.
    pub velocity: [Option<InnovationTest>; 2],
    pub verdict: Verdict,
}

impl FixOutcome {
    pub fn velocity_was_rejected(&self) -> bool {
        self.velocity.iter().flatten().any(|test| !test.fused)
    }

    /// The velocity's innovation in NED, and the same in sigmas. Parts that it lacked are zero.
    pub fn velocity_innovation(&self) -> (Vector3<f64>, Vector3<f64>) {
        let [horizontal, climb] = self.velocity.map(Option::unwrap_or_default);
        let innovation = horizontal.innovation.xy().push(climb.innovation.x);
        let variance = horizontal.variance.xy().push(climb.variance.x);
        (
            innovation,
            innovation.zip_map(
                &variance,
                |it, variance| if variance > 0.0 { it / variance.sqrt() } else { 0.0 },
            ),
        )
    }
}

/// Its times are on the scale of the fixes' stamps.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SingleFilterGnss {
    pub receiver: Receiver,
    pub fusion: FixFusion,
    log: AidLog,
}

impl SingleFilterGnss {
    /// Screens, gates and fuses a fix. `estimate` is the filter's, at the instant of the fix.
    pub fn fuse<const N: usize>(
        &mut self,
        model: &mut impl FixModel<N>,
        estimate: &Kinematics,
        fix: &GnssFix,
    ) -> FixOutcome {
        let offered = self.receiver.screen(fix, fix.time, estimate, model.kalman());
        let verdict = self.fusion.fuse(model, &mut self.log, &offered, &self.receiver.noise);
        self.receiver.learn(&offered, &self.log);
        self.receiver.note_outcome(&offered, &self.log);
        FixOutcome {
            verdict,
            position_fused: self.fusion.outcome(&offered, &self.log),
            velocity: [GNSS_VELOCITY, GNSS_CLIMB].map(|source| self.log.at(source, fix.time)),
        }
    }

    /// What the published solution needs beside the filter's own estimate and covariance. The
    /// position's variance includes the receiver's lasting error.
    pub fn dispute<const N: usize>(&self, kalman: &Kalman<N>, now: Monotonic) -> Dispute {
        let mut dispute = self.fusion.dispute();
        dispute.position_variance += self.receiver.extra_variance(kalman, now).unwrap_or_default();
        dispute
    }

    pub fn notes(&self) -> impl Iterator<Item = &'static str> {
        self.fusion.notes(&self.log).into_iter().chain(self.receiver.note())
    }
}
