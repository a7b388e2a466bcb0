//! Weighted least squares by QR, with named parameters and sigmas that allow for correlated rows.
//!
//! A method fills [`Equations`] with rows `slopes · step = residual`, and repeats if its model is
//! not linear. Rows are rotated into a triangle as they come (Givens), so memory is constant.
//!
//! A parameter that the data pin down no better than its tolerance is held at nominal, and its
//! tolerance is carried into the sigmas of the rest (consider analysis; Bierman 1977).
//! Rows come in folds. Solving without each fold in turn gives residuals on unseen data and a
//! jackknife variance (Künsch 1989), which sees drift and model error. A sigma is the larger of
//! that and what white noise would give.

use std::ops::Range;

use nalgebra::{DMatrix, DVector, SVector};

/// A handle to `N` consecutive parameters of a fit.
#[derive(Clone, Copy, Debug)]
pub struct Block<const N: usize> {
    start: usize,
}

impl<const N: usize> Block<N> {
    fn range(self) -> Range<usize> {
        self.start..self.start + N
    }

    pub fn of(self, values: &DVector<f64>) -> SVector<f64, N> {
        values.fixed_rows::<N>(self.start).into()
    }

    pub fn set(self, values: &mut DVector<f64>, to: impl Into<SVector<f64, N>>) {
        values.fixed_rows_mut::<N>(self.start).copy_from(&to.into());
    }

    pub fn element(self, index: usize) -> Block<1> {
        assert!(index < N);
        Block { start: self.start + index }
    }
}

/// The unknowns of a fit, with what is believed of them without any data.
#[derive(Clone, Debug, Default)]
pub struct Parameters {
    priors: Vec<Prior>,
}

#[derive(Clone, Copy, Debug)]
struct Prior {
    nominal: f64,
    /// How far the parameter usually lies from nominal.
    tolerance: f64,
    held: bool,
}

impl Parameters {
    /// Adds a block whose nominal is zero. Blocks that many rows share are fastest added last.
    pub fn add<const N: usize>(&mut self, tolerance: f64) -> Block<N> {
        let start = self.priors.len();
        self.priors.extend([Prior { nominal: 0.0, tolerance, held: false }; N]);
        Block { start }
    }

    pub fn expect<const N: usize>(
        &mut self,
        block: Block<N>,
        nominal: SVector<f64, N>,
        tolerance: f64,
    ) {
        for (prior, &nominal) in self.priors[block.range()].iter_mut().zip(&nominal) {
            *prior = Prior { nominal, tolerance, ..*prior };
        }
    }

    /// Keeps a block at nominal, whatever the data say.
    pub fn hold<const N: usize>(&mut self, block: Block<N>) {
        self.priors[block.range()].iter_mut().for_each(|prior| prior.held = true);
    }

    pub fn zeros(&self) -> DVector<f64> {
        DVector::zeros(self.priors.len())
    }
}

/// The triangular factor of [slopes | residuals], row by row.
#[derive(Clone)]
struct Triangle {
    width: usize,
    cells: Vec<f64>,
}

impl Triangle {
    fn new(unknowns: usize) -> Self {
        Self { width: unknowns + 1, cells: vec![0.0; (unknowns + 1).pow(2)] }
    }

    /// Rotates a row into the triangle, overwriting `row` as it goes.
    fn absorb(&mut self, row: &mut [f64]) {
        for (pivot, kept) in self.cells.chunks_exact_mut(self.width).enumerate() {
            if row[pivot].abs() < 1e-150 {
                continue;
            }
            let length = (kept[pivot].powi(2) + row[pivot].powi(2)).sqrt();
            let (cos, sin) = (kept[pivot] / length, row[pivot] / length);
            for (kept, new) in kept[pivot..].iter_mut().zip(&mut row[pivot..]) {
                (*kept, *new) = (cos * *kept + sin * *new, cos * *new - sin * *kept);
            }
        }
    }

    fn stacked<'a>(unknowns: usize, parts: impl Iterator<Item = &'a Self>) -> DMatrix<f64> {
        let mut whole = Self::new(unknowns);
        for part in parts {
            part.cells.clone().chunks_exact_mut(part.width).for_each(|row| whole.absorb(row));
        }
        DMatrix::from_row_slice(whole.width, whole.width, &whole.cells)
    }
}

/// A model, linearised about `values`.
pub struct Equations<'a> {
    parameters: &'a Parameters,
    values: &'a DVector<f64>,
    folds: Vec<Triangle>,
    rows: usize,
    rows_per_independent: f64,
    /// What noise in the slopes is expected to add to slopesᵀ · weight · residual. The solver takes
    /// it off again (corrected least squares; Fuller 1987), and counts half of that as uncertain.
    pub noise_pull: DVector<f64>,
    scratch: Vec<f64>,
    /// The least factor by which small residuals may scale the variances that the weights imply.
    pub least_variance_factor: f64,
}

