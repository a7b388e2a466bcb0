//! The InvenSense MPU-9150 and its relatives, over I2C.
//!
//! [`Mpu`] runs the chip and wraps what its FIFO held in bursts. Sessions store those, and
//! [`BurstDecoder`] turns them into readings, live or in a replay.

mod burst;
mod chip;
mod decoder;
mod error;
mod field_tracker;
mod fifo;
mod magnetometer;
mod registers;
mod sampling;
mod self_test;
mod settings;
mod start;
#[cfg(test)]
mod tests;

pub(crate) use decoder::BurstDecoder;
pub use error::MpuError;
pub use fifo::Mpu;
pub use settings::MpuSettings;
