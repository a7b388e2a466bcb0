//! Fuses a fix, and decides who is wrong when the receiver and the filter disagree.
//!
//! | What is seen | Verdict |
//! |---|---|
//! | One fix is far off | An outlier, which is rejected |
//! | The positions step aside, or drift while the velocities agree | A jump: they are fused less an offset |
//! | The velocities are far off while the positions agree | They are rejected |
//! | Both run away together, or positions drift and there are no velocities | The filter is reset to them |
//!
//! Where it cannot be told who is wrong, the explanation that has lasted longer leads, and the
//! published sigmas cover both. An outage wears the filter's record down, so that it believes
//! returning fixes at once.

use nalgebra::{SVector, Vector3};
use serde::{Deserialize, Serialize};

use super::delays::Delays;
use super::frozen::Freshness;
use super::noise::ReceiverNoise;
use super::{position as gnss_position, velocity as gnss_velocity};
use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::filter::Filter;
use crate::ekf::kalman::FULL_WEIGHT_SIGMAS;
use crate::ekf::observation::Observation;
use crate::ekf::retrodiction::ImuHistory;
use crate::ekf::state::{ACCEL_BIAS, ATTITUDE, GNSS_BIAS, POSITION, STATES, StateBlock, VELOCITY};
use crate::measurement::GnssFix;
use crate::time::Monotonic;
use crate::tuning::UNKNOWN_METRES;

/// However long the filter has agreed with the receiver, a jump takes the lead after this many
/// seconds, or after this many for each of its metres.
const LONGEST_RECORD_SECONDS: f64 = 20.0;
const SECONDS_PER_METRE: f64 = 4.0;
/// A jump is final once it has lasted this many times as long as it was resisted.
const FINAL_FACTOR: f64 = 3.0;
/// Positions that drift away for this long show that the filter is wrong, if nothing supports it.
const DRIFT_SECONDS: f64 = 2.0;

/// A fix, and what is needed to compare it with a filter.
pub struct Offer<'a> {
    pub fix: &'a GnssFix,
    pub freshness: Freshness,
    pub now: Monotonic,
    /// Since the fix before, and how much of that was an outage.
    pub seconds: f64,
    pub outage_seconds: f64,
    pub history: &'a ImuHistory,
    pub lever: &'a Vector3<f64>,
    pub noise: &'a ReceiverNoise,
}

/// How a fix fared.
#[derive(Clone, Copy, Debug, Default)]
pub struct Verdict {
    pub log_likelihood: f64,
    /// The filter had drifted off, and was reset to fixes that it had kept rejecting.
    pub was_reset: bool,
    /// The fixes have contradicted those that the filter started from, so all it learned is suspect.
    pub started_badly: bool,
}

/// What the receiver says that the filter does not yet believe.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dispute {
    /// Variances that make the sigmas of position and velocity cover both explanations.
    pub position: Vector3<f64>,
    pub velocity: Vector3<f64>,
    /// A jump that has taken the lead and is published, though it is not final yet.
    pub shift_ned: Vector3<f64>,
    /// How many jumps have become final, on the map and in height.
    pub final_jumps: [u32; 2],
}

/// A run of rejections.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Streak {
    /// The latest innovation, fused or not. A channel uses as many components as it has.
    innovation: Vector3<f64>,
    /// How far the innovation moved with the latest fix.
    step: f64,
    count: u32,
    seconds: f64,
}

impl Streak {
    fn follow(&mut self, innovation: Vector3<f64>, rejected: bool, seconds: f64) {
        (self.step, self.innovation) = ((innovation - self.innovation).norm(), innovation);
        self.seconds = if rejected && self.count > 0 { self.seconds + seconds } else { 0.0 };
        self.count = if rejected { self.count.saturating_add(1) } else { 0 };
    }
}

/// The horizontal or the vertical part of the fixes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Channel {
    /// How long the filter and the receiver have agreed.
    record_seconds: f64,
    /// For how long there have been fixes.
    age: f64,
    position: Streak,
    velocity: Streak,
    /// The offset of the positions since they jumped, and how long ago that was.
    jump: Option<(Vector3<f64>, f64)>,
    final_jumps: u32,
}

/// A channel's position, velocity and receiver's bias in the filter, and its two aids.
struct Axes<const M: usize> {
    states: [StateBlock<M>; 3],
    aids: [AidSource; 2],
}

