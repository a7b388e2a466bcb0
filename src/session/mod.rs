//! Sessions: the MCAP files that the daemon records, and their exact replay.

pub mod batch;
pub mod channels;
mod encode;
pub mod format;
pub mod imu_samples;
pub mod reader;
pub mod renavigate;
pub mod repair;
pub mod replay;
#[cfg(test)]
mod tests;
pub mod timeline;
pub mod verify;
pub mod writer;

pub use format::{CHECKPOINT_EVERY_S, Message};
