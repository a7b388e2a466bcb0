//! Fuses a fix's position and velocity into a filter of any mode.

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::gate::{Gate, Suspects, Trial, Verdict};
use super::noise::{RECEIVER_BIAS, ReceiverNoise};
use super::receiver::ScreenedFix;
use super::sigmas::{position_sd_ned, velocity_sd_ned};
use super::sources::{GNSS_POSITION, GNSS_VELOCITY};
use crate::ekf::aid_log::AidLog;
use crate::ekf::kalman::Kalman;
use crate::ekf::observation::Observation;
use crate::measurement::GnssFix;
use crate::output::notes::{NOTED_REJECTION_SECONDS, notes_if};
use crate::output::uncertainty::Dispute;
use crate::tuning::{FULL_WEIGHT_SIGMAS, UNKNOWN_METRES};

/// What a mode must supply to have fixes fused. Its states must begin with position and velocity.
pub trait FixModel<const N: usize> {
    fn kalman(&mut self) -> &mut Kalman<N>;

    /// The fix's position and, if it has one, its velocity, against the filter's prediction. The
    /// variances are the stated ones, plus whatever the model leaves out.
    fn observe(&mut self, fix: &GnssFix) -> (Observation<3, N>, Option<Observation<3, N>>);

    fn suspects(&self) -> Suspects;

    /// Moves the position by `shift_ned`, and then folds the errors that were found into the estimate.
    fn correct(&mut self, shift_ned: &Vector3<f64>);
}

/// The velocity of a fix in NED, with zeros for the parts that it lacks, if it has any part.
pub fn stated_velocity(fix: &GnssFix) -> Option<Vector3<f64>> {
    let velocity = fix.velocity_ne.unwrap_or_default().push(fix.velocity_down.unwrap_or_default());
    (fix.velocity_ne.is_some() || fix.velocity_down.is_some()).then_some(velocity)
}

/// How one filter stands with the receiver. Heights are much worse than horizontal positions, and
/// fail by themselves, so they have their own gate.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FixFusion {
    horizontal: Gate<2>,
    vertical: Gate<1>,
}

impl FixFusion {
    pub fn fuse<const N: usize>(
        &mut self,
        model: &mut impl FixModel<N>,
        log: &mut AidLog,
        offered: &ScreenedFix,
        noise: &ReceiverNoise,
    ) -> Verdict {
        let fix = &offered.fix;
        noise.propagate_bias(model.kalman(), fix, offered.seconds);
        let (mut position, mut velocity) = model.observe(fix);
        position.innovation -= model.kalman().estimate(RECEIVER_BIAS);
        position.depends_on(RECEIVER_BIAS, &Matrix3::identity());
        // The learned white noise takes the place of the stated variance.
        let excess = |sd: Vector3<f64>, shares: Vector3<f64>| {
            sd.component_mul(&sd).component_mul(&shares.add_scalar(-1.0))
        };
        position.variance += excess(position_sd_ned(fix), noise.position_shares());
        if let Some(velocity) = &mut velocity {
            velocity.variance += excess(velocity_sd_ned(fix), noise.velocity_shares());
        }
        if !fix.has_height {
            // The height is then held loosely where it is, so that it cannot run away.
            (position.innovation.z, position.variance.z) = (0.0, UNKNOWN_METRES.powi(2));
            self.vertical.credit_seconds = 0.0;
        }

        let suspects = model.suspects();
        let trial = &mut Trial { kalman: model.kalman(), log, offered, suspects };
        let position = Some(&position).filter(|_| !offered.freshness.is_frozen());
        let [velocity_ne, climb] = [fix.velocity_ne.is_some(), fix.velocity_down.is_some()]
            .map(|is_stated| velocity.as_ref().filter(|_| is_stated));
        let horizontal = self.horizontal.fuse(trial, position, velocity_ne);
        // A fix that is an outlier horizontally has no trustworthy height either.
        let height = position.filter(|_| !self.horizontal.has_outlier());
        let vertical = self.vertical.fuse(trial, height, climb);
        model.correct(&(horizontal.shift_ned + vertical.shift_ned));

        // If the first fixes were bad and noisy, a later step may have been taken for the receiver's bias.
        let bias = model.kalman().estimate(RECEIVER_BIAS).component_div(&position_sd_ned(fix));
        let is_biased = self.horizontal.is_starting() && bias.amax() > FULL_WEIGHT_SIGMAS;
        let started_badly = horizontal.started_badly || vertical.started_badly || is_biased;
        Verdict { started_badly, ..horizontal }
    }

    /// The filter may have gone wrong, so it is not to resist the fixes until it has agreed with them again.
    pub fn withdraw_credit(&mut self) {
        (self.horizontal.credit_seconds, self.vertical.credit_seconds) = (0.0, 0.0);
    }

    /// What the receiver says that the filter does not believe yet.
    pub fn dispute(&self) -> Dispute {
        let (horizontal, vertical) = (self.horizontal.doubts(), self.vertical.doubts());
        let joined =
            |horizontal: Vector3<f64>, vertical: Vector3<f64>| horizontal.xy().push(vertical.x);
        Dispute {
            position_variance: joined(horizontal.position_variance, vertical.position_variance),
            velocity_variance: joined(horizontal.velocity_variance, vertical.velocity_variance),
            shift_ned: joined(horizontal.shift, vertical.shift),
            final_jumps: [self.horizontal.final_jumps, self.vertical.final_jumps],
        }
    }

    /// How the latest fix is counted: whether its position agreed with the published one, or `None`
    /// if it was not used. `log` is that of the same filter.
    pub fn outcome(&self, offered: &ScreenedFix, log: &AidLog) -> Option<bool> {
        if offered.freshness.is_frozen() {
            return offered.freshness.is_faulty().then_some(false);
        }
        Some(log.latest(GNSS_POSITION)?.fused && !self.horizontal.resists_jump())
    }

    /// `log` is that of the same filter.
    pub fn notes(&self, log: &AidLog) -> Vec<&'static str> {
        let is_rejected = |source| log.is_rejected_for(source, NOTED_REJECTION_SECONDS);
        notes_if([
            (
                is_rejected(GNSS_POSITION) || is_rejected(GNSS_VELOCITY),
                "fixes are being rejected: multipath, or the IMU's units, axes or lever arm are wrong",
            ),
            (
                self.horizontal.resists_jump(),
                "the fixes have jumped, and are rejected for now: multipath, or a change of base station",
            ),
        ])
    }
}
