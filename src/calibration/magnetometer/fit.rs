//! Robust fitting, common to the sphere and the level ring.
//!
//! Tukey's biweight brings the fit in from its first guess. Readings that are then far off, and
//! their neighbours where many are, count as disturbed. The rest get equal weights.

use nalgebra::{DVector, Matrix3, SVector, Vector3};

use super::readings::FieldSample;
use crate::calibration::least_squares::{Block, Equations, Parameters, Solution};
use crate::calibration::robust::{MEDIAN_SIZE, median};
use crate::calibration::triad::Triad;

/// The robust search takes this many steps, on at most `SEARCH_READINGS` readings to keep it quick.
const SEARCH_STEPS: usize = 12;
const SEARCH_READINGS: usize = 1000;
const FINAL_STEPS: usize = 3;
const FOLDS: usize = 12;
/// A reading is an outlier if its residual exceeds this many sigmas.
const OUTLIER: f64 = 4.5;
/// A reading is also left out if a third of the readings within this many on either side are
/// outliers.
const NEIGHBOURHOOD: usize = 12;

/// What either fit finds.
pub struct Iron {
    pub triad: Triad,
    /// The field's strength in µT. If there is a `vertical`, it is the horizontal part only.
    pub field: f64,
    pub field_sd: f64,
    /// The axis that the sensor turned about, if it only turned on the level.
    pub vertical: Option<Vector3<f64>>,
    pub undetermined: Vec<String>,
    /// For each of `Readings::kept`, whether the fit used it.
    pub used: Vec<bool>,
    pub held_out_rms: f64,
}

impl Iron {
    /// The part of a vector that the fit determines: all of it, or its horizontal part after level
    /// turning.
    pub fn fitted_part(&self, field: Vector3<f64>) -> Vector3<f64> {
        self.vertical.map_or(field, |axis| field - axis * axis.dot(&field))
    }

    pub fn corrector(&self) -> impl Fn(&Vector3<f64>) -> Vector3<f64> {
        let inverse = self.triad.matrix.try_inverse().unwrap_or_else(Matrix3::identity);
        move |measured| inverse * (measured - self.triad.bias)
    }
}

/// One equation's slopes and its residual.
pub type Row = (DVector<f64>, f64);

pub struct Fitted {
    pub solution: Solution,
    pub used: Vec<bool>,
    /// The RMS residual of each reading's first row, against a fit without that reading's fold.
    pub held_out_rms: f64,
}

