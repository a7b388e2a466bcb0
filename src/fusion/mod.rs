//! Strapdown navigation and the error-state filter that corrects it.

mod solution;

pub use solution::{Mode, Solution};
