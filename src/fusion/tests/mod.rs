//! The navigator against simulated truth and analytic results.

mod accuracy;
mod faults;
mod jacobians;
mod mechanisation;
mod rig;
