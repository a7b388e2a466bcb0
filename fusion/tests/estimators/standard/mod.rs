//! The navigator against simulated truth and analytic results.

mod accuracy;
mod bad_input;
mod barometer;
mod faults;
mod guesses;
mod heave;
mod hiccups;
mod honesty;
mod jacobians;
mod kalman;
mod lever;
mod mechanization;
mod receivers;
mod rig;
mod starting;
mod steady;
mod wheel;
