//! Simulated motion and sensors. Shares nothing with the estimators but `earth`.

pub mod devices;
pub mod motion;
pub mod rig;
pub mod sensors;