/// `rows` linearises the model at some values, for some readings. Each of a reading's `N` rows has
/// its own noise, which is at least `least_sd`.
pub fn refine<const N: usize>(
    parameters: &Parameters,
    mut values: DVector<f64>,
    readings: &[FieldSample],
    least_sd: f64,
    rows: impl Fn(&DVector<f64>, &[FieldSample]) -> Option<Vec<[Row; N]>>,
) -> Option<Fitted> {
    let sigmas = |all: &[[Row; N]]| -> [f64; N] {
        std::array::from_fn(|k| {
            (median(all.iter().map(|it| it[k].1.abs())) / MEDIAN_SIZE).max(least_sd)
        })
    };
    let excess = |it: &[Row; N], sigmas: [f64; N]| {
        (0..N).map(|k| it[k].1.abs() / sigmas[k] / OUTLIER).fold(0.0, f64::max)
    };
    let few: Vec<_> =
        readings.iter().step_by(readings.len().div_ceil(SEARCH_READINGS)).copied().collect();
    for _ in 0..SEARCH_STEPS {
        let all = rows(&values, &few)?;
        let (sigmas, mut equations) = (sigmas(&all), Equations::new(parameters, &values, 1, 1.0));
        for it in all.iter().filter(|it| excess(it, sigmas) < 1.0) {
            let root_weight = 1.0 - excess(it, sigmas).powi(2);
            (0..N).for_each(|k| equations.add(0, &it[k].0, it[k].1, sigmas[k] / root_weight));
        }
        values = equations.solve()?.values;
    }

    let all = rows(&values, readings)?;
    let sigmas = sigmas(&all);
    let used = undisturbed(&all.iter().map(|it| excess(it, sigmas) > 1.0).collect::<Vec<_>>());
    let good: Vec<_> = readings.iter().zip(&used).filter(|it| *it.1).map(|it| *it.0).collect();
    let fold = |index: usize| index * FOLDS / good.len();
    let solve = |values: &DVector<f64>| {
        let all = rows(values, &good)?;
        let alike = rows_per_independent(&all.iter().map(|it| it[0].1).collect::<Vec<_>>());
        let mut equations = Equations::new(parameters, values, FOLDS, alike);
        for (index, it) in all.iter().enumerate() {
            (0..N).for_each(|k| equations.add(fold(index), &it[k].0, it[k].1, sigmas[k]));
        }
        Some((equations.solve()?, all))
    };
    for _ in 1..FINAL_STEPS {
        values = solve(&values)?.0.values;
    }
    let (solution, all) = solve(&values)?;
    let held_out = |i: usize| all[i][0].1 - all[i][0].0.dot(&solution.steps_without_fold[fold(i)]);
    let squares: f64 = (0..all.len()).map(|i| held_out(i).powi(2)).sum();
    Some(Fitted { held_out_rms: (squares / all.len() as f64).sqrt(), solution, used })
}

/// Which readings to use. A disturbance lasts a while, and some of its readings fall on the surface
/// by chance, so readings among many outliers are left out too.
fn undisturbed(far: &[bool]) -> Vec<bool> {
    let calm = |i: usize| {
        let around = &far[i.saturating_sub(NEIGHBOURHOOD)..far.len().min(i + NEIGHBOURHOOD + 1)];
        !far[i] && 3 * around.iter().filter(|&&far| far).count() < around.len()
    };
    (0..far.len()).map(calm).collect()
}

/// How many consecutive residuals hold one independent value, taking them for a first-order
/// autoregression. The jackknife covers slower correlations.
fn rows_per_independent(residuals: &[f64]) -> f64 {
    let lagged: f64 = residuals.windows(2).map(|pair| pair[0] * pair[1]).sum();
    let correlation = (lagged / residuals.iter().map(|it| it * it).sum::<f64>()).max(0.0);
    ((1.0 + correlation) / (1.0 - correlation)).min(residuals.len() as f64 / 40.0).max(1.0)
}

/// Applies `derive` to a solution, and propagates the sigmas through it. Returns the triad, the
/// field and the field's sigma.
pub fn derived(
    solution: &Solution,
    terms: &[Block<1>],
    derive: impl Fn(&DVector<f64>) -> (Matrix3<f64>, Vector3<f64>, f64),
) -> (Triad, f64, f64) {
    const STEP: f64 = 1e-6;
    let flat = |values: &DVector<f64>| {
        let (matrix, bias, field) = derive(values);
        SVector::<f64, 13>::from_iterator(matrix.iter().chain(&bias).copied().chain([field]))
    };
    let slope = |term: &Block<1>| {
        let mut moved = solution.values.clone();
        term.set(&mut moved, [term.of(&solution.values).x + STEP]);
        (*term, (flat(&moved) - flat(&solution.values)) / STEP)
    };
    let slopes: Vec<_> = terms.iter().map(slope).collect();
    let sd = |i: usize| solution.sd_of_sum(slopes.iter().map(|(term, slope)| (*term, slope[i])));
    let (matrix, bias, field) = derive(&solution.values);
    let (matrix_sd, bias_sd) =
        (Matrix3::from_fn(|i, j| sd(i + 3 * j)), Vector3::from_fn(|i, _| sd(9 + i)));
    (Triad::new((matrix, matrix_sd), (bias, bias_sd)), field, sd(12))
}
