//! Strapdown navigation and the error-state filter that corrects it.
//!
//! Samples are summed into steps of about 40 ms (`steps`). The filter runs once per step: it
//! predicts (`strapdown`, `transition`) and fuses what has arrived (`aids`, `kalman`), looking back
//! through recent steps to a late fix's own time (`history`). Each sample's solution is the filter's
//! state carried through the unfinished step. Until motion has shown the heading, several filters
//! run side by side (`heading_search`).

mod aids;
mod filter;
mod fix_queue;
mod heading_search;
mod history;
mod increment;
mod kalman;
mod levelling;
mod navigator;
mod noise;
mod outlook;
mod sensor_errors;
mod solution;
mod state;
mod steps;
mod strapdown;
#[cfg(test)]
mod tests;
mod tracker;
mod transition;

pub use fix_queue::FixCounts;
pub use navigator::{Navigator, Settings};
pub use noise::Grade;
pub use solution::{Mode, Solution};
