//! A measurement as the filter takes it.

use super::kalman;
use super::state::{Jacobian, STATES};

pub type Observation<const M: usize> = kalman::Observation<M, STATES>;

impl Observation<3> {
    pub fn part<const M: usize>(&self, first: usize) -> Observation<M> {
        Observation {
            innovation: self.innovation.fixed_rows::<M>(first).into(),
            jacobian: Jacobian::from(self.jacobian.fixed_rows::<M>(first)),
            variance: self.variance.fixed_rows::<M>(first).into(),
        }
    }
}
