//! Finds out whether the input is being misread. Nothing here depends on the filter.

mod clocks;
pub mod isolation;
pub mod misreading;
mod recent;
pub mod stuck_axis;
mod window_fit;
