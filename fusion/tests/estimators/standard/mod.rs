//! The navigator against simulated truth and analytic results.

mod accuracy;
mod bad_input;
mod faults;
mod guesses;
mod hiccups;
mod honesty;
mod jacobians;
mod kalman;
mod mechanization;
mod receivers;
mod rig;
mod starting;
mod steady;
