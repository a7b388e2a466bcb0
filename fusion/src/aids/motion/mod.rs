//! Motion constraints.

pub mod control;
pub mod course;
pub mod nhc;
pub mod pace;
pub mod pseudo_velocity;
pub mod pull_away;
pub mod surface;
pub mod zupt;
