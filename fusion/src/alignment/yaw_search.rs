//! The bank of filters, which is a Gaussian-sum yaw estimator (Alspach and Sorenson 1972).
//!
//! One filter is linear only over some tens of degrees, so the search starts several, at headings
//! round the circle. Those whose accelerations point the wrong way predict the fixes badly, and lose
//! weight. Once motion has shown the heading, only one filter is left.
//!
//! If there is a heading source, such as a magnetometer, it steers one more filter, whose solution
//! is published. The free filters check that one until motion alone has shown the heading as well as
//! the source does. If they contradict it, it is dropped.

use std::f64::consts::TAU;

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::tuning::{EVIDENCE_SECONDS, MAX_RESETS, SEARCH_HEADINGS, TEMPERING};
use crate::aids::gnss::gate::Verdict;
use crate::aids::gnss::ins_model::FixInputs;
use crate::aids::memory::AidMemory;
use crate::earth::wrap_angle;
use crate::ekf::aid_log::AidLog;
use crate::ekf::filter::Filter;
use crate::ekf::state::HEADING;
use crate::output::uncertainty::ExtraVariance;
use crate::settings::Settings;
use crate::smoother::forward_log::ForwardLog;
use crate::tuning::{FULL_WEIGHT_SIGMAS, LINEAR_ANGLE, LOST_ANGLE, MEMORY_SECONDS};

/// What can show north without a manoeuvre. A later one takes over from an earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum HeadingSource {
    Course,
    Magnetometer,
    EarthRate,
    Antennas,
}

/// One filter of the bank, with all that is kept for each.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hypothesis {
    pub filter: Filter,
    pub log: AidLog,
    pub memory: AidMemory,
    /// What steers this filter's heading. A filter that nothing steers is called free.
    pub heading_source: Option<HeadingSource>,
    /// How well it has lately predicted the fixes, relative to the best free filter.
    pub log_likelihood: f64,
    #[serde(skip)]
    pub forward_log: ForwardLog,
}

impl Hypothesis {
    /// Its heading less the other's.
    fn heading_from(&self, other: &Self) -> f64 {
        let turn =
            self.filter.kinematics.body_to_ned * other.filter.kinematics.body_to_ned.inverse();
        wrap_angle(2.0 * turn.k.atan2(turn.w))
    }

    fn heading_variance(&self) -> f64 {
        self.filter.kalman.variance(HEADING).x
    }
}

/// One to seven filters. A steered filter comes first, and then the likeliest free one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FilterBank {
    all: Vec<Hypothesis>,
    /// The heading sources that motion has shown to be wrong.
    refuted: Vec<HeadingSource>,
    /// A fading count of the times that the leader was reset to the fixes.
    resets: f64,
}

impl FilterBank {
    /// One filter, which knows its tilt and nothing else.
    pub fn levelled(body_to_ned: UnitQuaternion<f64>, tilt_sd: f64, settings: &Settings) -> Self {
        let mut filter = Filter::levelled(body_to_ned, tilt_sd, settings.priors());
        filter.lever = settings.lever;
        if settings.keeps_forward_log {
            filter.kalman.begin_adjoint_span();
        }
        let (log, memory, heading_source, log_likelihood, forward_log) = Default::default();
        let only = Hypothesis { filter, log, memory, heading_source, log_likelihood, forward_log };
        Self { all: vec![only], refuted: Vec::new(), resets: 0.0 }
    }

    /// The filter whose solution is published.
    pub fn leader(&self) -> &Hypothesis {
        &self.all[0]
    }

    pub fn leader_mut(&mut self) -> &mut Hypothesis {
        &mut self.all[0]
    }

