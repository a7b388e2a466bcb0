//! GNSS. All four modes take their fixes through the same steps:
//!
//! | Step | File | Job |
//! |---|---|---|
//! | 1 | `queue`, `velocity_check` | Turn away impossible fixes, and hold the rest until the IMU has reached their time |
//! | 2 | `receiver`, `frozen`, `noise` | Find outages and frozen positions, and learn the receiver's errors |
//! | 3 | `fusion` | Ask the mode for its prediction of the fix, and add the receiver's errors to it |
//! | 4 | `gate` | Gate each part, and decide who is wrong when rejections go on |
//!
//! A mode supplies only its measurement model, as a `fusion::FixModel`. That of the standard and
//! the rotary mode is `ins_model`, built from `position`, `velocity` and `delays`. `attitude` fuses
//! the angles from several antennas, `lever` checks or finds the lever arm, and `control` runs it all as an aid of the standard mode.
//! `single_filter` runs steps 2 to 4 for the transfer and gyro-free modes.

pub mod attitude;
pub mod control;
pub mod delays;
mod frozen;
pub mod fusion;
pub mod gate;
pub mod ins_model;
mod lever;
mod lever_noise;
pub mod noise;
pub mod position;
pub mod queue;
pub mod receiver;
pub mod sigmas;
pub mod single_filter;
pub mod sources;
pub mod tuning;
pub mod velocity;
mod velocity_check;
