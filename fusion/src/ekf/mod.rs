//! The error-state Kalman filter.

pub mod adaptive_noise;
pub mod adjoint;
pub mod aid_log;
pub mod denoiser;
pub mod filter;
pub mod imu_errors;
pub mod kalman;
pub mod linearisation;
pub mod observation;
pub mod recalibration;
pub mod retrodiction;
pub mod state;
pub mod transition;
