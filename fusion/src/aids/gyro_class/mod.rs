//! If the two horizontal gyros show little bias, navd assumes a good IMU and narrows its prior on
//! the vertical one. `guess` has the maths, and `control` runs it as an aid.

pub mod control;
pub mod guess;
