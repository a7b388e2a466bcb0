//! Checks on the input, and the diagnosis of what is wrong with it. They run beside the filter and
//! use none of its estimates, so they still work when a fault has made it diverge.
//!
//! - `monitor` runs them all, and decides when the solution is withdrawn.
//! - `isolation` decides which fault, if any, explains a mismatch between the IMU and the fixes.
//! - `input_fault` lists the faults that it tests for: wrong units, signs and time scales.
//! - `clocks` searches for a large time offset between the fixes and the IMU.
//! - `windows` buffers recent data for both, and `window_fit` scores one window of it.
//! - `stuck_axis` detects an axis, or a whole IMU, whose output has stopped changing.

pub mod clocks;
pub mod input_fault;
pub mod isolation;
pub mod monitor;
pub mod stuck_axis;
pub mod tuning;
pub mod window_fit;
pub mod windows;
