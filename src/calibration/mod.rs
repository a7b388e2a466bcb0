//! Sensor error models, and the fits that find them.
//!
//! Every method yields triads, solves with `least_squares`, is shown as an [`Outcome`], and is
//! stored as a [`Calibration`].

mod correction;
mod directions;
mod ellipsoid;
mod excitation;
mod file;
mod least_squares;
mod linear;
pub mod magnetometer;
pub mod noise;
mod outcome;
mod plausible;
pub mod poses;
pub mod rate_table;
pub mod reference;
mod robust;
mod screen;
pub mod transfer;
mod triad;

pub use correction::Correction;
pub use file::{Calibration, Part};
pub use outcome::{AXES, Outcome};
pub use robust::median;
pub use triad::Triad;
