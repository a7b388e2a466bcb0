//! The real `navd` and `navctl`, run as a user runs them.
//!
//! The tests wait for conditions and judge by the data's own times, so a slow machine only makes
//! them take longer. The ignored ones need the programs that `.ci/run` installs.

mod bus;
mod calibration;
mod demo;
mod doctor;
mod errors;
mod i2c;
mod modes;
mod network;
mod ports;
mod pulses;
mod recording;
mod service;
mod stored_format;
mod support;
mod vehicle;
mod wall_clock;
