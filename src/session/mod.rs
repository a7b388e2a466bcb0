//! Files in and out: MCAP sessions and CSV tables.

pub mod array_csv;
pub mod batch;
mod cdr;
pub mod channels;
pub mod csv_input;
pub mod export;
pub mod format;
pub mod map_track;
pub mod measurement_csv;
pub mod output;
pub mod pose_csv;
pub mod reader;
pub mod renavigate;
pub mod repair;
pub mod replay;
mod ros;
pub mod solution_csv;
pub mod streams;
pub mod table;
#[cfg(test)]
mod tests;
pub mod timeline;
pub mod verify;
pub mod writer;

pub use format::{CHECKPOINT_EVERY_S, Message};
