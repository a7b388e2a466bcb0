//! Forward speed, from a car's wheels or from a boat's speed log.
//!
//! `speed_check` first proves the sensor against the fixes. `control` then decides what is fused, by
//! the model in `car` or in `boat`.

pub mod boat;
pub mod car;
pub mod control;
mod speed_check;
mod tuning;
