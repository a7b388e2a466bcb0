//! Transfer alignment: a slave IMU is aligned in motion to a master INS (Yang et al. 2015).
//!
//! The slave's latest samples are kept (`track`), so that the filter (`filter`) can stop at the very
//! instant that a master's sample (`master`) describes. There it predicts what the master should say
//! (`view`) and is corrected by the difference (`matching`), or by GNSS once the master is gone
//! (`fixes`). It starts when the mounting is roughly known (`search`).

mod aligner;
mod estimates;
mod filter;
mod fixes;
mod master;
mod matching;
mod outlook;
mod search;
mod settings;
mod state;
mod status;
#[cfg(test)]
mod tests;
mod track;
mod view;

pub use aligner::Aligner;
pub use estimates::Estimates;
pub use settings::{Matching, Method, Settings, Tuning};
pub use status::{State, Status};
