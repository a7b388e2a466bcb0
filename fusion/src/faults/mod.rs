//! Finds out whether the input is being misread. Nothing here depends on the filter.

pub mod clocks;
pub mod input_fault;
pub mod isolation;
pub mod stuck_axis;
pub mod window_fit;
pub mod windows;
