//! navd lines up inertial sensors and a GNSS receiver in time, fuses them and records them.
//!
//! The stable interfaces are the two programs, the config file, D-Bus and the session format.
//! This library exposes only the programs' entry points.

#[cfg(feature = "benchmarks")]
#[doc(hidden)]
pub mod benchmarks;
mod bus;
mod calibration;
mod cli;
mod config;
mod daemon;
mod export;
mod import;
mod kinds;
mod pipeline;
mod program;
mod progress;
mod report;
mod ros;
mod score;
mod session;
mod sync;
mod table;

use navd_fusion::internal::{self as fusion, earth, measurement, time};
use navd_sim as sim;

pub use cli::navctl;
pub use daemon::navd;
