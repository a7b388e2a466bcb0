//! What the measurements over a span say about the errors at its start, in the adjoint form of
//! Bierman's modified Bryson-Frazier smoother. It inverts no covariance, so states may be dormant.
//!
//! ```text
//! λ = Aᵀ λ' + b      Λ = Aᵀ Λ' A + B      smoothed error = P λ      its covariance = P − P Λ P
//! ```
//!
//! A carries errors from the span's start to its end, and λ' and Λ' are those of the next span.

use nalgebra::{SMatrix, SVector};

/// λ and Λ, or one span's b and B.
#[derive(Clone, Debug)]
pub struct Adjoint<const N: usize> {
    pub vector: SVector<f64, N>,
    pub matrix: SMatrix<f64, N, N>,
}

impl<const N: usize> Adjoint<N> {
    pub fn zero() -> Self {
        Self { vector: SVector::zeros(), matrix: SMatrix::zeros() }
    }
}

#[derive(Clone, Debug)]
pub struct AdjointSpan<const N: usize> {
    /// Aᵀ, so that each present state is a column.
    pub carried: SMatrix<f64, N, N>,
    evidence: Adjoint<N>,
}

impl<const N: usize> AdjointSpan<N> {
    pub fn new() -> Self {
        Self { carried: SMatrix::identity(), evidence: Adjoint::zero() }
    }

    /// All three are whitened: the gain takes the innovation to the errors.
    pub fn update<const M: usize>(
        &mut self,
        jacobian: &SMatrix<f64, M, N>,
        gain: &SMatrix<f64, N, M>,
        innovation: &SVector<f64, M>,
    ) {
        let by_start = self.carried * jacobian.transpose();
        self.evidence.vector += by_start * innovation;
        self.evidence.matrix += by_start * by_start.transpose();
        self.carried -= by_start * gain.transpose();
    }

    /// The adjoint at the span's start, from that at its end.
    pub fn before(&self, after: &Adjoint<N>) -> Adjoint<N> {
        Adjoint {
            vector: self.carried * after.vector + self.evidence.vector,
            matrix: self.carried * after.matrix * self.carried.transpose() + self.evidence.matrix,
        }
    }
}
