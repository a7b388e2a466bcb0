//! An array's samples as CSV.
