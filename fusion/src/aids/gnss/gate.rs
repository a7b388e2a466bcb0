//! Gates the positions and the velocities of fixes, and decides who is wrong when rejections go on.
//!
//! | What is seen | Verdict |
//! |---|---|
//! | One fix is far off | It is an outlier, and is rejected |
//! | The positions step aside, or drift while the velocities agree | The receiver has jumped. Its positions are fused less an offset |
//! | The velocities are far off while the positions agree | The velocities are rejected |
//! | Both run away together, or the positions drift and there are no velocities | The filter is reset to the fixes |
//!
//! Where it cannot be told who is wrong, the explanation that has lasted longer is published, and
//! the sigmas cover both. The filter earns credit, in seconds, while it agrees with the receiver.
//! An outage uses that credit up, so that fixes which return are believed at once.

use nalgebra::{SVector, Vector3};
use serde::{Deserialize, Serialize};

use super::frozen::Freshness;
use super::noise::RECEIVER_BIAS;
use super::receiver::ScreenedFix;
use super::sources::{GNSS_CLIMB, GNSS_HEIGHT, GNSS_POSITION, GNSS_VELOCITY};
use super::tuning::{
    DRIFT_SECONDS, FINAL_JUMP_FACTOR, MAX_CREDIT_SECONDS, RESISTANCE_SECONDS_PER_METRE,
};
use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::kalman::Kalman;
use crate::ekf::observation::Observation;
use crate::ekf::state::{POSITION, StateBlock, VELOCITY};
use crate::tuning::FULL_WEIGHT_SIGMAS;

/// The states that may be to blame when a filter's velocity has run away. A reset inflates them.
#[derive(Clone, Copy, Debug)]
pub struct Suspects {
    pub attitude: Option<StateBlock<3>>,
    pub accel_bias: Option<StateBlock<3>>,
    /// In m/s². It turns a horizontal acceleration into the tilt that would cause it.
    pub gravity: f64,
}

/// One fix on its way into one filter.
pub(super) struct Trial<'a, const N: usize> {
    pub kalman: &'a mut Kalman<N>,
    pub log: &'a mut AidLog,
    pub offered: &'a ScreenedFix,
    pub suspects: Suspects,
}

/// How a fix fared.
#[derive(Clone, Copy, Debug, Default)]
pub struct Verdict {
    pub log_likelihood: f64,
    /// The filter had drifted away, and was reset to fixes that it had kept rejecting.
    pub was_reset: bool,
    /// The fixes contradict those that the filter started from, so all that it has learned is suspect.
    pub started_badly: bool,
    /// A jump has become final, and the filter's position must move by this many metres in NED.
    pub(super) shift_ned: Vector3<f64>,
}

/// A run of rejections of the position or of the velocity.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Rejections {
    /// The latest innovation, whether it was fused or not.
    innovation: Vector3<f64>,
    /// How far that innovation is from the one before.
    step: f64,
    count: u32,
    /// The time from the first rejection to the latest.
    seconds: f64,
}

impl Rejections {
    fn follow(&mut self, innovation: Vector3<f64>, rejected: bool, seconds: f64) {
        (self.step, self.innovation) = ((innovation - self.innovation).norm(), innovation);
        self.seconds = if rejected && self.count > 0 { self.seconds + seconds } else { 0.0 };
        self.count = if rejected { self.count.saturating_add(1) } else { 0 };
    }
}

/// An offset of the receiver's positions that is not yet final.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Jump {
    offset: Vector3<f64>,
    /// How long it has lasted, outages left out.
    seconds: f64,
}

/// What one gate adds to the reported uncertainty. Only the gate's own components are used.
pub(super) struct Doubts {
    pub position_variance: Vector3<f64>,
    pub velocity_variance: Vector3<f64>,
    /// A jump that has outlasted the filter's credit, and is published though it is not final.
    pub shift: Vector3<f64>,
}

