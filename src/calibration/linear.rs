//! Twelve parameters of a triad whose true input is known: Chang et al. 2008, eq. 3-6.

use anyhow::{Context, Result};
use nalgebra::{DVector, Matrix3, Vector3};
use serde::Serialize;

use super::excitation::{name, principal_axes};
use super::least_squares::{Block, Equations, Parameters};
use super::outcome::{describe_triad, residual_sentence};
use super::plausible::check_matrix;
use super::screen::Sensor;
use super::triad::{Geometry, MATRIX_TOLERANCE, MatrixBlocks, Triad, nearest_rotation};
use crate::report::Page;

/// A direction counts as not excited if the input's spread along it is below this, in rad/s or
/// m/s², or below this share of the widest spread.
const LEAST_SPREAD: f64 = 0.03;
/// The bias's tolerance, in rad/s or m/s². It is so wide that the bias is never held.
const BIAS_TOLERANCE: f64 = 10.0;

pub struct Pairing {
    pub truth: Vector3<f64>,
    pub measured: Vector3<f64>,
    /// How many samples `measured` is the mean of.
    pub samples: usize,
    /// The pairing's fold, numbered from zero. Each fold is left out of the fit once.
    pub fold: usize,
}

pub struct LinearFit {
    pub triad: Triad,
    pub summary: Summary,
    /// The directions in which the input did not vary, by name.
    pub unexcited: Vec<String>,
    /// Each pairing's residual against a fit without its fold.
    pub held_out: Vec<Vector3<f64>>,
}

/// Residuals are per axis, in SI units.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    #[serde(flatten)]
    pub geometry: Geometry,
    /// The RMS residual if only the mounting is allowed for.
    pub uncalibrated_rms: f64,
    /// The RMS residual of each part of the recording against a fit that did not use it.
    pub held_out_rms: f64,
}

impl Summary {
    pub fn describe(&self, page: &mut Page, sensor: Sensor, triad: &Triad) {
        describe_triad(page, sensor.title(), sensor.unit(), triad);
        page.paragraph(residual_sentence(sensor.unit(), self.held_out_rms, self.uncalibrated_rms));
    }
}

/// Fits the matrix and the bias. `datum` names, for messages, where the truth came from.
pub fn fit(sensor: Sensor, pairs: &[Pairing], datum: &str) -> Result<LinearFit> {
    let truths: Vec<_> = pairs.iter().map(|pair| pair.truth).collect();
    let mean = truths.iter().sum::<Vector3<f64>>() / truths.len() as f64;
    let axes = principal_axes(&truths);
    let spreads = axes.column_iter().map(|axis| {
        let sum: f64 = truths.iter().map(|truth| axis.dot(&(truth - mean)).powi(2)).sum();
        (sum / truths.len() as f64).sqrt()
    });
    let spreads: Vec<_> = spreads.collect();
    let rank = spreads.iter().filter(|&&it| it > LEAST_SPREAD * spreads[0].max(1.0)).count();
    let cross: Matrix3<f64> =
        pairs.iter().map(|it| it.measured * (it.truth - mean).transpose()).sum();
    // Where the data leave the mounting open, the smallest rotation wins.
    let seen = cross.try_normalize(1e-9).filter(|_| rank > 0).unwrap_or_default();
    let mounting = nearest_rotation(&(seen + Matrix3::identity() * 1e-3));

    let mut parameters = Parameters::default();
    let matrix = MatrixBlocks::new(&mut parameters, axes, MATRIX_TOLERANCE);
    let bias: Block<3> = parameters.add(BIAS_TOLERANCE);
    for (k, column) in matrix.columns.into_iter().enumerate() {
        parameters.expect(column, mounting * Vector3::from(axes.column(k)), MATRIX_TOLERANCE);
        if k >= rank {
            parameters.hold(column);
        }
    }
    let slopes_of = |pair: &Pairing, axis: usize, slopes: &mut DVector<f64>| {
        slopes.fill(0.0);
        matrix.set_slopes(slopes, axis, &pair.truth);
        bias.element(axis).set(slopes, [1.0]);
    };
    let (zero, mut slopes) = (parameters.zeros(), parameters.zeros());
    let folds = pairs.iter().map(|pair| pair.fold + 1).max().unwrap_or(1);
    let solve = |noise: f64, slopes: &mut DVector<f64>| {
        let mut equations = Equations::new(&parameters, &zero, folds, 1.0);
        for (pair, axis) in pairs.iter().flat_map(|pair| [0, 1, 2].map(|axis| (pair, axis))) {
            slopes_of(pair, axis, slopes);
            equations.add(
                pair.fold,
                slopes,
                pair.measured[axis],
                noise / (pair.samples as f64).sqrt(),
            );
        }
        equations.solve().with_context(|| format!("too little {} data to fit", sensor.name()))
    };
    let residual = |pair: &Pairing, values: &DVector<f64>| {
        pair.measured - matrix.of(values) * pair.truth - bias.of(values)
    };
    let rms = |of: &dyn Fn(&Pairing) -> Vector3<f64>| {
        let sum: f64 = pairs.iter().map(|pair| of(pair).norm_squared()).sum();
        (sum / (3 * pairs.len()) as f64).sqrt()
    };

    // The first pass only finds the noise.
    let rough = solve(1e-4, &mut slopes)?.values;
    let noise = rms(&|pair| residual(pair, &rough) * (pair.samples as f64).sqrt());
    let excited = Matrix3::from_diagonal(&Vector3::from_fn(|k, _| f64::from(k < rank)));
    check_matrix(sensor, &(matrix.of(&rough) * axes * excited * axes.transpose()), rank, datum)?;
    let solution = solve(noise.max(1e-7), &mut slopes)?;

    let triad = matrix.triad(&solution, bias);
    let held_out = |pair: &Pairing| residual(pair, &solution.steps_without_fold[pair.fold]);
    let unexcited = (0..3).filter(|&k| solution.holds(matrix.columns[k]));
    Ok(LinearFit {
        summary: Summary {
            geometry: triad.geometry(),
            uncalibrated_rms: rms(&|pair| pair.measured - mounting * pair.truth),
            held_out_rms: rms(&held_out),
        },
        unexcited: unexcited.map(|k| name(&axes.column(k).into())).collect(),
        held_out: pairs.iter().map(held_out).collect(),
        triad,
    })
}
