//! The real `navctl` on files, run as a user runs it, and a check of the source's imports.
//!
//! These are one program because each test program takes seconds to link.

mod align;
mod calibrate;
mod fuzz;
mod gyro_free;
mod imports;
mod navigate;
mod recordings;
mod rotary;
mod solve;
mod standalone;
mod support;