/// The gate for `M` components: two for north and east, or one for down. The vectors in it hold
/// those components first, and then zeros.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Gate<const M: usize> {
    /// How many seconds of disagreement the filter has earned the right to resist.
    pub credit_seconds: f64,
    /// For how long there have been fixes.
    age_seconds: f64,
    position: Rejections,
    velocity: Rejections,
    jump: Option<Jump>,
    pub final_jumps: u32,
}

impl<const M: usize> Gate<M> {
    const IS_VERTICAL: bool = M == 1;
    /// The index of its first component in NED.
    pub const FIRST: usize = if Self::IS_VERTICAL { 2 } else { 0 };
    const POSITION: StateBlock<M> = POSITION.part(Self::FIRST);
    const VELOCITY: StateBlock<M> = VELOCITY.part(Self::FIRST);
    const POSITION_SOURCE: AidSource = if Self::IS_VERTICAL { GNSS_HEIGHT } else { GNSS_POSITION };
    const VELOCITY_SOURCE: AidSource = if Self::IS_VERTICAL { GNSS_CLIMB } else { GNSS_VELOCITY };

    /// Gates and fuses this gate's components of a position and of a velocity.
    pub fn fuse<const N: usize>(
        &mut self,
        trial: &mut Trial<N>,
        position: Option<&Observation<3, N>>,
        velocity: Option<&Observation<3, N>>,
    ) -> Verdict {
        let offered = trial.offered;
        self.spend_credit(offered.outage_seconds);
        self.age_seconds += offered.seconds;
        let mut position = position.map(|it| it.part(Self::FIRST));
        position.iter_mut().for_each(|it| self.subtract_jump(&mut it.innovation));
        let mut verdict = Verdict::default();
        match velocity {
            Some(it) => {
                self.fuse_velocity(trial, &it.part(Self::FIRST), position.as_ref(), &mut verdict)
            }
            None => self.velocity = Rejections::default(),
        }
        match &mut position {
            Some(it) => self.fuse_position(trial, it, velocity.is_some(), &mut verdict),
            // A frozen receiver without a velocity is as good as an outage.
            None if offered.freshness.is_frozen() && velocity.is_none() => {
                self.spend_credit(offered.seconds);
            }
            None => {}
        }
        verdict
    }

    /// Credit is spent twice as fast as it is earned.
    fn spend_credit(&mut self, seconds: f64) {
        self.credit_seconds = (self.credit_seconds - 2.0 * seconds).max(0.0);
    }

    /// For how many seconds a jump of this size is resisted.
    fn resistance(&self, offset: &Vector3<f64>) -> f64 {
        self.credit_seconds.min(offset.norm() * RESISTANCE_SECONDS_PER_METRE)
    }

    /// The filter started from fixes too recently to have outgrown them.
    pub fn is_starting(&self) -> bool {
        self.age_seconds < MAX_CREDIT_SECONDS
    }

    /// The latest position was rejected, and the one before was not.
    pub fn has_outlier(&self) -> bool {
        self.position.count == 1
    }

    /// The positions have jumped, and the published solution has not followed them.
    pub fn resists_jump(&self) -> bool {
        self.jump.is_some_and(|jump| jump.seconds <= self.resistance(&jump.offset))
    }

    /// Takes a jump's offset off an innovation, or ends the jump if the positions have come back.
    fn subtract_jump(&mut self, innovation: &mut SVector<f64, M>) {
        let Some(jump) = self.jump else { return };
        let less = *innovation - jump.offset.fixed_rows::<M>(0);
        if less.norm() < innovation.norm() {
            *innovation = less;
        } else {
            self.jump = None;
        }
    }

