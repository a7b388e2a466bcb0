//! The host's clock, which stamps every event.

use nix::time::{ClockId, clock_gettime};

use crate::time::Monotonic;

/// Reads `CLOCK_MONOTONIC` directly. `Instant` would hide its value, which other programs need to
/// match navd's stamps with their own.
pub fn now() -> Monotonic {
    let since_boot =
        clock_gettime(ClockId::CLOCK_MONOTONIC).map(std::time::Duration::from).unwrap_or_default();
    Monotonic(since_boot.as_nanos() as i64)
}
