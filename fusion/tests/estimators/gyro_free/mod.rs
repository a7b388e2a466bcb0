//! The navigator against simulated truth.

mod accuracy;
mod faults;
mod model;
mod real_array;
mod rig;
mod steady;
