//! Turns a wheel's running count of ticks into its speed.

use serde::{Deserialize, Serialize};

use crate::Speed;

/// A speed is the mean over at least this many seconds. Over less, a slow wheel often gives no tick
/// and would seem to stand.
const LEAST_SPAN_S: f64 = 0.095;
/// Rows further apart than this many seconds give no speed, because the board has restarted or the
/// count may have wrapped unseen.
const LONGEST_STEP_S: f64 = 3.0;
/// No counted wheel goes faster than this, in m/s.
const MAX_SPEED: f64 = 150.0;
/// A wheel that changes its speed faster than this, in m/s², has had its count reset. Even a wheel
/// that locks takes longer.
const MAX_ACCELERATION: f64 = 100.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Odometer {
    metres_per_tick: f64,
    bits: u32,
    count: Option<i64>,
    /// The speed between the last two rows, if it was believed.
    speed: Option<f64>,
    /// The metres and seconds since the last reading.
    travelled: (f64, f64),
}

impl Odometer {
    /// The count wraps at `bits`, which is 2 to 64.
    pub(crate) fn new(metres_per_tick: f64, bits: u32) -> Self {
        Self { metres_per_tick, bits, count: None, speed: None, travelled: (0.0, 0.0) }
    }

    pub(crate) fn forget(&mut self) {
        self.count = None;
    }

    /// Takes a row's count, and the seconds since the row before if those are known.
    pub(crate) fn follow(&mut self, count: i64, seconds: Option<f64>) -> Option<Speed> {
        let (before, (metres, span_s)) = (self.count.replace(count), self.travelled);
        let speed_before = self.speed.take();
        self.travelled = (0.0, 0.0);
        let seconds = seconds.filter(|&it| it > 0.0 && it <= LONGEST_STEP_S)?;
        // The shorter way round the counter is taken, so it may wrap and may count down.
        let unused = 64 - self.bits;
        let ticks = count.wrapping_sub(before?) << unused >> unused;
        let step = ticks as f64 * self.metres_per_tick;
        let speed = step / seconds;
        let most_change = MAX_ACCELERATION * seconds + 2.0 * self.metres_per_tick / seconds;
        // A count that leaps to zero, from rest or against the way of travel, has most likely been
        // reset. If the wheel did move so, only one reading is lost.
        let leaps_to_zero = count.unsigned_abs() <= 1 && ticks.unsigned_abs() > 1;
        let is_reset = speed_before.is_some_and(|it| (speed - it).abs() > most_change)
            || (leaps_to_zero && speed_before.is_none_or(|it| it * speed <= 0.0));
        if is_reset || speed.abs() > MAX_SPEED {
            return None;
        }
        self.speed = Some(speed);
        let (metres, span_s) = (metres + step, span_s + seconds);
        if span_s < LEAST_SPAN_S {
            self.travelled = (metres, span_s);
            return None;
        }
        Some(Speed { speed_m_s: metres / span_s, averaged_s: span_s })
    }
}