const LEVEL: Axes<2> = Axes {
    states: [POSITION.horizontal(), VELOCITY.horizontal(), GNSS_BIAS.horizontal()],
    aids: [AidSource::GnssPosition, AidSource::GnssVelocity],
};
const VERTICAL: Axes<1> = Axes {
    states: [POSITION.vertical(), VELOCITY.vertical(), GNSS_BIAS.vertical()],
    aids: [AidSource::GnssHeight, AidSource::GnssClimb],
};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GnssMonitor {
    level: Channel,
    vertical: Channel,
    pub delays: Delays,
}

impl GnssMonitor {
    pub fn fuse(&mut self, filter: &mut Filter, log: &mut AidLog, offer: &Offer) -> Verdict {
        let Offer { fix, history, lever, noise, .. } = *offer;
        filter.relinearise(false);
        self.delays.review(filter, offer.seconds);
        noise.predict_bias(filter, fix, offer.seconds);
        let age = offer.now.seconds_since(fix.time) + filter.aid_errors.latency;
        let stated = |sd: Vector3<f64>, shares: Vector3<f64>| {
            sd.component_mul(&sd).component_mul(&shares.add_scalar(-1.0))
        };
        let past = history.look_back(filter, age);
        let mut position = gnss_position::observe(filter, &past, fix, lever);
        position.variance += stated(gnss_position::sd_ned(fix), noise.position_shares());
        // With no height in the fixes, the height is held loosely so that it cannot run away.
        if !fix.has_height {
            (position.innovation.z, position.variance.z) = (0.0, UNKNOWN_METRES.powi(2));
        }
        let position = Some(position).filter(|_| !offer.freshness.is_frozen());
        let velocity = (fix.velocity_ne.is_some() || fix.velocity_down.is_some()).then(|| {
            let past = history.look_back(filter, age + filter.aid_errors.velocity_lag);
            let mut velocity = gnss_velocity::observe(filter, &past, fix, lever);
            velocity.variance += stated(gnss_velocity::sd_ned(fix), noise.velocity_shares());
            velocity
        });
        self.delays.reconcile(filter, &past, velocity.is_some(), offer.seconds);

        let parts = [position.as_ref(), velocity.as_ref().filter(|_| fix.velocity_ne.is_some())];
        let verdict =
            self.level.fuse(filter, log, offer, &LEVEL, parts.map(|it| it.map(|it| it.part(0))));
        // A fix that is an outlier on the map has no trustworthy height either.
        let height = position.as_ref().filter(|_| self.level.position.count != 1);
        if !fix.has_height {
            self.vertical.record_seconds = 0.0;
        }
        let parts = [height, velocity.as_ref().filter(|_| fix.velocity_down.is_some())];
        let vertical = self.vertical.fuse(
            filter,
            log,
            offer,
            &VERTICAL,
            parts.map(|it| it.map(|it| it.part(2))),
        );
        filter.correct();
        // Noisy first fixes can make a later step look like the receiver's bias.
        let bias = filter.aid_errors.gnss_bias_ned.component_div(&gnss_position::sd_ned(fix));
        let is_biased = self.level.age < LONGEST_RECORD_SECONDS && bias.amax() > FULL_WEIGHT_SIGMAS;
        let started_badly = verdict.started_badly || vertical.started_badly || is_biased;
        Verdict { started_badly, ..verdict }
    }

    pub fn dispute(&self) -> Dispute {
        let [level, vertical] = [&self.level, &self.vertical].map(Channel::dispute);
        let [position, velocity, shift_ned] =
            [0, 1, 2].map(|part| level[part].xy().push(vertical[part].x));
        let final_jumps = [self.level.final_jumps, self.vertical.final_jumps];
        Dispute { position, velocity, shift_ned, final_jumps }
    }

    /// The positions on the map have jumped, and the filter has not followed them.
    pub fn resists_jump(&self) -> bool {
        self.level.jump.is_some_and(|(offset, seconds)| seconds <= self.level.patience(&offset))
    }
}

