//! navd lines up inertial sensors and a GNSS receiver in time, fuses them and records them.
//!
//! The stable interfaces are the two programs, the config file, D-Bus and the session format.
//! This library exposes only the programs' entry points.

#[cfg(feature = "benchmarks")]
#[doc(hidden)]
pub mod benchmarks;
mod bus;
mod calibration;
#[cfg(any(test, feature = "benchmarks"))]
mod campaign;
mod cli;
mod config;
mod daemon;
mod earth;
mod fusion;
mod measurement;
mod pipeline;
mod program;
mod progress;
mod report;
mod score;
mod session;
mod sim;
mod sync;
mod time;

pub use cli::navctl;
pub use daemon::navd;
