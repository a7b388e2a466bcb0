//! Weights and outliers for the model of poses and turns.
//!
//! Real sensors miss the model by more than their noise. Each kind of observation therefore gets an
//! excess variance, the least that explains its residuals (Paule and Mandel 1982). A search with
//! Cauchy weights finds the outliers, and the rest are then fitted with plain weights.

use nalgebra::DVector;

use super::model::{Kind, Model, Nominal, Observation};
use super::stillness::Recording;
use crate::calibration::least_squares::{Equations, Solution};
use crate::calibration::robust::{MEDIAN_SIZE, quantile};

const SEARCH_STEPS: usize = 12;
const FINAL_STEPS: usize = 4;
/// The search widens the tolerances by this factor, so that it holds fewer terms at nominal.
const SEARCH_SLACK: f64 = 4.0;
const MAX_FOLDS: usize = 30;
/// A residual of this many sigmas gets half weight in the search.
const CAUCHY_WIDTH: f64 = 2.0;
/// After the search, a residual beyond this many sigmas is an outlier.
const OUTLIER: f64 = 5.0;

pub struct Fit {
    pub model: Model,
    pub solution: Solution,
    pub checks: Vec<Check>,
}

/// One observation's error before and after calibration. Errors are in SI units, and have a sign
/// only for gravity's strength.
pub struct Check {
    pub kind: Kind,
    pub pose: usize,
    pub used: bool,
    pub uncalibrated: f64,
    pub held_out: f64,
}

pub fn fit(recording: &Recording, nominal: Nominal) -> Option<Fit> {
    let search = Model::new(nominal, SEARCH_SLACK);
    let mut values = search.start(recording);
    let uncalibrated = search.observe(recording, &values)?;
    let mut used = vec![true; uncalibrated.len()];
    for _ in 0..SEARCH_STEPS {
        let all = search.observe(recording, &values)?;
        let mut sigmas = sigmas(&all, &used, robust_misfit);
        for (sd, it) in sigmas.iter_mut().zip(&all) {
            *sd = sd.hypot(size(it) / CAUCHY_WIDTH);
        }
        values = solve(&search, &values, &all, &sigmas, &used, 1)?.values;
    }
    let all = search.observe(recording, &values)?;
    let limits = sigmas(&all, &used, robust_misfit);
    used = all.iter().zip(limits).map(|(it, sd)| size(it) < OUTLIER * sd).collect();
    let mut sound = vec![true; recording.poses.len()];
    for (it, &used) in all.iter().zip(&used).filter(|(it, _)| it.kind == Kind::Strength) {
        sound[it.pose] = used;
    }
    for (it, used) in all.iter().zip(&mut used) {
        *used &= sound[it.pose] && (it.kind != Kind::Turn || sound[it.pose + 1]);
    }

    // The weights come from the freer search, so that the misfit of a term that is held later is
    // not mistaken for noise.
    let sigmas = sigmas(&all, &used, mean_misfit);
    let model = Model::new(nominal, 1.0);
    for _ in 0..FINAL_STEPS {
        values =
            solve(&model, &values, &model.observe(recording, &values)?, &sigmas, &used, 1)?.values;
    }
    let (all, folds) = (model.observe(recording, &values)?, recording.poses.len().min(MAX_FOLDS));
    let solution = solve(&model, &values, &all, &sigmas, &used, folds)?;
    let check = |((it, before), used): ((&Observation, &Observation), bool)| Check {
        kind: it.kind,
        pose: it.pose,
        used,
        uncalibrated: error(before, &model.parameters.zeros()),
        held_out: error(it, &solution.steps_without_fold[it.pose % folds]),
    };
    let checks = all.iter().zip(&uncalibrated).zip(used).map(check).collect();
    Some(Fit { model, solution, checks })
}

fn solve(
    model: &Model,
    values: &DVector<f64>,
    all: &[Observation],
    sigmas: &[f64],
    used: &[bool],
    folds: usize,
) -> Option<Solution> {
    let mut equations = Equations::new(&model.parameters, values, folds, 1.0);
    for i in (0..all.len()).filter(|&i| used[i]) {
        for (slopes, residual) in &all[i].rows {
            equations.add(all[i].pose % folds, slopes, *residual, sigmas[i]);
        }
    }
    equations.solve()
}

/// What is left of an observation's residual after `step`.
fn error(observation: &Observation, step: &DVector<f64>) -> f64 {
    let left = observation.rows.iter().map(|(slopes, residual)| residual - slopes.dot(step));
    left.reduce(f64::hypot).unwrap_or(0.0)
}

/// The largest residual.
fn size(observation: &Observation) -> f64 {
    observation.rows.iter().map(|(_, residual)| residual.abs()).fold(0.0, f64::max)
}

/// Each observation's sigma, with the least excess variance that explains the residuals of its
/// kind. `misfit` gives 1 for residuals that match their sigmas, given how many terms they fit.
fn sigmas(all: &[Observation], used: &[bool], misfit: fn(&[f64], f64) -> f64) -> Vec<f64> {
    let mut sigmas = vec![0.0; all.len()];
    for (kind, terms) in [(Kind::Strength, 9.0), (Kind::Rest, 3.0), (Kind::Turn, 9.0)] {
        let members = || (0..all.len()).filter(|&i| all[i].kind == kind);
        let sd = |i: usize, excess: f64| (all[i].variance + excess * excess).sqrt();
        let explains = |&excess: &f64| {
            let scaled = |i: usize| all[i].rows.iter().map(move |row| row.1.abs() / sd(i, excess));
            misfit(&members().filter(|&i| used[i]).flat_map(scaled).collect::<Vec<_>>(), terms)
                <= 1.0
        };
        let ladder: Vec<_> = (-200..40).map(|rung| 1.1f64.powi(rung)).collect();
        let excess = ladder[ladder.partition_point(|it| !explains(it)).min(ladder.len() - 1)];
        members().for_each(|i| sigmas[i] = sd(i, excess));
    }
    sigmas
}

/// A fit can make as many residuals vanish as it has terms, so the median is taken of the others.
fn robust_misfit(sizes: &[f64], terms: f64) -> f64 {
    let share = (0.5 + terms / (2 * sizes.len().max(1)) as f64).min(0.8);
    quantile(sizes.iter().copied(), share) / MEDIAN_SIZE
}

fn mean_misfit(sizes: &[f64], terms: f64) -> f64 {
    sizes.iter().map(|size| size * size).sum::<f64>() / (sizes.len() as f64 - terms).max(1.0)
}
