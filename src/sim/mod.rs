//! Simulated motion and sensors. Shares nothing with the estimators but `earth`.

pub mod array;
pub mod bench;
#[cfg(any(test, feature = "benchmarks"))]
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
#[cfg(test)]
pub mod unaided;
pub mod walk;
pub mod wired;
