//! The Kalman filter's algebra, for an error state of any size.
//!
//! With S = H P Hᵀ + R = L Lᵀ and W = P Hᵀ L⁻ᵀ, an update is x += W L⁻¹ (z − H x) and P −= W Wᵀ,
//! which keeps P symmetric. An innovation beyond three sigmas counts for less (Huber's weight), and
//! one beyond the gate not at all.

use nalgebra::{SMatrix, SVector, Vector3};
use serde::{Deserialize, Serialize};

use super::adjoint::{Adjoint, AdjointSpan};
use super::state::StateBlock;

pub const FULL_WEIGHT_SIGMAS: f64 = 3.0;

/// A measurement of up to three components with independent errors.
#[derive(Clone, Debug)]
pub struct Observation<const M: usize, const N: usize> {
    /// Measured less predicted.
    pub innovation: SVector<f64, M>,
    pub jacobian: SMatrix<f64, M, N>,
    pub variance: SVector<f64, M>,
}

/// How one observation fared. Components that it does not have are zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct InnovationTest {
    components: usize,
    pub innovation: Vector3<f64>,
    /// Of the innovation.
    pub variance: Vector3<f64>,
    /// The squared Mahalanobis distance over the gate's: above 1 is rejected.
    pub test_ratio: f64,
    pub fused: bool,
    /// Up to a constant, and with heavy tails.
    pub log_likelihood: f64,
}

impl InnovationTest {
    pub fn innovation(&self) -> &[f64] {
        &self.innovation.as_slice()[..self.components.min(3)]
    }

