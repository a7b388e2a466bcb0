//! Transfer alignment: a slave IMU is aligned in motion to a master INS (Yang et al. 2015).
//!
//! The slave's latest samples are kept (`track`), so that the filter (`filter`) can stop at the very
//! instant that a master's sample (`master`) describes. There it predicts what the master should say
//! (`view`) and is corrected by the difference (`matching`), or by GNSS once the master is gone
//! (`fixes`). It starts when the mounting is roughly known (`search`).

pub mod aligner;
pub mod estimates;
pub mod filter;
pub mod fixes;
pub mod master;
pub mod matching;
pub mod output_predictor;
pub mod search;
pub mod settings;
pub mod state;
pub mod status;
pub mod track;
pub mod view;

pub use aligner::Aligner;
pub use estimates::Estimates;
pub use settings::{Matching, Method, Settings, Tuning};
pub use status::{State, Status};
