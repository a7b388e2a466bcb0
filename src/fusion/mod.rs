//! Strapdown navigation and the error-state filter that corrects it.
//!
//! Samples are summed into steps of 40 to 120 ms (`steps`). The filter runs once per step: it
//! predicts (`strapdown`, `transition`) and fuses what has arrived (`aids`, `kalman`), looking back
//! through recent steps to a late fix's own time (`history`). Each sample's solution is the filter's
//! state carried through the unfinished step. Until motion has shown the heading, several filters
//! run side by side (`heading_search`). When it goes badly, `inquiry` looks for the cause.

mod account;
mod aids;
mod compass;
mod constraints;
mod filter;
mod fix_queue;
pub mod gyro_free;
mod heading_search;
mod hindsight;
mod history;
mod increment;
mod inertial;
mod inquiry;
mod kalman;
mod kwon;
mod levelling;
mod misreading;
mod navigator;
mod noise;
mod outlook;
mod plateau;
pub mod rotary;
mod sensor_errors;
mod settings;
mod smoother;
mod solution;
mod state;
mod steps;
mod stillness;
mod strapdown;
mod stuck_axis;
#[cfg(test)]
mod tests;
mod tracker;
mod trail;
pub mod transfer;
mod transition;
mod velocity_check;

pub use account::Account;
pub use aids::{Aid, AidRecord};
pub use fix_queue::FixCounts;
pub use kwon::KwonSettings;
pub use navigator::Navigator;
pub use noise::Grade;
pub use settings::{Platform, Settings};
pub use smoother::Smoother;
pub use solution::{Estimate, Mode, Mounting, Solution};
