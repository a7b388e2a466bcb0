//! The one clock that stamps anything.

use nix::time::{ClockId, clock_gettime};

use crate::time::Monotonic;

/// `CLOCK_MONOTONIC`, read directly because `Instant` hides the value that other programs can share.
pub fn now() -> Monotonic {
    let since_boot =
        clock_gettime(ClockId::CLOCK_MONOTONIC).map(std::time::Duration::from).unwrap_or_default();
    Monotonic(since_boot.as_nanos() as i64)
}