    fn fuse_velocity<const N: usize>(
        &mut self,
        trial: &mut Trial<N>,
        velocity: &Observation<M, N>,
        position: Option<&Observation<M, N>>,
        verdict: &mut Verdict,
    ) {
        // Once a burst of wild values has begun, those that just pass the usual gate are wild too.
        let source = Self::VELOCITY_SOURCE;
        let mut gate = if self.velocity.count > 1 { FULL_WEIGHT_SIGMAS } else { source.gate() };
        let (miss, offered) = (velocity.innovation, trial.offered);
        let rejected = trial.kalman.is_beyond(velocity, gate);
        self.velocity.follow(miss.fixed_resize(0.0), rejected, offered.seconds);
        // If the rejected velocities were true, the positions would have run away by this much.
        let expected = miss * self.velocity.seconds;
        // They confirm the velocities if they have. A filter's error also changes smoothly from fix
        // to fix, which wild values do not.
        let confirms = |position: &Observation<M, N>| {
            self.velocity.step < miss.norm() / 2.0
                && trial.kalman.is_beyond(position, FULL_WEIGHT_SIGMAS)
                && position.innovation.normalize().dot(&expected.normalize()) > 0.7
                && position.innovation.norm() > expected.norm() / 4.0
        };
        // They refute the velocities if they pass the gate as they are, and would not had they run away.
        let refutes = |position: &Observation<M, N>| {
            let mut run_away = position.clone();
            run_away.innovation -= expected;
            let gate = Self::POSITION_SOURCE.gate();
            !trial.kalman.is_beyond(position, gate) && trial.kalman.is_beyond(&run_away, gate)
        };
        let has_timed_out =
            || self.velocity.seconds > self.credit_seconds && !position.is_some_and(refutes);
        if self.velocity.count > 1
            && offered.freshness == Freshness::Fresh
            && (has_timed_out() || position.is_some_and(confirms))
        {
            self.reset(trial, miss.norm(), verdict);
            (self.velocity.count, gate) = (0, source.gate());
        }
        let test = trial.log.fuse(source.with_gate(gate), trial.kalman, velocity, offered.now);
        verdict.log_likelihood += test.log_likelihood;
    }

    fn fuse_position<const N: usize>(
        &mut self,
        trial: &mut Trial<N>,
        position: &mut Observation<M, N>,
        has_velocity: bool,
        verdict: &mut Verdict,
    ) {
        let (source, offered) = (Self::POSITION_SOURCE, trial.offered);
        let (miss, previous_step) = (position.innovation, self.position.step);
        // A receiver's first fixes are often bad, so a step of a metre or more is suspect sooner then.
        let is_early =
            self.is_starting() && miss.norm() * RESISTANCE_SECONDS_PER_METRE > 2.0 * DRIFT_SECONDS;
        let gate = if is_early { FULL_WEIGHT_SIGMAS } else { source.gate() };
        let is_suspect = trial.kalman.is_beyond(position, gate);
        self.position.follow(miss.fixed_resize(0.0), is_suspect, offered.seconds);
        let is_rejected = is_suspect && trial.kalman.is_beyond(position, source.gate());
        let tolerated = if is_rejected { 1 } else { 3 };
        if self.position.count > tolerated && offered.freshness == Freshness::Fresh {
            verdict.started_badly |= is_early;
            // After a step the innovation stays where it is, and in a drift it keeps moving.
            let is_step = self.position.step < previous_step / 3.0;
            self.explain_rejections(trial, position, (has_velocity, is_step), verdict);
        }
        let test = trial.log.fuse(source, trial.kalman, position, offered.now);
        verdict.log_likelihood += test.log_likelihood;

        let seconds = offered.seconds - offered.outage_seconds;
        let resistance = self.resistance(&self.jump.unwrap_or_default().offset);
        match &mut self.jump {
            Some(jump) if jump.seconds <= FINAL_JUMP_FACTOR * resistance => jump.seconds += seconds,
            Some(jump) => {
                let offset = jump.offset;
                self.accept_jump(trial.kalman, position, &offset, verdict);
            }
            None if test.fused && self.velocity.count == 0 => {
                self.credit_seconds = (self.credit_seconds + seconds).min(MAX_CREDIT_SECONDS);
            }
            None => {}
        }
    }

