//! Files in and out: MCAP sessions and CSV tables.

pub mod csv_input;
pub mod output;
mod table;
