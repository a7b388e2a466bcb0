//! navd's navigator.

#![allow(missing_docs)]

mod aids;
mod alignment;
mod earth;
mod ekf;
mod faults;
mod ins;
#[cfg(feature = "internal")]
#[doc(hidden)]
pub mod internal;
mod measurement;
mod mechanization;
mod modes;
mod navigator;
mod output;
mod settings;
mod smoother;
mod time;
mod tracker;
mod tuning;
