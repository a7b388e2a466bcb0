//! Transfer alignment: a slave IMU is aligned in motion to a master INS (Yang et al. 2015).
//!
//! The layers, from the outside in:
//!
//! - `aligner` owns the inputs and the life cycle. It decides when to start, to reset and to coast.
//! - `master` queues the master's solutions, and `buffer` holds the slave's latest samples, so that
//!   the filter can stop at the exact instant that a master's solution describes.
//! - `coarse_mounting` finds a rough mounting, which the filter needs in order to start.
//! - `filter` owns the slave's strapdown solution and the covariance of its errors (`state`).
//! - `prediction` is the measurement model: what the master should report, given the slave's state.
//! - `matching` updates the filter with the master's solutions, and `fixes` with GNSS while the
//!   master is missing.
//! - `output_predictor` carries the estimate from the filter's instant to the latest sample.
//! - `estimates` and `status` report the results. `settings` and `tuning` configure the method.

pub mod aligner;
pub mod buffer;
pub mod coarse_mounting;
pub mod estimates;
pub mod filter;
pub mod fixes;
pub mod master;
pub mod matching;
pub mod output_predictor;
pub mod prediction;
pub mod settings;
pub mod state;
pub mod status;
pub mod tuning;

pub use aligner::Aligner;
pub use estimates::Estimates;
pub use settings::{Matching, Method, Settings, Tuning};
pub use status::{State, Status};
