//! Decides how far a receiver can be believed. The measurement models are in `aids`.

pub mod delays;
pub mod fix_monitor;
pub mod frozen;
pub mod monitor;
pub mod noise;
pub mod reception;
pub mod velocity_check;
