//! Heading from motion: a Gaussian sum of filters (Alspach and Sorenson 1972).
//!
//! One filter is linear only over some tens of degrees, so several start at headings round the
//! circle. Those whose accelerations point the wrong way predict the fixes badly and lose weight.
//!
//! The best guide to north that there is, such as a magnetometer, steers one more filter, which
//! leads. The free filters check it until motion alone has shown the heading as well as it does.
//! If they contradict it, it is dropped.

use std::f64::consts::TAU;

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use crate::aids::gnss::gate::GnssMonitor;
use crate::aids::gyro_class::GyroClass;
use crate::aids::motion::nhc as no_slip;
use crate::earth::wrap_angle;
use crate::ekf::aid_log::AidLog;
use crate::ekf::filter::Filter;
use crate::ekf::kalman::FULL_WEIGHT_SIGMAS;
use crate::ekf::state::HEADING;
use crate::smoother::forward_log::ForwardLog;
use crate::tuning::{LINEAR_ANGLE, LOST_ANGLE};

const HEADINGS: usize = 6;
const START_SD: f64 = TAU / HEADINGS as f64 / 2.0;
/// Fixes' errors are not as independent as the filters take them to be, so evidence counts for less.
const TEMPERING: f64 = 0.5;
/// Evidence fades, so that noise cannot add up to a verdict while the body stands still.
const MEMORY_SECONDS: f64 = 20.0;

/// What can show north without a manoeuvre, the worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum HeadingSource {
    Course,
    Magnetometer,
    EarthRate,
    Antennas,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hypothesis {
    pub filter: Filter,
    pub log: AidLog,
    pub gnss: GnssMonitor,
    pub gyro_class: GyroClass,
    pub guide: Option<HeadingSource>,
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

/// The filters in play, of which there is always one. A guided one is first, then the likeliest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FilterBank {
    all: Vec<Hypothesis>,
    /// For each guide, whether motion has shown it to be wrong.
    refuted: [bool; 4],
}

impl FilterBank {
    pub fn new(filter: Filter) -> Self {
        let (log, gnss, gyro_class, guide, log_likelihood, forward_log) = Default::default();
        let only = Hypothesis { filter, log, gnss, gyro_class, guide, log_likelihood, forward_log };
        Self { all: vec![only], refuted: [false; 4] }
    }

    pub fn has_refuted(&self, guide: HeadingSource) -> bool {
        self.refuted[guide as usize]
    }

    pub fn pardon(&mut self, guide: HeadingSource) {
        self.refuted[guide as usize] = false;
    }

    pub fn best(&self) -> &Hypothesis {
        &self.all[0]
    }

