//! What gyro-free navigation and transfer alignment have in common.

mod fix_monitor;
mod gaps;
mod signal;

pub use fix_monitor::{FixMonitor, Measured, PATIENCE_SECONDS, SILENCE_SECONDS};
pub use gaps::{Cadence, Variability};
pub use signal::Signal;

/// Noise never reaches this many sigmas. What lies beyond is a fault, or real motion.
pub const GATE_SIGMAS: f64 = 6.0;
/// The products of errors, which a linear model leaves out, last about this long.
pub const SECOND_ORDER_SECONDS: f64 = 1.0;
/// Averages of the sensors' noise reach back over about this many samples.
pub const MEMORY_SAMPLES: u32 = 200;
