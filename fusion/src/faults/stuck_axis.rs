//! Notices an axis whose reading stays the same to the last digit while its neighbours move,
//! and an IMU whose readings all do.

use serde::{Deserialize, Serialize};

use super::input_fault::AXES;
use crate::mechanization::increment::ImuReading;
use crate::time::Monotonic;
use crate::tuning::PATIENCE_SECONDS;

/// The range over which another axis of the triad must have moved, in rad/s and m/s².
const MOVED: [f64; 2] = [0.05, 0.5];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct StuckAxis {
    /// When the present span began, and the least and greatest readings in it.
    span: Option<(Monotonic, ImuReading, ImuReading)>,
    /// The triad and the axis.
    found: Option<(usize, usize)>,
    /// Made-up samples may have no noise, so only an IMU that had some can freeze.
    has_varied: bool,
    frozen: bool,
}

impl StuckAxis {
    pub fn push(&mut self, time: Monotonic, now: &ImuReading) {
        let (began, low, high) = self.span.get_or_insert((time, *now, *now));
        *low = ImuReading { gyro: low.gyro.inf(&now.gyro), accel: low.accel.inf(&now.accel) };
        *high = ImuReading { gyro: high.gyro.sup(&now.gyro), accel: high.accel.sup(&now.accel) };
        if time.seconds_since(*began).abs() < PATIENCE_SECONDS {
            return;
        }
        let ranges = [high.gyro - low.gyro, high.accel - low.accel];
        self.frozen = self.has_varied && ranges.iter().all(|range| range.max() == 0.0);
        self.has_varied |= ranges.iter().all(|range| range.min() > 0.0);
        let stuck = |triad: usize| {
            let range = ranges[triad];
            (range.min() == 0.0 && range.max() > MOVED[triad]).then(|| (triad, range.imin()))
        };
        let still_stuck = self.found.filter(|&(triad, axis)| ranges[triad][axis] == 0.0);
        (self.found, self.span) = (still_stuck.or(stuck(0)).or(stuck(1)), None);
    }

    pub fn is_frozen(&self) -> bool {
        self.frozen
    }

    pub fn is_found(&self) -> bool {
        self.frozen || self.found.is_some()
    }

    pub fn describe(&self) -> Option<String> {
        if self.frozen {
            return Some("the IMU repeats one reading: it has probably frozen".into());
        }
        let (triad, axis) = self.found?;
        let column = format!("{}{}", ['g', 'a'][triad], AXES[axis]);
        Some(format!("{column} never changes while the other axes do: that axis is probably stuck"))
    }
}
