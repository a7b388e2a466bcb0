//! The navigator in a closed loop with a simulated hull, IMU, receiver and servos.

mod commands;
mod keys;
mod rig;
mod solutions;
