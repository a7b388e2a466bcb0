//! The inertial navigation equations, and the preparation of raw IMU samples for them. Nothing here
//! uses an aid or depends on a Kalman filter.
//!
//! - `increment` integrates samples into attitude and velocity increments.
//! - `strapdown` applies an increment to position, velocity and attitude.
//! - `downsampler` sums samples into filter steps. It takes each step's process noise from
//!   `vibration`, and from `dropouts` where samples were missing or clipped.
//! - `gaps` is a simpler model of missing samples, for the modes that have no down-sampler.
//! - `noise` holds the priors for each grade of IMU.
//! - `steady_detector` finds spells of constant readings, which are candidates for a ZUPT.

pub mod downsampler;
pub mod dropouts;
pub mod gaps;
pub mod increment;
pub mod noise;
pub mod steady_detector;
pub mod strapdown;
pub mod tuning;
pub mod vibration;
