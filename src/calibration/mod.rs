//! Sensor error models, and the fits that find them.
//!
//! Every method yields [`Triad`]s, solves with `least_squares`, and is stored as a [`Calibration`].

mod excitation;
mod file;
#[cfg(test)]
mod file_tests;
mod least_squares;
mod reference;
mod robust;
mod screen;
mod text;
mod triad;

pub use file::Calibration;
pub use reference::against_reference;
