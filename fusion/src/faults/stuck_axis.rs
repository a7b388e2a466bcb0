//! Detects an axis whose reading stays exactly the same while its neighbours change, and a frozen
//! IMU, whose readings all stay the same.

use serde::{Deserialize, Serialize};

use super::input_fault::AXES;
use super::tuning::STUCK_AXIS_MOTION;
use crate::mechanization::increment::ImuReading;
use crate::time::Monotonic;
use crate::tuning::TIMEOUT_SECONDS;

/// The least and greatest reading on each axis since `began`.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Span {
    began: Monotonic,
    low: ImuReading,
    high: ImuReading,
}

/// Checks the range of each axis's readings over consecutive spans of `TIMEOUT_SECONDS`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct StuckAxis {
    span: Option<Span>,
    /// The stuck axis, as its triad (0 for gyros, 1 for accelerometers) and its index in the triad.
    found: Option<(usize, usize)>,
    /// Whether every axis has ever varied. Simulated samples may have no noise at all, so only an
    /// IMU that has shown some can count as frozen.
    has_varied: bool,
    frozen: bool,
}

impl StuckAxis {
    pub fn push(&mut self, time: Monotonic, now: &ImuReading) {
        let Span { began, low, high } =
            self.span.get_or_insert(Span { began: time, low: *now, high: *now });
        *low = ImuReading { gyro: low.gyro.inf(&now.gyro), accel: low.accel.inf(&now.accel) };
        *high = ImuReading { gyro: high.gyro.sup(&now.gyro), accel: high.accel.sup(&now.accel) };
        if time.seconds_since(*began).abs() < TIMEOUT_SECONDS {
            return;
        }
        let ranges = [high.gyro - low.gyro, high.accel - low.accel];
        self.frozen = self.has_varied && ranges.iter().all(|range| range.max() == 0.0);
        self.has_varied |= ranges.iter().all(|range| range.min() > 0.0);
        let stuck = |triad: usize| {
            let range = ranges[triad];
            (range.min() == 0.0 && range.max() > STUCK_AXIS_MOTION[triad])
                .then(|| (triad, range.imin()))
        };
        let still_stuck = self.found.filter(|&(triad, axis)| ranges[triad][axis] == 0.0);
        (self.found, self.span) = (still_stuck.or(stuck(0)).or(stuck(1)), None);
    }

    pub fn is_frozen(&self) -> bool {
        self.frozen
    }

    /// Whether an axis is stuck or the whole IMU is frozen.
    pub fn is_found(&self) -> bool {
        self.frozen || self.found.is_some()
    }

    /// The diagnosis for the user, if there is one.
    pub fn describe(&self) -> Option<String> {
        if self.frozen {
            return Some("the IMU repeats one reading: it has probably frozen".into());
        }
        let (triad, axis) = self.found?;
        let column = format!("{}{}", ['g', 'a'][triad], AXES[axis]);
        Some(format!("{column} never changes while the other axes do: that axis is probably stuck"))
    }
}
