//! How long bad measurements went on: without a break, or with short ones.

use crate::time::Monotonic;

/// One measurement accounts for at most this many seconds, so that an outage before a bad
/// measurement is not counted as bad time.
pub const MAX_INTERVAL_S: f64 = 2.0;
/// Bad measurements that are fewer than this many seconds apart belong to one burst.
const BURST_GAP_S: f64 = 10.0;

#[derive(Default)]
pub struct Streak {
    /// While the measurements are bad: the time of the latest, and the streak's length in seconds.
    present: Option<(Monotonic, f64)>,
    pub longest_s: f64,
}

impl Streak {
    pub fn add(&mut self, time: Monotonic, is_bad: bool) {
        let seconds = self.present.map_or(0.0, |(before, seconds)| {
            seconds + time.seconds_since(before).clamp(0.0, MAX_INTERVAL_S)
        });
        self.present = is_bad.then_some((time, seconds));
        if is_bad {
            self.longest_s = self.longest_s.max(seconds);
        }
    }
}

/// The time that bad measurements fill in a burst. A filter that resets to a wrong measurement
/// accepts the next few, so a single fault may give several short streaks.
#[derive(Default)]
pub struct Burst {
    latest: Option<Monotonic>,
    /// The time of the latest bad measurement, and the bad seconds of its burst so far.
    present: Option<(Monotonic, f64)>,
    pub longest_s: f64,
}

impl Burst {
    pub fn add(&mut self, time: Monotonic, is_bad: bool) {
        let before = self.latest.replace(time).unwrap_or(time);
        if is_bad {
            let burst = self.present.filter(|(then, _)| time.seconds_since(*then) < BURST_GAP_S);
            let interval_s = time.seconds_since(before).clamp(0.0, MAX_INTERVAL_S);
            let seconds = burst.map_or(0.0, |(_, seconds)| seconds + interval_s);
            self.present = Some((time, seconds));
            self.longest_s = self.longest_s.max(seconds);
        }
    }
}
