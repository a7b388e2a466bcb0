//! Finds the first attitude: the tilt from gravity, and the heading from motion or from the Earth's rate.

pub mod gyrocompass;
pub mod levelling;
pub mod yaw_search;
