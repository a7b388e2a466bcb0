//! Virtual devices that speak the real protocols. They share no code with the drivers.

pub mod crossbow;
pub mod dynamixel;
pub mod elm327;
pub mod gnss;
pub mod lines;
pub mod mpu9150;
pub mod speed_log;
