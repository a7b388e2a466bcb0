//! The heading from a magnetometer. `field_monitor` judges whether the field is the Earth's,
//! `fusion` has the measurement model, and `control` runs both as an aid.

pub mod control;
pub mod field_model;
pub mod field_monitor;
pub mod fusion;
mod tuning;
