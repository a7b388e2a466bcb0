//! What the measurements in a span of time say about the errors at its start.
//!
//! This is the adjoint form of Bierman's modified Bryson-Frazier smoother. It inverts no covariance,
//! so states may join and leave the filter, and may have no variance.
//!
//! ```text
//! λ = Aᵀ λ' + b      Λ = Aᵀ Λ' A + B      smoothed error = P λ      its covariance = P − P Λ P
//! ```
//!
//! A carries the errors from the span's start to its end, and b and B sum up the span's
//! measurements. λ' and Λ' belong to the start of the next span.

use std::ops::Range;

use nalgebra::{DMatrix, DMatrixView, DVector, SVector};

use super::covariance::{Term, add_product};

/// λ and Λ at one instant, or the b and B of one span.
#[derive(Clone, Debug)]
pub struct Adjoint {
    pub vector: DVector<f64>,
    pub matrix: DMatrix<f64>,
}

impl Adjoint {
    /// The adjoint at the end of a run, after which nothing is measured.
    pub fn zero(states: usize) -> Self {
        Self { vector: DVector::zeros(states), matrix: DMatrix::zeros(states, states) }
    }
}

/// Follows a filter from the start of a span. The filter tells it of each operation.
#[derive(Clone, Debug)]
pub struct AdjointSpan {
    /// Aᵀ, with a row for each state at the start and a column for each state now.
    carried: DMatrix<f64>,
    evidence: Adjoint,
}

impl AdjointSpan {
    pub(super) fn new(states: usize) -> Self {
        Self { carried: DMatrix::identity(states, states), evidence: Adjoint::zero(states) }
    }

    /// New states owe nothing to the errors at the start.
    pub(super) fn grow(&mut self, count: usize) {
        self.carried.resize_horizontally_mut(self.carried.ncols() + count, 0.0);
    }

    pub(super) fn remove(&mut self, states: Range<usize>) {
        self.carried = std::mem::take(&mut self.carried).remove_columns(states.start, states.len());
    }

    /// States that are reset no longer depend on the errors at the start.
    pub(super) fn clear(&mut self, states: Range<usize>) {
        self.carried.columns_range_mut(states).fill(0.0);
    }

    pub(super) fn propagate<const D: usize>(
        &mut self,
        to: usize,
        change: impl Iterator<Item = Term<D>>,
    ) {
        let rows = self.carried.nrows();
        let (cells, changed) = (self.carried.as_mut_slice(), to * rows..(to + D) * rows);
        let mut columns = cells[changed.clone()].to_vec();
        add_product(&mut columns, cells, change);
        cells[changed].copy_from_slice(&columns);
    }

    /// Takes in a measurement update. The Jacobian and the innovation are whitened, and the gain
    /// takes that innovation to the errors.
    pub(super) fn update<const M: usize>(
        &mut self,
        jacobian: impl Iterator<Item = Term<M>>,
        gain: &[f64],
        innovation: &SVector<f64, M>,
    ) {
        let mut by_start = DMatrix::zeros(self.carried.nrows(), M);
        add_product(by_start.as_mut_slice(), self.carried.as_slice(), jacobian);
        let gain = DMatrixView::from_slice(gain, self.carried.ncols(), M);
        for (index, column) in by_start.column_iter().enumerate() {
            self.evidence.vector.axpy(innovation[index], &column, 1.0);
            self.evidence.matrix.ger(1.0, &column, &column, 1.0);
            self.carried.ger(-1.0, &column, &gain.column(index), 1.0);
        }
    }

    /// The adjoint at the span's start, from the one at its end.
    pub fn before(&self, after: &Adjoint) -> Adjoint {
        let (carried, evidence) = (&self.carried, &self.evidence);
        Adjoint {
            vector: carried * &after.vector + &evidence.vector,
            matrix: carried * &after.matrix * carried.transpose() + &evidence.matrix,
        }
    }
}