    /// The leader comes first.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Hypothesis> {
        self.all.iter_mut()
    }

    fn free(&self) -> &[Hypothesis] {
        &self.all[usize::from(self.leader().heading_source.is_some())..]
    }

    /// Without a global position, there is only one filter.
    pub fn has_position(&self) -> bool {
        self.leader().filter.has_position()
    }

    /// Motion has not shown the heading yet.
    pub fn is_searching(&self) -> bool {
        self.free().len() > 1
    }

    pub fn has_refuted(&self, source: HeadingSource) -> bool {
        self.refuted.contains(&source)
    }

    /// Lets a source that was refuted steer again.
    pub fn clear_refutation(&mut self, source: HeadingSource) {
        self.refuted.retain(|it| *it != source);
    }

    /// Drops all filters but the leader.
    pub fn keep_leader(&mut self) -> &mut Hypothesis {
        self.all.truncate(1);
        self.leader_mut()
    }

    /// Replaces the free filters by copies of the leader, at headings round the circle.
    pub fn start_search(&mut self) {
        let mut seed =
            Hypothesis { heading_source: None, log_likelihood: 0.0, ..self.leader().clone() };
        seed.filter.kalman.remove_all(|state| state.depends_on_heading);
        self.all.retain(|hypothesis| hypothesis.heading_source.is_some());
        self.all.iter_mut().for_each(|steered| steered.log_likelihood = 0.0);
        let count = SEARCH_HEADINGS as f64;
        self.all.extend((0..SEARCH_HEADINGS).map(|index| {
            let mut turned = seed.clone();
            turned.filter.reset_heading(TAU * index as f64 / count, TAU / count / 2.0);
            turned
        }));
    }

    /// Starts the search again, with no trust left in the present heading or in its source.
    pub fn restart_search(&mut self) {
        self.leader_mut().heading_source = None;
        self.clear_refutation(HeadingSource::Course);
        self.start_search();
    }

    /// The filter that this source is to steer, and whether it is new to the source. There is none if
    /// a better source steers, if motion has refuted this one, or if motion has shown the heading.
    pub fn steered_by(&mut self, source: HeadingSource) -> Option<(&mut Hypothesis, bool)> {
        let present = self.leader().heading_source;
        if present >= Some(source) {
            return (present == Some(source)).then(|| (self.leader_mut(), false));
        }
        if self.has_position() {
            if self.has_refuted(source) || !self.is_searching() {
                return None;
            }
            if present.is_none() {
                self.all.insert(0, self.leader().clone());
            }
        }
        self.leader_mut().heading_source = Some(source);
        Some((self.leader_mut(), true))
    }

    /// Drops the filter that this source steers, if others can take over.
    pub fn withdraw(&mut self, source: HeadingSource) {
        if self.leader().heading_source == Some(source) && self.all.len() > 1 {
            self.all.remove(0);
        }
    }

    /// Fuses a fix into each filter, and credits each with its log-likelihood times `weight`.
    pub fn fuse_fix(&mut self, inputs: &FixInputs, weight: f64) -> Vec<Verdict> {
        let fuse = |it: &mut Hypothesis| {
            let verdict = it.memory.gnss.fuse(&mut it.filter, &mut it.log, inputs);
            it.log_likelihood += weight * verdict.log_likelihood;
            verdict
        };
        let verdicts: Vec<_> = self.all.iter_mut().map(fuse).collect();
        self.resets *= (-inputs.offered.seconds / MEMORY_SECONDS).exp();
        self.resets += f64::from(verdicts[0].was_reset);
        verdicts
    }

    pub fn was_lately_reset(&self) -> bool {
        self.resets >= 0.5
    }

    /// A leader that keeps drifting away from the fixes has a wrong heading, and by now wrong
    /// estimates of the IMU's errors too.
    pub fn restart_search_if_often_reset(&mut self) {
        if self.resets > MAX_RESETS {
            self.resets = 0.0;
            self.leader_mut().filter.inflate_imu_errors();
            self.restart_search();
        }
    }

    /// Weighs the filters after a fix that came `seconds` after the one before. That may end the
    /// search, refute a heading source, or start the search again.
    pub fn reweigh(&mut self, seconds: f64) {
        self.rank_free_filters(seconds);
        self.check_heading_source();
        let is_lost = |it: &Hypothesis| it.heading_variance() > LOST_ANGLE.powi(2);
        if is_lost(self.leader()) {
            self.restart_search();
        } else if self.free().first().is_some_and(is_lost) {
            self.start_search();
        }
    }

    /// Puts the likeliest free filter first among them, and drops the others once it is clearly right.
    fn rank_free_filters(&mut self, seconds: f64) {
        let first = self.all.len() - self.free().len();
        let free = &mut self.all[first..];
        let likelihood = |index: &usize| free[*index].log_likelihood;
        let top = (0..free.len()).rev().max_by(|a, b| likelihood(a).total_cmp(&likelihood(b)));
        let Some(top) = top else { return };
        free.swap(0, top);
        let (best, kept) = (free[0].log_likelihood, (-seconds / EVIDENCE_SECONDS).exp());
        self.all.iter_mut().for_each(|it| it.log_likelihood = (it.log_likelihood - best) * kept);
        if self.variance_by_motion() < LINEAR_ANGLE.powi(2) {
            self.all.truncate(first + 1);
        }
    }

    /// Drops the steered filter if motion contradicts it, or the last free one if motion confirms it.
    fn check_heading_source(&mut self) {
        let leader = self.leader();
        let Some((source, sigmas)) = leader.heading_source.zip(self.source_misfit()) else {
            return;
        };
        let good_enough = leader.heading_variance().max((LINEAR_ANGLE / 3.0).powi(2));
        // A wrong source can spoil the tilt too. That shows in how badly its filter predicts the
        // fixes, which is put in sigmas here.
        let sigmas_behind = (-2.0 * TEMPERING * leader.log_likelihood).max(0.0).sqrt();
        if sigmas.max(sigmas_behind - 1.0) > FULL_WEIGHT_SIGMAS + 0.5 {
            self.clear_refutation(source);
            self.refuted.push(source);
            self.withdraw(source);
        } else if self.all.len() == 2 && sigmas < 2.0 && self.variance_by_motion() < good_enough {
            self.keep_leader();
        }
    }

    /// The mean square error of the likeliest free filter's heading. There must be a free filter.
    fn variance_by_motion(&self) -> f64 {
        let likeliest = &self.free()[0];
        self.mean(|it| it.heading_from(likeliest).powi(2) + it.heading_variance())
    }

    /// How many sigmas the steered filter's heading lies from the free filters', if there are both.
    fn source_misfit(&self) -> Option<f64> {
        let (steered, free) =
            (self.leader(), self.leader().heading_source.and(self.free().first())?);
        let variance = self.variance_by_motion() + steered.heading_variance();
        Some(steered.heading_from(free).abs() / variance.sqrt())
    }

    /// The mean over the free filters, weighted by their likelihoods. There must be a free filter.
    pub fn mean<T>(&self, value: impl Fn(&Hypothesis) -> T) -> T
    where
        T: Default + std::ops::AddAssign + std::ops::Mul<f64, Output = T>,
    {
        let (mut sum, mut total, top) = (T::default(), 0.0, self.free()[0].log_likelihood);
        for hypothesis in self.free() {
            let weight = ((hypothesis.log_likelihood - top) * TEMPERING).min(0.0).exp();
            sum += value(hypothesis) * weight;
            total += weight;
        }
        sum * (1.0 / total)
    }

    /// The variance that the filters' disagreement adds to the leader's position, velocity and heading.
    pub fn disagreement(&self) -> ExtraVariance {
        if self.all.len() == 1 {
            return ExtraVariance::default();
        }
        // A steered leader shares the free filters' spread only by the chance that its source is wrong.
        let share = self.source_misfit().map_or(1.0, |sigmas| {
            let odds = ((sigmas.powi(2) - FULL_WEIGHT_SIGMAS.powi(2)) / 2.0).min(0.0).exp();
            odds / (1.0 + odds) * (1.0 - self.variance_by_motion() / LOST_ANGLE.powi(2)).max(0.0)
        });
        let (leader, state) = (self.leader(), &self.leader().filter.kinematics);
        let squares = |vector: Vector3<f64>| vector.component_mul(&vector) * share;
        ExtraVariance {
            position_ned: self
                .mean(|it| squares(it.filter.kinematics.position.ned_from(&state.position))),
            velocity_ned: self
                .mean(|it| squares(it.filter.kinematics.velocity_ned - state.velocity_ned)),
            heading: self.mean(|it| it.heading_from(leader).powi(2) * share),
            ..ExtraVariance::default()
        }
    }
}
