//! Simulated vehicles, sensors and devices, for navd's demo, `navctl simulate` and the tests.
//!
//! It shares only the Earth model and the measurement types with the estimators, so that tests
//! compare them with a truth that they did not produce. Nothing here is a stable interface.

#![cfg(feature = "internal")]
#![allow(missing_docs, reason = "the crate is internal")]

pub mod array;
pub mod bench;
pub mod campaign;
pub mod devices;
pub mod drive;
pub mod flight;
pub mod journey;
pub mod motion;
pub mod rig;
pub mod sensors;
pub mod ship;
pub mod table;
pub mod unaided;
pub mod walk;
pub mod wired;