    /// Several positions in a row have been rejected. Puts that down to a jump of the receiver or to
    /// the filter's drift, or waits for more fixes.
    fn explain_rejections<const N: usize>(
        &mut self,
        trial: &mut Trial<N>,
        position: &mut Observation<M, N>,
        (has_velocity, is_step): (bool, bool),
        verdict: &mut Verdict,
    ) {
        let (miss, Rejections { seconds, step, .. }) = (position.innovation, self.position);
        let filter_is_suspect = seconds > self.credit_seconds || verdict.was_reset;
        let velocity_agrees = has_velocity && self.velocity.count == 0;
        if !filter_is_suspect && (is_step || velocity_agrees && seconds > DRIFT_SECONDS) {
            // Positions that keep jumping away soon use the filter's credit up.
            if self.jump.is_some() {
                self.spend_credit(DRIFT_SECONDS);
            }
            let jump = self.jump.get_or_insert(Jump { offset: Vector3::zeros(), seconds });
            jump.offset += miss.fixed_resize(0.0);
            // The offset is only as good as the prediction was, and its error acts as a bias.
            let variance = trial.kalman.prediction_variance(position) + position.variance;
            trial.kalman.inflate(RECEIVER_BIAS.part::<M>(Self::FIRST), 4.0 * variance.max());
            (position.innovation, self.position) = (SVector::zeros(), Rejections::default());
        } else if filter_is_suspect || seconds > DRIFT_SECONDS {
            trial.kalman.inflate(Self::POSITION, (10.0 * miss.norm()).powi(2));
            if !has_velocity || !is_step {
                let speed = step / trial.offered.seconds.max(0.5) + miss.norm() / 10.0;
                self.reset(trial, speed, verdict);
            }
            (self.position, self.credit_seconds) = Default::default();
        }
    }

    /// Moves the filter to where the receiver has jumped. The position's variance is inflated so far
    /// that this fix alone sets it.
    fn accept_jump<const N: usize>(
        &mut self,
        kalman: &mut Kalman<N>,
        position: &mut Observation<M, N>,
        offset: &Vector3<f64>,
        verdict: &mut Verdict,
    ) {
        verdict.shift_ned.fixed_rows_mut::<M>(Self::FIRST).copy_from(&offset.fixed_rows::<M>(0));
        kalman.inflate(Self::POSITION, (10.0 * offset.norm()).powi(2));
        position.innovation = kalman.explained(position);
        kalman.update(position, Self::POSITION_SOURCE.gate());
        (self.jump, self.final_jumps) = (None, self.final_jumps.wrapping_add(1));
    }

    /// Resets the filter to the fixes: inflates its covariance until it can take up a velocity error
    /// of this `speed`, and whatever has caused that error.
    fn reset<const N: usize>(&mut self, trial: &mut Trial<N>, speed: f64, verdict: &mut Verdict) {
        let (kalman, Suspects { attitude, accel_bias, gravity }) =
            (&mut *trial.kalman, trial.suspects);
        kalman.inflate(Self::VELOCITY, speed.min(1e3).powi(2));
        kalman.inflate(Self::POSITION, (speed * self.velocity.seconds).powi(2));
        // A climb that has run away usually comes from a bias, and a horizontal velocity from a tilt.
        let (cause, sd) = match Self::IS_VERTICAL {
            true => (accel_bias, (speed / MAX_CREDIT_SECONDS).min(1.0)),
            false => (attitude, (speed / (gravity * DRIFT_SECONDS)).min(0.3)),
        };
        cause.inspect(|cause| kalman.inflate(*cause, sd.powi(2)));
        (self.credit_seconds, verdict.was_reset) = (0.0, true);
        verdict.started_badly |= self.is_starting();
    }

    pub fn doubts(&self) -> Doubts {
        // One outlier is no rival explanation, unless the filter has no credit to set against it.
        let is_rival = |it: &Rejections| it.count > u32::from(self.credit_seconds > 0.0);
        let [position, velocity] = [&self.position, &self.velocity]
            .map(|it| if is_rival(it) { it.innovation } else { Vector3::zeros() });
        let Jump { offset, seconds } = self.jump.unwrap_or_default();
        // With this variance, each explanation lies within two sigmas of the other.
        let covering = |apart: Vector3<f64>| apart.component_mul(&apart) / 4.0;
        Doubts {
            position_variance: covering(position) + covering(offset),
            velocity_variance: covering(velocity),
            shift: if seconds > self.resistance(&offset) { offset } else { Vector3::zeros() },
        }
    }
}