impl Channel {
    fn fuse<const M: usize>(
        &mut self,
        filter: &mut Filter,
        log: &mut AidLog,
        offer: &Offer,
        axes: &Axes<M>,
        [position, velocity]: [Option<Observation<M>>; 2],
    ) -> Verdict {
        self.record_seconds = (self.record_seconds - 2.0 * offer.outage_seconds).max(0.0);
        self.age += offer.seconds;
        let position = position.map(|it| self.less_jump(it));
        let mut verdict = Verdict::default();
        match &velocity {
            Some(it) => {
                self.fuse_velocity(filter, log, offer, axes, (it, position.as_ref()), &mut verdict)
            }
            None => self.velocity = Streak::default(),
        }
        match position {
            Some(it) => {
                self.fuse_position(filter, log, offer, axes, (it, velocity.is_some()), &mut verdict)
            }
            None if offer.freshness.is_frozen() && velocity.is_none() => {
                self.record_seconds = (self.record_seconds - 2.0 * offer.seconds).max(0.0);
            }
            None => {}
        }
        verdict
    }

    /// How long a jump is resisted. A small one does little harm, and is believed sooner.
    fn patience(&self, offset: &Vector3<f64>) -> f64 {
        self.record_seconds.min(offset.norm() * SECONDS_PER_METRE)
    }

    /// Takes a jump's offset off the innovation, or ends the jump if the positions have returned.
    fn less_jump<const M: usize>(&mut self, mut position: Observation<M>) -> Observation<M> {
        if let Some((offset, _)) = self.jump {
            let less = position.innovation - offset.fixed_rows::<M>(0);
            if less.norm() < position.innovation.norm() {
                position.innovation = less;
            } else {
                self.jump = None;
            }
        }
        position
    }

    fn fuse_velocity<const M: usize>(
        &mut self,
        filter: &mut Filter,
        log: &mut AidLog,
        offer: &Offer,
        axes: &Axes<M>,
        (velocity, position): (&Observation<M>, Option<&Observation<M>>),
        verdict: &mut Verdict,
    ) {
        // Once a burst of wild values has begun, those that just pass the gate are wild too.
        let aid = axes.aids[1];
        let mut gate = if self.velocity.count > 1 { FULL_WEIGHT_SIGMAS } else { aid.gate() };
        let miss = velocity.innovation;
        let rejected = filter.kalman.sigmas(velocity) > gate;
        self.velocity.follow(padded(&miss), rejected, offer.seconds);
        let confirmed = |position: &Observation<M>| {
            let expected = miss * self.velocity.seconds;
            // A filter's error changes smoothly, and wild values do not.
            self.velocity.step < miss.norm() / 2.0
                && filter.kalman.sigmas(position) > FULL_WEIGHT_SIGMAS
                && position.innovation.normalize().dot(&expected.normalize()) > 0.7
                && position.innovation.norm() > expected.norm() / 4.0
        };
        if self.velocity.count > 1
            && offer.freshness == Freshness::Fresh
            && (self.velocity.seconds > self.record_seconds || position.is_some_and(confirmed))
        {
            self.reset(filter, axes, miss.norm(), verdict);
            (self.velocity.count, gate) = (0, aid.gate());
        }
        verdict.log_likelihood +=
            log.fuse_within(aid, gate, filter, velocity, offer.now).log_likelihood;
    }