/// The solution for the parameters that are not held.
struct Reduced {
    step: DVector<f64>,
    /// (slopesᵀ · weight · slopes)⁻¹, with zeros for held parameters.
    inverse_information: DMatrix<f64>,
}

impl<'a> Equations<'a> {
    pub fn new(
        parameters: &'a Parameters,
        values: &'a DVector<f64>,
        folds: usize,
        rows_per_independent: f64,
    ) -> Self {
        Self {
            parameters,
            values,
            folds: vec![Triangle::new(values.len()); folds],
            rows: 0,
            rows_per_independent,
            noise_pull: parameters.zeros(),
            scratch: Vec::new(),
            least_variance_factor: 0.1,
        }
    }

    /// Adds a row. `residual` is measured minus modelled, and `slopes` is the gradient of the
    /// modelled value.
    pub fn add(&mut self, fold: usize, slopes: &DVector<f64>, residual: f64, sd: f64) {
        self.scratch.clear();
        self.scratch.extend(slopes.iter().chain([&residual]).map(|value| value / sd));
        self.folds[fold].absorb(&mut self.scratch);
        self.rows += 1;
    }

    /// `None` if there are too few rows, or they are not finite.
    pub fn solve(&self) -> Option<Solution> {
        let (priors, unknowns) = (&self.parameters.priors, self.values.len());
        let spare_rows = self.rows as f64 / self.rows_per_independent - unknowns as f64;
        let whole = Triangle::stacked(unknowns, self.folds.iter());
        if spare_rows < 1.0 || !whole.iter().all(|cell| cell.is_finite()) {
            return None;
        }
        let mut held: Vec<_> = priors.iter().map(|prior| prior.held).collect();
        let (fit, white) = loop {
            let fit = self.reduce(&whole, &held, &self.parameters.zeros(), 1e-3)?;
            let misfit = (&whole * fit.step.push(-1.0)).norm_squared();
            // The residuals rescale the variances, but only so far: exact data must not look
            // certain.
            let white =
                &fit.inverse_information * (misfit / spare_rows).max(self.least_variance_factor);
            let vagueness = |i: usize| white[(i, i)].sqrt() / priors[i].tolerance;
            let far_from_nominal = |i: usize| {
                (self.values[i] + fit.step[i] - priors[i].nominal).abs()
                    > 6.0 * white[(i, i)].sqrt()
            };
            let vague = (0..unknowns).filter(|&i| vagueness(i) > 0.5 && !far_from_nominal(i));
            match vague.max_by(|&a, &b| vagueness(a).total_cmp(&vagueness(b))) {
                Some(vaguest) => held[vaguest] = true,
                None => break (fit, white),
            }
        };
        let correction = &fit.inverse_information * &self.noise_pull;
        let step = &fit.step - &correction;

        let mut unseen = &correction * correction.transpose() / 4.0;
        let slopes = whole.columns(0, unknowns);
        let leak = DMatrix::identity(unknowns, unknowns)
            - &fit.inverse_information * slopes.tr_mul(&slopes);
        for i in (0..unknowns).filter(|&i| held[i]) {
            unseen += leak.column(i) * leak.column(i).transpose() * priors[i].tolerance.powi(2);
        }

        let count = self.folds.len();
        let mut jackknife = DMatrix::zeros(unknowns, unknowns);
        let mut steps_without_fold = Vec::new();
        for fold in 0..count {
            let others = self.folds[..fold].iter().chain(&self.folds[fold + 1..]);
            // A parameter that only this fold determines falls back on its tolerance.
            let without =
                self.reduce(&Triangle::stacked(unknowns, others), &held, &fit.step, 1.0)?;
            let change = &without.step - &fit.step;
            jackknife += &change * change.transpose() * (1.0 - 1.0 / count as f64);
            steps_without_fold.push(without.step - &correction);
        }
        let settled = (0..unknowns).all(|i| step[i].abs() <= 0.1 * white[(i, i)].sqrt());
        let covariances = [white + &unseen, jackknife + unseen];
        Some(Solution {
            values: self.values + step,
            settled,
            steps_without_fold,
            held,
            covariances,
        })
    }

