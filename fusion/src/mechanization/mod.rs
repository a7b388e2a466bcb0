//! From raw samples to position, velocity and attitude, with no aiding.

pub mod downsampler;
pub mod dropouts;
pub mod gaps;
pub mod increment;
pub mod noise;
pub mod steady_detector;
pub mod strapdown;
