//! The magnetometer.

pub mod control;
pub mod field_monitor;
pub mod fusion;
