//! Averages a fast sensor's readings between two updates of the filter.

use serde::{Deserialize, Serialize};

use super::aid::Context;
use crate::time::Monotonic;
use crate::tuning::{MANOEUVRE_SECONDS, SILENCE_SECONDS};

/// The mean of the readings since the previous update.
#[derive(Clone, Copy, Debug)]
pub struct MeanReading {
    pub value: f64,
    /// How many seconds before the filters' time it was valid.
    pub age: f64,
    /// The time since the previous mean, or one second if that is unknown.
    pub seconds: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Averager {
    /// The time of the first reading that waits.
    first: Option<Monotonic>,
    /// The sums of the waiting readings, and of their times since the first.
    sums: [f64; 2],
    count: f64,
    taken: Option<Monotonic>,
}

impl Averager {
    pub fn push(&mut self, time: Monotonic, value: f64) {
        self.sums[0] += value;
        self.sums[1] += time.seconds_since(*self.first.get_or_insert(time));
        self.count += 1.0;
    }

    /// The mean, at most once in `interval` seconds. Readings that the filters cannot look back to
    /// are dropped.
    pub fn take(&mut self, context: &Context, interval: f64) -> Option<MeanReading> {
        let now = context.step.end;
        let seconds = self.taken.map_or(1.0, |taken| now.seconds_since(taken));
        let first = self.first.filter(|_| seconds >= interval)?;
        let [value, after_first] = self.sums.map(|sum| sum / self.count);
        *self = Self { taken: Some(now), ..Self::default() };
        let age = now.seconds_since(first) - after_first;
        let is_in_reach = (-MANOEUVRE_SECONDS..context.history.seconds()).contains(&age);
        is_in_reach.then_some(MeanReading { value, age, seconds })
    }

    /// No mean has been taken lately.
    pub fn is_silent(&self, now: Monotonic) -> bool {
        self.taken.is_none_or(|taken| now.seconds_since(taken) > SILENCE_SECONDS)
    }
}