    pub fn best_mut(&mut self) -> &mut Hypothesis {
        &mut self.all[0]
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Hypothesis> {
        self.all.iter_mut()
    }

    fn free(&self) -> &[Hypothesis] {
        &self.all[usize::from(self.best().guide.is_some())..]
    }

    /// Motion has not shown the heading yet.
    pub fn is_searching(&self) -> bool {
        self.free().len() > 1
    }

    /// Drops all but the leader.
    pub fn settle(&mut self) -> &mut Hypothesis {
        self.all.truncate(1);
        &mut self.all[0]
    }

    /// Starts the search from the leader.
    pub fn spread(&mut self) {
        let mut seed = Hypothesis { guide: None, log_likelihood: 0.0, ..self.best().clone() };
        no_slip::forget_mounting(&mut seed.filter);
        self.all.retain(|hypothesis| hypothesis.guide.is_some());
        self.all.iter_mut().for_each(|guided| guided.log_likelihood = 0.0);
        self.all.extend((0..HEADINGS).map(|index| {
            let mut turned = seed.clone();
            turned.filter.restart_heading(TAU * index as f64 / HEADINGS as f64, START_SD);
            turned
        }));
    }

    /// The filter that this guide steers, and whether it has only now been given to it.
    pub fn steered_by(&mut self, guide: HeadingSource) -> Option<(&mut Hypothesis, bool)> {
        if self.best().guide >= Some(guide) {
            return (self.best().guide == Some(guide)).then(|| (self.best_mut(), false));
        }
        if self.best().filter.has_position() {
            if self.has_refuted(guide) || !self.is_searching() {
                return None;
            }
            if self.best().guide.is_none() {
                self.all.insert(0, self.best().clone());
            }
        }
        self.all[0].guide = Some(guide);
        Some((self.best_mut(), true))
    }

    /// Drops the filter that this guide steers, if others can take over.
    pub fn withdraw(&mut self, guide: HeadingSource) {
        if self.best().guide == Some(guide) && self.all.len() > 1 {
            self.all.remove(0);
        }
    }

    /// Weighs the filters after a fix, `seconds` after the one before, and ends or renews the search.
    pub fn review(&mut self, seconds: f64) {
        let first = self.all.len() - self.free().len();
        let free = &mut self.all[first..];
        // Sorting would move every filter, and only the likeliest matters.
        let likelihood = |index: &usize| free[*index].log_likelihood;
        let top = (0..free.len()).rev().max_by(|a, b| likelihood(a).total_cmp(&likelihood(b)));
        if let Some(top) = top {
            free.swap(0, top);
            let (best, kept) = (free[0].log_likelihood, (-seconds / MEMORY_SECONDS).exp());
            self.all
                .iter_mut()
                .for_each(|it| it.log_likelihood = (it.log_likelihood - best) * kept);
            if self.variance_by_motion() < LINEAR_ANGLE.powi(2) {
                self.all.truncate(first + 1);
            }
        }
        if let Some((guide, sigmas)) = self.best().guide.zip(self.guide_misfit()) {
            let as_good = self.best().heading_variance().max((LINEAR_ANGLE / 3.0).powi(2));
            // A guide can spoil the tilt too, which shows in how well its filter predicts the fixes.
            let lag = (-2.0 * TEMPERING * self.best().log_likelihood).max(0.0).sqrt();
            if sigmas.max(lag - 1.0) > FULL_WEIGHT_SIGMAS + 0.5 {
                self.refuted[guide as usize] = true;
                self.withdraw(guide);
            } else if self.all.len() == 2 && sigmas < 2.0 && self.variance_by_motion() < as_good {
                self.settle();
            }
        }
        let is_lost = |it: &Hypothesis| it.heading_variance() > LOST_ANGLE.powi(2);
        if is_lost(self.best()) {
            self.doubt();
        } else if self.free().first().is_some_and(is_lost) {
            self.spread();
        }
    }

    /// Starts the search again, with no trust left in the present heading.
    pub fn doubt(&mut self) {
        self.all[0].guide = None;
        self.pardon(HeadingSource::Course);
        self.spread();
    }

    /// The mean square error of the likeliest free filter's heading. There must be one.
    fn variance_by_motion(&self) -> f64 {
        let leader = &self.free()[0];
        self.mean(|it| it.heading_from(leader).powi(2) + it.heading_variance())
    }

    /// How many sigmas a guided filter's heading lies from the free filters', if there are both.
    fn guide_misfit(&self) -> Option<f64> {
        let (guided, free) = (self.best(), self.best().guide.and(self.free().first())?);
        let variance = self.variance_by_motion() + guided.heading_variance();
        Some(guided.heading_from(free).abs() / variance.sqrt())
    }

    /// The weighted mean over the free filters. There must be one.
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

    /// The variance that the filters' disagreement adds to position, velocity and heading.
    pub fn disagreement(&self) -> (Vector3<f64>, Vector3<f64>, f64) {
        if self.all.len() == 1 {
            return Default::default();
        }
        // The chance that the guide is wrong, as far as the free filters show it.
        let doubt = self.guide_misfit().map_or(1.0, |sigmas| {
            let odds = ((sigmas.powi(2) - FULL_WEIGHT_SIGMAS.powi(2)) / 2.0).min(0.0).exp();
            odds / (1.0 + odds) * (1.0 - self.variance_by_motion() / LOST_ANGLE.powi(2)).max(0.0)
        });
        let (best, state) = (self.best(), &self.best().filter.kinematics);
        let squares = |vector: Vector3<f64>| vector.component_mul(&vector) * doubt;
        (
            self.mean(|it| squares(it.filter.kinematics.position.ned_from(&state.position))),
            self.mean(|it| squares(it.filter.kinematics.velocity_ned - state.velocity_ned)),
            self.mean(|it| it.heading_from(best).powi(2) * doubt),
        )
    }
}
