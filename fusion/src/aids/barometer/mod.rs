//! The barometer. `fusion` has its model, `control` decides when it is fused, and `vote` lets it
//! overrule the receiver's heights.

pub mod control;
pub mod fusion;
mod tuning;
mod vote;
