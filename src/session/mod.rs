//! Files in and out: MCAP sessions and CSV tables.

pub mod csv_input;
pub mod output;
pub mod solution_csv;
mod table;
