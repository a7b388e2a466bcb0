//! The other methods that navd offers.

pub mod gyro_free;
pub mod kwon;
pub mod rotary;
pub mod transfer;