    fn fuse_position<const M: usize>(
        &mut self,
        filter: &mut Filter,
        log: &mut AidLog,
        offer: &Offer,
        axes: &Axes<M>,
        (mut position, has_velocity): (Observation<M>, bool),
        verdict: &mut Verdict,
    ) {
        let (aid, [place, _, bias]) = (axes.aids[0], axes.states);
        let (miss, first_step) = (position.innovation, self.position.step);
        // First fixes are often bad, so a step of some metres is taken seriously then.
        let is_early = self.age < LONGEST_RECORD_SECONDS
            && miss.norm() * SECONDS_PER_METRE > 2.0 * DRIFT_SECONDS;
        let gate = if is_early { FULL_WEIGHT_SIGMAS } else { aid.gate() };
        let sigmas = filter.kalman.sigmas(&position);
        let rejected = sigmas > gate;
        self.position.follow(padded(&miss), rejected, offer.seconds);
        let Streak { count, seconds, step, .. } = self.position;
        let is_supported = has_velocity && self.velocity.count == 0;
        let is_step = step < first_step / 3.0;
        if count > if sigmas > aid.gate() { 1 } else { 3 } && offer.freshness == Freshness::Fresh {
            let is_young = seconds > self.record_seconds;
            verdict.started_badly |= is_early;
            if !is_young
                && !verdict.was_reset
                && (is_step || is_supported && seconds > DRIFT_SECONDS)
            {
                // Positions that keep moving away soon use the filter's record up.
                if self.jump.is_some() {
                    self.record_seconds = (self.record_seconds - 2.0 * DRIFT_SECONDS).max(0.0);
                }
                let (offset, lasted) = self.jump.unwrap_or((Vector3::zeros(), seconds));
                self.jump = Some((offset + padded(&miss), lasted));
                // The offset is only as good as the prediction, and its error acts as a bias.
                let variance = filter.kalman.variance_of(&position.jacobian) + position.variance;
                filter.kalman.inflate(bias, 4.0 * variance.max());
                position.innovation = SVector::zeros();
                self.position = Streak::default();
            } else if is_young || verdict.was_reset || seconds > DRIFT_SECONDS {
                filter.kalman.inflate(place, (10.0 * miss.norm()).powi(2));
                if !has_velocity || !is_step {
                    self.reset(
                        filter,
                        axes,
                        step / offer.seconds.max(0.5) + miss.norm() / 10.0,
                        verdict,
                    );
                }
                (self.position, self.record_seconds) = Default::default();
            }
        }
        let fared = log.fuse(aid, filter, &position, offer.now);
        verdict.log_likelihood += fared.log_likelihood;
        let seconds = offer.seconds - offer.outage_seconds;
        let patience = self.patience(&self.jump.unwrap_or_default().0);
        match &mut self.jump {
            Some((_, lasted)) if *lasted <= FINAL_FACTOR * patience => *lasted += seconds,
            Some((offset, _)) => {
                let mut shift = SVector::<f64, STATES>::zeros();
                shift.fixed_rows_mut::<M>(place.start).copy_from(&offset.fixed_rows::<M>(0));
                filter.absorb(&shift);
                filter.kalman.inflate(place, (10.0 * offset.norm()).powi(2));
                filter.kalman.update(
                    &Observation {
                        innovation: position.jacobian * filter.kalman.error(),
                        ..position
                    },
                    aid.gate(),
                );
                (self.jump, self.final_jumps) = (None, self.final_jumps.wrapping_add(1));
            }
            None if fared.fused && self.velocity.count == 0 => {
                self.record_seconds = (self.record_seconds + seconds).min(LONGEST_RECORD_SECONDS);
            }
            None => {}
        }
    }

    /// Lets the filter take up an error of this `speed`.
    fn reset<const M: usize>(
        &mut self,
        filter: &mut Filter,
        axes: &Axes<M>,
        speed: f64,
        verdict: &mut Verdict,
    ) {
        let [place, velocity, _] = axes.states;
        filter.kalman.inflate(velocity, speed.min(1e3).powi(2));
        filter.kalman.inflate(place, (speed * self.velocity.seconds).powi(2));
        if M == 1 {
            filter.kalman.inflate(ACCEL_BIAS, (speed / LONGEST_RECORD_SECONDS).min(1.0).powi(2));
        } else {
            // A velocity that has run off usually comes from a wrong attitude.
            let tilt = speed / (filter.earth.gravity * DRIFT_SECONDS);
            filter.kalman.inflate(ATTITUDE, tilt.min(0.3).powi(2));
        }
        (self.record_seconds, verdict.was_reset) = (0.0, true);
        verdict.started_badly |= self.age < LONGEST_RECORD_SECONDS;
    }

    /// In the order of the members of [`Dispute`].
    fn dispute(&self) -> [Vector3<f64>; 3] {
        // One outlier is no rival explanation, unless the filter has no record to set against it.
        let is_rival = |it: &Streak| it.count > u32::from(self.record_seconds > 0.0);
        let [position, velocity] = [&self.position, &self.velocity]
            .map(|it| if is_rival(it) { it.innovation } else { Vector3::zeros() });
        let (jump, lasted) = self.jump.unwrap_or_default();
        // Either explanation lies within two sigmas of the other.
        let covering = |apart: Vector3<f64>| apart.component_mul(&apart) / 4.0;
        let shift = if lasted > self.patience(&jump) { jump } else { Vector3::zeros() };
        [covering(position) + covering(jump), covering(velocity), shift]
    }
}

fn padded<const M: usize>(vector: &SVector<f64, M>) -> Vector3<f64> {
    vector.fixed_resize(0.0)
}