    pub fn variance(&self) -> &[f64] {
        &self.variance.as_slice()[..self.components.min(3)]
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Kalman<const N: usize> {
    /// What updates have found since it was last taken.
    error: SVector<f64, N>,
    covariance: SMatrix<f64, N, N>,
    /// Later states have never had a variance, so the algebra stops here.
    awake: usize,
    /// Since they were last taken: the sum of the corrections, and the variance that they removed.
    progress: (SVector<f64, N>, SVector<f64, N>),
    /// Kept only for a backward pass, which never starts from a checkpoint.
    #[serde(skip)]
    hindsight: Option<Box<AdjointSpan<N>>>,
}

impl<const N: usize> Kalman<N> {
    /// Every state starts certain: give each its sigma with [`Self::reset`].
    pub fn new() -> Self {
        let (error, covariance) = (SVector::zeros(), SMatrix::zeros());
        Self { error, covariance, awake: 0, progress: (error, error), hindsight: None }
    }

    /// Begins a span of hindsight.
    pub fn begin_adjoint_span(&mut self) {
        self.hindsight = Some(Box::new(AdjointSpan::new()));
    }

    pub fn take_adjoint_span(&mut self) -> Option<Box<AdjointSpan<N>>> {
        self.hindsight.take()
    }

    /// Takes in all later measurements at once.
    pub fn smooth(&mut self, later: &Adjoint<N>) {
        self.error += self.covariance * later.vector;
        self.covariance -= self.covariance * later.matrix * self.covariance;
        // Rounding can take a variance that shrank by many powers of ten below zero.
        (0..N).for_each(|state| {
            self.covariance[(state, state)] = self.covariance[(state, state)].abs()
        });
    }

    pub fn covariance<const LEN: usize>(&self, block: StateBlock<LEN>) -> SMatrix<f64, LEN, LEN> {
        self.covariance.fixed_view::<LEN, LEN>(block.start, block.start).into()
    }

    pub fn variance<const LEN: usize>(&self, block: StateBlock<LEN>) -> SVector<f64, LEN> {
        SVector::from_fn(|row, _| self.covariance.data.0[block.start + row][block.start + row])
    }

    /// The variance of each of several linear functions of the leading states.
    pub fn variance_of<const M: usize, const S: usize>(
        &self,
        functions: &SMatrix<f64, M, S>,
    ) -> SVector<f64, M> {
        let mut products = [[0.0; N]; M];
        add_product(&mut products, &self.covariance.data.0, functions, S.min(self.awake));
        SVector::from_fn(|row, _| {
            functions.row(row).iter().zip(&products[row]).map(|(a, b)| a * b).sum::<f64>().max(0.0)
        })
    }

    /// How many sigmas an observation lies from the prediction.
    pub fn sigmas<const M: usize>(&self, observation: &Observation<M, N>) -> f64 {
        let (innovation, _, spread) = self.predict(observation);
        spread.cholesky().map_or(f64::INFINITY, |it| innovation.dot(&it.solve(&innovation)).sqrt())
    }

    /// Forgets all that is known of a block.
    pub fn reset<const LEN: usize>(&mut self, block: StateBlock<LEN>, sd: f64) {
        self.covariance.fixed_rows_mut::<LEN>(block.start).fill(0.0);
        self.covariance.fixed_columns_mut::<LEN>(block.start).fill(0.0);
        self.inflate(block, sd * sd);
        if let Some(hindsight) = &mut self.hindsight {
            hindsight.carried.fixed_columns_mut::<LEN>(block.start).fill(0.0);
        }
    }

    /// Adds independent noise to each state of a block.
    pub fn inflate<const LEN: usize>(&mut self, block: StateBlock<LEN>, variance: f64) {
        if variance != 0.0 {
            self.awake = self.awake.max(block.start + LEN);
        }
        for state in block.start..block.start + LEN {
            self.covariance[(state, state)] += variance;
        }
    }

    pub fn add_noise<const LEN: usize>(
        &mut self,
        block: StateBlock<LEN>,
        noise: &SMatrix<f64, LEN, LEN>,
    ) {
        self.awake = self.awake.max(block.start + LEN);
        let mut part = self.covariance.fixed_view_mut::<LEN, LEN>(block.start, block.start);
        part += (noise + noise.transpose()) / 2.0;
    }

    /// Replaces a block's errors by `map` times them.
    pub fn transform<const LEN: usize>(
        &mut self,
        block: StateBlock<LEN>,
        map: &SMatrix<f64, LEN, LEN>,
    ) {
        self.propagate(block, block, &(map - SMatrix::identity()));
    }

    /// Adds `change` times the errors of one block to those of another: a transition less identity.
    pub fn propagate<const D: usize, const S: usize>(
        &mut self,
        to: StateBlock<D>,
        from: StateBlock<S>,
        change: &SMatrix<f64, D, S>,
    ) {
        let used = change.data.0.iter().rposition(|column| *column != [0.0; D]);
        let Some(used) = used else { return };
        self.awake = self.awake.max(to.start + D).max(from.start + used + 1);
        let covariance = &mut self.covariance.data.0;
        let mut columns: [[f64; N]; D] = std::array::from_fn(|row| covariance[to.start + row]);
        add_product(&mut columns, &covariance[from.start..], change, self.awake);
        let rows: [[f64; D]; S] =
            std::array::from_fn(|row| columns.each_ref().map(|it| it[from.start + row]));
        let mut corner: [[f64; D]; D] =
            std::array::from_fn(|row| columns.each_ref().map(|it| it[to.start + row]));
        add_product(&mut corner, &rows, change, D);
        for (index, column) in columns.iter_mut().enumerate() {
            (0..D).for_each(|row| column[to.start + row] = corner[row.max(index)][row.min(index)]);
        }
        for (state, other) in covariance[..self.awake].iter_mut().enumerate() {
            other[to.start..][..D].copy_from_slice(&columns.each_ref().map(|it| it[state]));
        }
        covariance[to.start..].iter_mut().zip(&columns).for_each(|(old, new)| *old = *new);
        if let Some(hindsight) = &mut self.hindsight {
            let carried = &mut hindsight.carried.data.0;
            let mut columns: [[f64; N]; D] = std::array::from_fn(|row| carried[to.start + row]);
            add_product(&mut columns, &carried[from.start..], change, N);
            carried[to.start..][..D].copy_from_slice(&columns);
        }
    }

    /// The innovation that is left after the errors found so far, P Hᵀ, and S.
    fn predict<const M: usize>(
        &self,
        observation: &Observation<M, N>,
    ) -> (SVector<f64, M>, SMatrix<f64, N, M>, SMatrix<f64, M, M>) {
        let (mut innovation, mut cross) = (observation.innovation, SMatrix::<f64, N, M>::zeros());
        let mut spread = SMatrix::from_diagonal(&observation.variance);
        add_product(&mut cross.data.0, &self.covariance.data.0, &observation.jacobian, self.awake);
        let slopes = observation.jacobian.data.0[..self.awake].iter().enumerate();
        for (state, slopes) in slopes.filter(|(_, slopes)| **slopes != [0.0; M]) {
            let slopes = SVector::from(*slopes);
            innovation -= slopes * self.error[state];
            spread +=
                slopes * SVector::from(cross.data.0.each_ref().map(|it| it[state])).transpose();
        }
        (innovation, cross, spread)
    }

    /// Fuses an observation unless it lies more than `gate` sigmas from the prediction.
    pub fn update<const M: usize>(
        &mut self,
        observation: &Observation<M, N>,
        gate: f64,
    ) -> InnovationTest {
        let (innovation, cross, spread) = self.predict(observation);
        let padded = |vector: SVector<f64, M>| {
            Vector3::from_fn(|row, _| vector.get(row).copied().unwrap_or(0.0))
        };
        let whitening = spread.cholesky().and_then(|factor| {
            factor.l().solve_lower_triangular(&SMatrix::<f64, M, M>::identity())
        });
        let Some(whitening) = whitening else {
            // Only a broken covariance gets here; let `is_sound` tell.
            self.covariance.fill(f64::NAN);
            return InnovationTest::default();
        };
        let whitened = whitening * innovation;
        let sigmas = whitened.norm();
        let weight = (FULL_WEIGHT_SIGMAS / sigmas).min(1.0);
        let fused = sigmas <= gate;
        if fused {
            let (whitening, whitened) = (whitening * weight.sqrt(), whitened * weight.sqrt());
            let mut gain = SMatrix::<f64, N, M>::zeros();
            add_product(&mut gain.data.0, &cross.data.0, &whitening, self.awake);
            add_product(&mut self.error.data.0, &gain.data.0, &whitened.transpose(), self.awake);
            subtract_square(&mut self.covariance.data.0, &gain.data.0, self.awake);
            for column in gain.column_iter() {
                self.progress.1 += column.component_mul(&column);
            }
            if let Some(hindsight) = &mut self.hindsight {
                hindsight.update(&(whitening * observation.jacobian), &gain, &whitened);
            }
        }
        let surprise = sigmas.min(gate).powi(2) * weight.max(FULL_WEIGHT_SIGMAS / gate);
        InnovationTest {
            components: M,
            innovation: padded(innovation),
            variance: padded(spread.diagonal()),
            test_ratio: (sigmas / gate).powi(2),
            fused,
            log_likelihood: whitening.diagonal().product().ln() - surprise / 2.0,
        }
    }

    pub fn error(&self) -> &SVector<f64, N> {
        &self.error
    }

    /// The errors found so far, for the caller to fold into its estimate.
    pub fn take_error(&mut self) -> SVector<f64, N> {
        self.progress.0 += self.error;
        std::mem::replace(&mut self.error, SVector::zeros())
    }

    /// The sum of each state's corrections since the last call, and the variance that they removed.
    pub fn take_progress(&mut self) -> (SVector<f64, N>, SVector<f64, N>) {
        std::mem::replace(&mut self.progress, (SVector::zeros(), SVector::zeros()))
    }

    pub fn is_sound(&self) -> bool {
        let mut columns = self.covariance.data.0[..self.awake].iter().enumerate();
        columns.all(|(state, column)| (0.0..f64::INFINITY).contains(&column[state]))
    }
}

/// Subtracts `root` times its transpose, in the leading `length` rows and columns.
fn subtract_square<const N: usize, const M: usize>(
    matrix: &mut [[f64; N]; N],
    root: &[[f64; N]; M],
    length: usize,
) {
    for (state, column) in matrix[..length].iter_mut().enumerate() {
        let factors = root.each_ref().map(|part| part[state]);
        for (row, cell) in column[..length].iter_mut().enumerate() {
            *cell -=
                (1..M).fold(root[0][row] * factors[0], |sum, k| sum + root[k][row] * factors[k]);
        }
    }
}

/// Adds the first `length` rows of `dense` times the transpose of `sparse`, whose zeros cost nothing.
fn add_product<const R: usize, const M: usize, const S: usize>(
    sums: &mut [[f64; R]; M],
    dense: &[[f64; R]],
    sparse: &SMatrix<f64, M, S>,
    length: usize,
) {
    for (column, factors) in dense.iter().zip(&sparse.data.0) {
        for (sum, &factor) in sums.iter_mut().zip(factors).filter(|(_, factor)| **factor != 0.0) {
            sum[..length].iter_mut().zip(column).for_each(|(sum, part)| *sum += part * factor);
        }
    }
}
