//! Device protocols for navd: bytes or registers in, typed readings out.

mod reading;

pub use reading::*;
