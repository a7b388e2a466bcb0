//! Strapdown navigation and the error-state filter that corrects it.
//!
//! Samples are summed into steps of 40 to 120 ms (`steps`). The filter runs once per step: it
//! predicts (`strapdown`, `transition`) and fuses what has arrived (`aids`, `kalman`), looking back
//! through recent steps to a late fix's own time (`history`). Each sample's solution is the filter's
//! state carried through the unfinished step. Until motion has shown the heading, several filters
//! run side by side (`heading_search`). `gnss` decides how far the receiver can be believed, and
//! `faults` whether the input is being misread.

mod account;
mod adaptive_noise;
mod aids;
mod compass;
mod constraints;
mod dropouts;
mod faults;
mod filter;
mod fix_queue;
mod gaps;
mod gnss;
pub mod gyro_free;
mod heading_search;
mod hindsight;
mod history;
mod increment;
mod inertial;
mod kalman;
mod kwon;
mod levelling;
mod linearisation;
mod navigator;
mod noise;
mod outlook;
mod recalibration;
pub mod rotary;
mod scales;
mod sensor_errors;
mod settings;
mod signal;
mod smoother;
mod solution;
mod state;
mod steps;
mod stillness;
mod strapdown;
#[cfg(test)]
mod tests;
mod tracker;
mod trail;
pub mod transfer;
mod transition;

pub use account::Account;
pub use aids::{Aid, AidRecord};
pub use fix_queue::FixCounts;
pub use kwon::KwonSettings;
pub use navigator::Navigator;
pub use noise::Grade;
pub use recalibration::{Affine, Recalibration};
pub use settings::{Platform, Settings};
pub use smoother::Smoother;
pub use solution::{Estimate, Mode, Mounting, Solution};
