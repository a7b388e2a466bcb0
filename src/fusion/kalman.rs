//! The Kalman filter's algebra, for an error state of any size.
//!
//! With S = H P Hᵀ + R = L Lᵀ and W = P Hᵀ L⁻ᵀ, an update is x += W L⁻¹ (z − H x) and P −= W Wᵀ,
//! which keeps P symmetric. An innovation beyond three sigmas counts for less (Huber's weight), and
//! one beyond the gate not at all.

use nalgebra::{SMatrix, SVector, Vector3};
use serde::{Deserialize, Serialize};

use super::state::Block;

const FULL_WEIGHT_SIGMAS: f64 = 3.0;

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
pub struct Diagnostic {
    pub innovation: Vector3<f64>,
    /// Of the innovation.
    pub variance: Vector3<f64>,
    /// The squared Mahalanobis distance over the gate's: above 1 is rejected.
    pub test_ratio: f64,
    pub fused: bool,
    /// Up to a constant, and with heavy tails.
    pub log_likelihood: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Kalman<const N: usize> {
    /// What updates have found since it was last taken.
    error: SVector<f64, N>,
    covariance: SMatrix<f64, N, N>,
}

impl<const N: usize> Kalman<N> {
    /// Every state starts certain: give each its sigma with [`Self::reset`].
    pub fn new() -> Self {
        Self { error: SVector::zeros(), covariance: SMatrix::zeros() }
    }

    pub fn covariance<const LEN: usize>(&self, block: Block<LEN>) -> SMatrix<f64, LEN, LEN> {
        self.covariance.fixed_view::<LEN, LEN>(block.start, block.start).into()
    }

    pub fn variance<const LEN: usize>(&self, block: Block<LEN>) -> SVector<f64, LEN> {
        self.covariance(block).diagonal()
    }

    /// Forgets all that is known of a block.
    pub fn reset<const LEN: usize>(&mut self, block: Block<LEN>, sd: f64) {
        self.covariance.fixed_rows_mut::<LEN>(block.start).fill(0.0);
        self.covariance.fixed_columns_mut::<LEN>(block.start).fill(0.0);
        self.widen(block, sd * sd);
    }

    /// Adds independent noise to each state of a block.
    pub fn widen<const LEN: usize>(&mut self, block: Block<LEN>, variance: f64) {
        for state in block.start..block.start + LEN {
            self.covariance[(state, state)] += variance;
        }
    }

    pub fn add_noise<const LEN: usize>(
        &mut self,
        block: Block<LEN>,
        noise: &SMatrix<f64, LEN, LEN>,
    ) {
        let mut part = self.covariance.fixed_view_mut::<LEN, LEN>(block.start, block.start);
        part += (noise + noise.transpose()) / 2.0;
    }

    /// Replaces a block's errors by `map` times them.
    pub fn transform<const LEN: usize>(&mut self, block: Block<LEN>, map: &SMatrix<f64, LEN, LEN>) {
        let own = map * self.covariance(block) * map.transpose();
        let mut columns = self.covariance.fixed_columns::<LEN>(block.start) * map.transpose();
        columns.fixed_rows_mut::<LEN>(block.start).copy_from(&((own + own.transpose()) / 2.0));
        self.set_columns(block.start, &columns);
    }

    /// Adds `change` times the errors to a block of them: a transition matrix less identity.
    pub fn propagate<const D: usize>(&mut self, block: Block<D>, change: &SMatrix<f64, D, N>) {
        let mut columns = self.times_transposed(change);
        columns += self.covariance.fixed_columns::<D>(block.start);
        let mut corner = sparse_product(&columns.transpose(), change).transpose();
        corner += columns.fixed_rows::<D>(block.start);
        columns.fixed_rows_mut::<D>(block.start).copy_from(&((corner + corner.transpose()) / 2.0));
        self.set_columns(block.start, &columns);
    }

    /// Fuses an observation unless it lies more than `gate` sigmas from the prediction.
    pub fn update<const M: usize>(
        &mut self,
        observation: &Observation<M, N>,
        gate: f64,
    ) -> Diagnostic {
        let innovation = observation.innovation - observation.jacobian * self.error;
        let cross = self.times_transposed(&observation.jacobian);
        let spread = observation.jacobian * cross + SMatrix::from_diagonal(&observation.variance);
        let padded = |vector: SVector<f64, M>| {
            Vector3::from_fn(|row, _| vector.get(row).copied().unwrap_or(0.0))
        };
        let whitening = spread.cholesky().and_then(|factor| {
            factor.l().solve_lower_triangular(&SMatrix::<f64, M, M>::identity())
        });
        let Some(whitening) = whitening else {
            // Only a broken covariance gets here; let `is_sound` tell.
            self.covariance.fill(f64::NAN);
            return Diagnostic::default();
        };
        let whitened = whitening * innovation;
        let sigmas = whitened.norm();
        let weight = (FULL_WEIGHT_SIGMAS / sigmas).min(1.0);
        let fused = sigmas <= gate;
        if fused {
            let gain = cross * whitening.transpose() * weight.sqrt();
            self.error += gain * whitened * weight.sqrt();
            for part in &gain.data.0 {
                for (column, factor) in self.covariance.data.0.iter_mut().zip(part) {
                    add_scaled(column, part, -factor);
                }
            }
        }
        let surprise = sigmas.min(gate).powi(2) * weight.max(FULL_WEIGHT_SIGMAS / gate);
        Diagnostic {
            innovation: padded(innovation),
            variance: padded(spread.diagonal()),
            test_ratio: (sigmas / gate).powi(2),
            fused,
            log_likelihood: whitening.diagonal().product().ln() - surprise / 2.0,
        }
    }

    /// The errors found so far, for the caller to fold into its estimate.
    pub fn take_error(&mut self) -> SVector<f64, N> {
        std::mem::replace(&mut self.error, SVector::zeros())
    }

    pub fn is_sound(&self) -> bool {
        self.covariance.diagonal().iter().all(|variance| (0.0..f64::INFINITY).contains(variance))
    }

    fn times_transposed<const M: usize>(&self, rows: &SMatrix<f64, M, N>) -> SMatrix<f64, N, M> {
        sparse_product(&self.covariance, rows)
    }

    fn set_columns<const LEN: usize>(&mut self, start: usize, columns: &SMatrix<f64, N, LEN>) {
        for (state, column) in (start..).zip(&columns.data.0) {
            self.covariance.data.0[state] = *column;
            for (other, value) in self.covariance.data.0.iter_mut().zip(column) {
                other[state] = *value;
            }
        }
    }
}

/// `dense` times the transpose of `sparse`, whose zeros cost nothing.
fn sparse_product<const R: usize, const M: usize, const N: usize>(
    dense: &SMatrix<f64, R, N>,
    sparse: &SMatrix<f64, M, N>,
) -> SMatrix<f64, R, M> {
    let mut product = SMatrix::<f64, R, M>::zeros();
    for (column, factors) in dense.data.0.iter().zip(&sparse.data.0) {
        for (sum, &factor) in product.data.0.iter_mut().zip(factors) {
            if factor != 0.0 {
                add_scaled(sum, column, factor);
            }
        }
    }
    product
}

fn add_scaled<const N: usize>(sum: &mut [f64; N], part: &[f64; N], factor: f64) {
    for (sum, part) in sum.iter_mut().zip(part) {
        *sum += part * factor;
    }
}
