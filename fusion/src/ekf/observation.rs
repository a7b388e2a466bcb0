//! A measurement in the form that the filter takes: z − h(x̂), H and the diagonal of R.

use nalgebra::{SMatrix, SVector};

use super::aid_states::{Address, States};
use super::name::Name;
use super::state::STATES;

/// A measurement of `M` components with independent errors, for a filter with `N` fixed states.
#[derive(Clone, Debug)]
pub struct Observation<const M: usize, const N: usize = STATES> {
    /// The measured value less the predicted one.
    pub innovation: SVector<f64, M>,
    /// The derivative of the predicted value by the fixed states.
    pub jacobian: SMatrix<f64, M, N>,
    /// The variance of the measurement's noise.
    pub variance: SVector<f64, M>,
    /// The derivative by each aid state that it depends on.
    pub(super) aid_jacobian: Vec<AidColumn<M>>,
}

/// The column of a Jacobian for one component of an aid state.
#[derive(Clone, Copy, Debug)]
pub(super) struct AidColumn<const M: usize> {
    pub state: Name,
    pub component: usize,
    pub derivative: [f64; M],
}

impl<const M: usize, const N: usize> Observation<M, N> {
    /// It depends on no state until [`Self::depends_on`] says so.
    pub fn new(innovation: SVector<f64, M>, variance: SVector<f64, M>) -> Self {
        Self::with_jacobian(innovation, SMatrix::zeros(), variance)
    }

    pub fn with_jacobian(
        innovation: SVector<f64, M>,
        jacobian: SMatrix<f64, M, N>,
        variance: SVector<f64, M>,
    ) -> Self {
        Self { innovation, jacobian, variance, aid_jacobian: Vec::new() }
    }

    /// Gives the derivative of the predicted value by some states. Call it once for each.
    pub fn depends_on<const LEN: usize>(
        &mut self,
        states: impl States<LEN>,
        derivative: &SMatrix<f64, M, LEN>,
    ) {
        match states.address() {
            Address::Fixed(start) => {
                self.jacobian.fixed_columns_mut::<LEN>(start).copy_from(derivative)
            }
            Address::Aid(declaration, offset) => {
                self.aid_jacobian.extend((0..LEN).map(|column| AidColumn {
                    state: declaration.name,
                    component: offset + column,
                    derivative: derivative.data.0[column],
                }))
            }
        }
    }

    /// `PART` of the components, from the one at `first`, to be gated and fused by themselves.
    pub fn part<const PART: usize>(&self, first: usize) -> Observation<PART, N> {
        let column = |&AidColumn { state, component, derivative }: &AidColumn<M>| AidColumn {
            state,
            component,
            derivative: std::array::from_fn(|row| derivative[first + row]),
        };
        Observation {
            innovation: self.innovation.fixed_rows::<PART>(first).into(),
            jacobian: self.jacobian.fixed_rows::<PART>(first).into(),
            variance: self.variance.fixed_rows::<PART>(first).into(),
            aid_jacobian: self.aid_jacobian.iter().map(column).collect(),
        }
    }
}
