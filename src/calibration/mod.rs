//! Sensor error models, and the fits that find them.
//!
//! Every method yields triads, solves with `least_squares`, is shown as an [`Outcome`], and is
//! stored as a [`Calibration`].

mod correction;
mod excitation;
mod file;
mod least_squares;
mod linear;
mod outcome;
mod plausible;
pub mod rate_table;
pub mod reference;
mod robust;
mod screen;
mod triad;

pub use file::{Calibration, Part};
pub use outcome::{AXES, Outcome};
pub use robust::median;
pub use triad::Triad;
