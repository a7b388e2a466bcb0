//! The files that navd writes for other programs. `kinds` has the tables of measurements.

pub mod map_track;
pub mod session;
pub mod solution_csv;
pub mod whole_file;
