//! The published methods that navd offers besides its standard navigator. Each has its own filter.

pub mod gyro_free;
pub mod kwon;
pub mod rotary;
pub mod transfer;
