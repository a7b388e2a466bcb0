//! GNSS.

pub mod attitude;
pub mod delays;
pub mod fix_monitor;
pub mod frozen;
pub mod gate;
pub mod noise;
pub mod position;
pub mod queue;
pub mod reception;
pub mod velocity;
pub mod velocity_check;
