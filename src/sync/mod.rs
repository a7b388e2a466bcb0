//! Time synchronisation: device clocks, UTC, and the alignment of streams.

mod cadence;
mod delays;
mod device_clock;
mod envelope;
mod pulse_clock;
mod retime;
mod utc_clock;

pub use cadence::Cadence;
pub use device_clock::{Arrival, ClockModel, DeviceClock, Stamp};
pub use pulse_clock::PulseClock;
pub use retime::retime;
pub use utc_clock::UtcClock;
pub mod align;
pub mod motion_offset;
