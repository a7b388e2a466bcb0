//! The navigator against simulated truth and analytic results.

mod accuracy;
mod bad_input;
mod faults;
mod honesty;
mod jacobians;
mod mechanisation;
mod rig;
mod starting;
