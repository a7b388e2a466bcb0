//! The published methods that navd offers besides its standard navigator. Each has its own filter.

#[cfg(feature = "internal")]
pub mod gyro_free;
pub mod kwon;
#[cfg(feature = "internal")]
pub mod rotary;
#[cfg(feature = "internal")]
pub mod transfer;