    /// Solves for the free parameters. A pull towards `anchor`, of `damping` per tolerance, keeps
    /// the triangle regular.
    fn reduce(
        &self,
        triangle: &DMatrix<f64>,
        held: &[bool],
        anchor: &DVector<f64>,
        damping: f64,
    ) -> Option<Reduced> {
        let (priors, unknowns) = (&self.parameters.priors, held.len());
        let free: Vec<_> = (0..unknowns).filter(|&i| !held[i]).collect();
        let mut step = DVector::from_fn(unknowns, |i, _| {
            if held[i] { priors[i].nominal - self.values[i] } else { anchor[i] }
        });
        let residuals = -(triangle * step.push(-1.0));
        let mut reduced = Triangle::new(free.len());
        for (position, &i) in free.iter().enumerate() {
            reduced.cells[position * (reduced.width + 1)] = damping / priors[i].tolerance;
        }
        for (row, &residual) in triangle.row_iter().zip(&residuals) {
            reduced.absorb(&mut free.iter().map(|&i| row[i]).chain([residual]).collect::<Vec<_>>());
        }
        let size = free.len();
        let factor = DMatrix::from_row_slice(size + 1, size + 1, &reduced.cells);
        let inverse = factor
            .view((0, 0), (size, size))
            .solve_upper_triangular(&DMatrix::identity(size, size))?;
        let mut root = DMatrix::zeros(unknowns, size);
        for (position, &i) in free.iter().enumerate() {
            root.set_row(i, &inverse.row(position));
        }
        step += &root * factor.column(size).rows(0, size);
        Some(Reduced { step, inverse_information: &root * root.transpose() })
    }
}

pub struct Solution {
    pub values: DVector<f64>,
    /// Whether the step was small beside the sigmas, so that iterating can stop.
    pub settled: bool,
    /// For each fold, the step that the other folds alone would give.
    pub steps_without_fold: Vec<DVector<f64>>,
    held: Vec<bool>,
    covariances: [DMatrix<f64>; 2],
}

impl Solution {
    /// Whether any of the block stayed at nominal.
    pub fn holds<const N: usize>(&self, block: Block<N>) -> bool {
        self.held[block.range()].contains(&true)
    }

    /// The sigma of a weighted sum of parameters.
    pub fn sd_of_sum(&self, terms: impl IntoIterator<Item = (Block<1>, f64)>) -> f64 {
        let mut weights = DVector::zeros(self.values.len());
        terms.into_iter().for_each(|(block, weight)| weights[block.start] += weight);
        let variances =
            self.covariances.iter().map(|covariance| weights.dot(&(covariance * &weights)));
        variances.fold(0.0, f64::max).sqrt()
    }

    pub fn sd<const N: usize>(&self, block: Block<N>) -> SVector<f64, N> {
        SVector::from_fn(|i, _| self.sd_of_sum([(block.element(i), 1.0)]))
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::StdRng;

    use super::*;
    use crate::sim::sensors::gaussian;

    /// Fits 2 + 3x plus `error`, with x from `input`, to 1,000 rows.
    fn line(input: fn(f64) -> f64, error: fn(f64) -> f64) -> (Solution, Block<1>, Block<1>) {
        let (mut random, mut parameters) = (StdRng::seed_from_u64(1), Parameters::default());
        let (intercept, gain) = (parameters.add::<1>(100.0), parameters.add::<1>(0.5));
        parameters.expect(gain, [2.9].into(), 0.5);
        let (values, mut slopes) = (parameters.zeros(), parameters.zeros());
        let mut equations = Equations::new(&parameters, &values, 10, 1.0);
        for row in 0..1000 {
            let t = row as f64;
            intercept.set(&mut slopes, [1.0]);
            gain.set(&mut slopes, [input(t)]);
            let measured = 2.0 + 3.0 * input(t) + error(t) + gaussian(&mut random, 0.1).x;
            equations.add(row / 100, &slopes, measured, 0.1);
        }
        (equations.solve().unwrap(), intercept, gain)
    }

    #[test]
    fn white_noise_gives_the_textbook_sigma() {
        let (solution, intercept, gain) = line(f64::sin, |_| 0.0);
        assert!((gain.of(&solution.values).x - 3.0).abs() < 3.0 * solution.sd(gain).x);
        assert!((0.9..1.5).contains(&(solution.sd(intercept).x / (0.1 / 1000f64.sqrt()))));
    }

    #[test]
    fn drift_widens_the_sigma() {
        let (solution, intercept, _) = line(f64::sin, |t| 0.1 * (t / 130.0).sin());
        assert!(solution.sd(intercept).x > 4.0 * 0.1 / 1000f64.sqrt());
    }

    #[test]
    fn what_the_data_cannot_tell_is_held_and_its_tolerance_spreads() {
        let (solution, intercept, gain) = line(|_| 4.0, |_| 0.0);
        assert!(solution.holds(gain) && !solution.holds(intercept));
        assert_eq!(gain.of(&solution.values).x, 2.9);
        assert!((intercept.of(&solution.values).x - 2.4).abs() < 0.02);
        assert!((solution.sd(intercept).x - 4.0 * 0.5).abs() < 0.01);
    }
}
