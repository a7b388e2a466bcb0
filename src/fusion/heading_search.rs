//! Heading from motion: a Gaussian sum of filters (Alspach and Sorenson 1972).
//!
//! One filter is linear only over some tens of degrees, so several start at headings round the
//! circle. Those whose accelerations point the wrong way predict the fixes badly and lose weight.
//! Nothing is assumed about how the body points along its track. The best guide to north that
//! there is steers one more filter, which leads until the fixes prove it wrong.

use std::f64::consts::TAU;

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::aids::{AidLog, no_slip};
use super::filter::Filter;
use super::state::HEADING;
use super::trail::Trail;
use crate::earth::wrap_angle;

const HEADINGS: usize = 6;
const START_SD: f64 = TAU / HEADINGS as f64 / 2.0;
/// The search ends when the filters agree this well, and begins again when one is this unsure.
const FOUND_SD: f64 = 0.15;
const LOST_SD: f64 = 0.8;
/// The log of how much likelier a guide's heading is than any other, before motion.
const GUIDE_LOG_PRIOR: f64 = 8.0;
/// Fixes' errors are not as independent as the filters take them to be, so evidence counts for less.
const TEMPERING: f64 = 0.5;
/// Evidence fades, so that noise cannot add up to a verdict while the body stands still.
const MEMORY_SECONDS: f64 = 20.0;

/// What can show north without motion, the worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Guide {
    Magnetometer,
    EarthRate,
    Antennas,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hypothesis {
    pub filter: Filter,
    pub log: AidLog,
    pub guide: Option<Guide>,
    pub log_likelihood: f64,
    #[serde(skip)]
    pub trail: Trail,
}

impl Hypothesis {
    fn log_weight(&self) -> f64 {
        self.log_likelihood * TEMPERING + self.guide.map_or(0.0, |_| GUIDE_LOG_PRIOR)
    }

    /// Its heading less the other's.
    fn heading_from(&self, other: &Self) -> f64 {
        let turn =
            self.filter.kinematics.body_to_ned * other.filter.kinematics.body_to_ned.inverse();
        wrap_angle(2.0 * turn.k.atan2(turn.w))
    }

    fn mean_square_heading_from(&self, other: &Self) -> f64 {
        self.heading_from(other).powi(2) + self.filter.kalman.variance(HEADING).x
    }
}

/// The filters in play: never none, and the likeliest first.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hypotheses {
    all: Vec<Hypothesis>,
    /// For each guide, whether motion has shown it to be wrong.
    refuted: [bool; 3],
}

impl Hypotheses {
    pub fn new(filter: Filter) -> Self {
        let (log, trail) = Default::default();
        let only = Hypothesis { filter, log, guide: None, log_likelihood: 0.0, trail };
        Self { all: vec![only], refuted: [false; 3] }
    }

    pub fn has_refuted(&self, guide: Guide) -> bool {
        self.refuted[guide as usize]
    }

