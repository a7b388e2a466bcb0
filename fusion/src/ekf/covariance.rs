//! A covariance matrix whose size can change, and the sparse products that a Kalman filter needs.
//!
//! Jacobians and transitions are mostly zeros, so they come as [`Term`]s, and zeros cost nothing.
//! Dense matrices are slices that hold one column after another.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// One column of a sparse matrix with `M` rows: the column's index, and its entries.
pub type Term<const M: usize> = (usize, [f64; M]);

/// Every operation keeps it exactly symmetric.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Covariance {
    size: usize,
    cells: Vec<f64>,
}

impl Covariance {
    pub fn zeros(size: usize) -> Self {
        Self { size, cells: vec![0.0; size * size] }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn cells(&self) -> &[f64] {
        &self.cells
    }

    pub fn cells_mut(&mut self) -> &mut [f64] {
        &mut self.cells
    }

    pub fn get(&self, row: usize, column: usize) -> f64 {
        self.cells[column * self.size + row]
    }

    pub fn get_mut(&mut self, row: usize, column: usize) -> &mut f64 {
        &mut self.cells[column * self.size + row]
    }

    /// Appends states that have no variance.
    pub fn grow(&mut self, count: usize) {
        let mut grown = Self::zeros(self.size + count);
        let columns =
            grown.cells.chunks_exact_mut(grown.size).zip(self.cells.chunks_exact(self.size));
        columns.for_each(|(new, old)| new[..old.len()].copy_from_slice(old));
        *self = grown;
    }

    /// Takes states out. What they have taught of the others stays.
    pub fn remove(&mut self, states: Range<usize>) {
        let (size, mut index) = (self.size, 0..);
        let is_kept =
            |cell: usize| !states.contains(&(cell / size)) && !states.contains(&(cell % size));
        self.cells.retain(|_| index.next().is_some_and(is_kept));
        self.size -= states.len();
    }

    /// Sets the rows and the columns of some states to zero.
    pub fn clear(&mut self, states: Range<usize>) {
        self.cells[states.start * self.size..states.end * self.size].fill(0.0);
        self.cells.chunks_exact_mut(self.size).for_each(|column| column[states.clone()].fill(0.0));
    }

    /// P Hᵀ, for the H that `terms` give.
    pub fn times<const M: usize>(&self, terms: impl Iterator<Item = Term<M>>) -> Vec<f64> {
        let mut product = vec![0.0; self.size * M];
        add_product(&mut product, &self.cells, terms);
        product
    }

    /// P ← Φ P Φᵀ, where Φ is the identity plus `change` in the `D` rows from `to`.
    pub fn propagate<const D: usize>(
        &mut self,
        to: usize,
        change: impl Iterator<Item = Term<D>> + Clone,
    ) {
        // The changed columns of P Φᵀ are also those of the result, except in the changed rows.
        let size = self.size;
        let mut columns = self.cells[to * size..(to + D) * size].to_vec();
        add_product(&mut columns, &self.cells, change.clone());
        let row =
            |state: usize| -> [f64; D] { std::array::from_fn(|it| columns[it * size + state]) };
        let mut corner: [[f64; D]; D] = std::array::from_fn(|it| row(to + it));
        for (state, factors) in change {
            let cells = row(state);
            for (sums, factor) in corner.iter_mut().zip(factors).filter(|(_, it)| *it != 0.0) {
                sums.iter_mut().zip(cells).for_each(|(sum, cell)| *sum += cell * factor);
            }
        }
        let mut changed: [&mut [f64]; D] = split(&mut columns, size);
        for (index, column) in changed.iter_mut().enumerate() {
            (0..D).for_each(|row| column[to + row] = corner[row.max(index)][row.min(index)]);
        }
        for (state, other) in self.cells.chunks_exact_mut(size).enumerate() {
            other[to..][..D].iter_mut().zip(&changed).for_each(|(cell, it)| *cell = it[state]);
        }
        self.cells[to * size..(to + D) * size].copy_from_slice(&columns);
    }

    /// P ← P − W Wᵀ, for a W with `M` columns.
    pub fn subtract_square<const M: usize>(&mut self, root: &[f64]) {
        let size = self.size;
        let root: [&[f64]; M] = std::array::from_fn(|column| &root[column * size..][..size]);
        for (state, column) in self.cells.chunks_exact_mut(size).enumerate() {
            let factors = root.map(|part| part[state]);
            for (row, cell) in column[..size].iter_mut().enumerate() {
                let first = root[0][row] * factors[0];
                *cell -= (1..M).fold(first, |sum, k| sum + root[k][row] * factors[k]);
            }
        }
    }
}

/// The `M` columns of a dense matrix.
fn split<const M: usize>(mut cells: &mut [f64], rows: usize) -> [&mut [f64]; M] {
    std::array::from_fn(|_| {
        let column;
        (column, cells) = std::mem::take(&mut cells).split_at_mut(rows);
        column
    })
}

/// Adds `dense` times the transpose of the sparse matrix to `sums`, which has `M` columns.
pub fn add_product<const M: usize>(
    sums: &mut [f64],
    dense: &[f64],
    sparse: impl Iterator<Item = Term<M>>,
) {
    let rows = sums.len() / M;
    for (index, factors) in sparse {
        let column = &dense[index * rows..][..rows];
        for (which, &factor) in factors.iter().enumerate().filter(|(_, it)| **it != 0.0) {
            let sum = &mut sums[which * rows..][..rows];
            sum.iter_mut().zip(column).for_each(|(sum, cell)| *sum += cell * factor);
        }
    }
}
