//! Simulated motion and sensors. Shares nothing with the estimators but `earth`.
#[cfg(test)]
pub mod bench;
pub mod devices;
pub mod motion;
pub mod rig;
pub mod sensors;
