//! Time as integer nanoseconds, with a type for each scale so that they cannot be mixed.

use serde::{Deserialize, Serialize};

pub const NANOS_PER_SECOND: i64 = 1_000_000_000;

/// Converts seconds to nanoseconds. The result saturates if it does not fit in an `i64`.
pub fn nanos(seconds: f64) -> i64 {
    (seconds * 1e9).round() as i64
}

macro_rules! time_scale {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        pub struct $name(pub i64);

        #[allow(dead_code, reason = "not every scale needs every operation")]
        impl $name {
            /// Negative if `earlier` is in fact later.
            pub fn seconds_since(self, earlier: Self) -> f64 {
                self.0.saturating_sub(earlier.0) as f64 * 1e-9
            }

            /// The time this many seconds later, to the nearest nanosecond.
            pub fn plus_seconds(self, seconds: f64) -> Self {
                Self(self.0.saturating_add(nanos(seconds)))
            }
        }
    };
}

time_scale! {
    /// Nanoseconds on the time scale that all measurements share, which never steps. Its origin is
    /// free: it may be the host's monotonic clock, or a file's time column.
    Monotonic
}

time_scale! {
    /// Nanoseconds on a device's own clock. Its counter is unwrapped and converted at its nominal
    /// rate.
    DeviceTime
}

time_scale! {
    /// Nanoseconds since 1970, counted as POSIX does, so that a leap second sets the count back.
    Utc
}

impl Monotonic {
    /// From seconds, to the nearest nanosecond.
    pub fn from_seconds(seconds: f64) -> Self {
        Self(nanos(seconds))
    }

    /// In seconds.
    pub fn seconds(self) -> f64 {
        self.0 as f64 * 1e-9
    }
}

impl Utc {
    /// The nanoseconds since 1970, or `None` for an earlier time.
    #[cfg_attr(feature = "internal", visibility::make(pub))]
    pub(crate) fn unsigned(self) -> Option<u64> {
        u64::try_from(self.0).ok()
    }
}

impl std::fmt::Display for Utc {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", chrono::DateTime::from_timestamp_nanos(self.0).format("%FT%T%.3fZ"))
    }
}