    pub fn best(&self) -> &Hypothesis {
        &self.all[0]
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Hypothesis> {
        self.all.iter_mut()
    }

    pub fn is_searching(&self) -> bool {
        self.all.len() > 1
    }

    /// Drops all but the likeliest.
    pub fn settle(&mut self) -> &mut Hypothesis {
        self.all.truncate(1);
        &mut self.all[0]
    }

    /// Starts the search from the likeliest filter.
    pub fn spread(&mut self) {
        let mut seed = Hypothesis { guide: None, log_likelihood: 0.0, ..self.best().clone() };
        no_slip::forget_mounting(&mut seed.filter);
        self.all.retain(|hypothesis| hypothesis.guide.is_some());
        self.all.iter_mut().for_each(|led| led.log_likelihood = led.log_likelihood.min(0.0));
        self.all.extend((0..HEADINGS).map(|index| {
            let mut turned = seed.clone();
            turned.filter.restart_heading(TAU * index as f64 / HEADINGS as f64, START_SD);
            turned
        }));
        self.rank();
    }

    /// The filter that this guide steers, and whether it has only now been given to it.
    pub fn guided_by(&mut self, guide: Guide) -> Option<(&mut Hypothesis, bool)> {
        let led = self.all.iter().position(|hypothesis| hypothesis.guide >= Some(guide));
        if let Some(index) = led {
            return (self.all[index].guide == Some(guide)).then(|| (&mut self.all[index], false));
        }
        if self.best().filter.is_placed() {
            if self.has_refuted(guide) || !self.is_searching() {
                return None;
            }
            let copy = self.best().clone();
            self.all.retain(|hypothesis| hypothesis.guide.is_none());
            self.all.insert(0, copy);
        }
        self.all[0].guide = Some(guide);
        Some((&mut self.all[0], true))
    }

    /// Weighs the filters after a fix, `seconds` after the one before, and ends or renews the search.
    pub fn review(&mut self, seconds: f64) {
        if !self.is_searching() {
            if self.best().filter.kalman.variance(HEADING).x > LOST_SD.powi(2) {
                self.doubt();
            }
            return;
        }
        self.rank();
        let (top, kept) = (self.best().log_likelihood, (-seconds / MEMORY_SECONDS).exp());
        for hypothesis in &mut self.all {
            hypothesis.log_likelihood = (hypothesis.log_likelihood - top) * kept;
        }
        let free = || self.all.iter().filter(|hypothesis| hypothesis.guide.is_none());
        let Some(leader) = free().next() else { return };
        if weighted_mean(free(), |other| other.mean_square_heading_from(leader)) < FOUND_SD.powi(2)
        {
            if let Some(loser) = self.all[1..].iter().find_map(|hypothesis| hypothesis.guide) {
                self.refuted[loser as usize] = true;
            }
            self.settle();
        } else if leader.filter.kalman.variance(HEADING).x > LOST_SD.powi(2) {
            self.spread();
        }
    }

    /// Starts the search again, with no trust left in the present heading.
    pub fn doubt(&mut self) {
        self.all[0].guide = None;
        self.spread();
    }

    fn rank(&mut self) {
        // Sorting would move every filter; only the likeliest and the likeliest free one matter.
        for place in 0..self.all.len().min(2) {
            let weight = |index: &usize| self.all[*index].log_weight();
            let top = (place..self.all.len()).rev().max_by(|a, b| weight(a).total_cmp(&weight(b)));
            self.all.swap(place, top.unwrap_or(place));
        }
    }

    /// The variance that the filters' disagreement adds to position, velocity and heading.
    pub fn disagreement(&self) -> (Vector3<f64>, Vector3<f64>, f64) {
        if !self.is_searching() {
            return Default::default();
        }
        let (best, all) = (self.best(), || self.all.iter());
        let state = &best.filter.kinematics;
        let squares = |vector: Vector3<f64>| vector.component_mul(&vector);
        (
            weighted_mean(all(), |h| {
                squares(h.filter.kinematics.position.ned_from(&state.position))
            }),
            weighted_mean(all(), |h| {
                squares(h.filter.kinematics.velocity_ned - state.velocity_ned)
            }),
            weighted_mean(all(), |h| h.heading_from(best).powi(2)),
        )
    }
}

/// The likeliest hypothesis must come first.
fn weighted_mean<'a, T>(
    hypotheses: impl Iterator<Item = &'a Hypothesis>,
    value: impl Fn(&Hypothesis) -> T,
) -> T
where
    T: Default + std::ops::AddAssign + std::ops::Mul<f64, Output = T>,
{
    let (mut sum, mut total, mut top) = (T::default(), 0.0, None);
    for hypothesis in hypotheses {
        let log_weight = hypothesis.log_weight();
        let weight = (log_weight - *top.get_or_insert(log_weight)).min(0.0).exp();
        sum += value(hypothesis) * weight;
        total += weight;
    }
    sum * (1.0 / total)
}
