//! Everything that corrects the filter: sensors, and assumptions about the motion.
//!
//! `aid` has the interface, and `table` lists the aids in the order in which they are fused. A large
//! aid has a folder, in which `control` decides whether to fuse and the other files hold the maths.

pub mod aid;
mod averager;
pub mod barometer;
pub mod gnss;
pub mod gyro_class;
pub mod gyrocompass;
pub mod magnetometer;
pub mod memory;
pub mod motion;
pub mod table;
pub mod wheel;
