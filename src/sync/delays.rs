//! Studies how far arrivals lie above the fitted line, to find the stamps' uncertainty and silent
//! losses.

use serde::{Deserialize, Serialize};

use crate::time::Monotonic;

/// The histogram's resolution in seconds. With `BINS` it spans 40 ms, beyond a USB adapter's
/// latency timer.
const BIN_S: f64 = 1e-4;
const BINS: usize = 400;
/// The counts are halved after this many seconds, so that the histogram follows a change of load.
const HALF_LIFE_S: f64 = 5.0;

/// The recent distribution of delays.
///
/// When a port hands over bytes in step with the sample rate, the delays take only a few values,
/// and the least of them need not be zero. That common delay cannot be seen, but it is no larger
/// than the widest hole between those values.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DelayHistogram {
    counts: Vec<u32>,
    halved: Monotonic,
}

impl Default for DelayHistogram {
    fn default() -> Self {
        Self { counts: vec![0; BINS], halved: Monotonic::default() }
    }
}

impl DelayHistogram {
    pub fn add(&mut self, now: Monotonic, delay_s: f64) {
        if now.seconds_since(self.halved).abs() > HALF_LIFE_S {
            self.halved = now;
            self.counts.iter_mut().for_each(|count| *count /= 2);
        }
        let count = &mut self.counts[((delay_s / BIN_S) as usize).min(BINS - 1)];
        *count = count.saturating_add(1);
    }

    /// The most delay, in seconds, that all samples may share unseen on a port that is read every
    /// `batching_s`.
    pub fn hidden_s(&self, batching_s: f64) -> f64 {
        let total: u64 = self.counts.iter().map(|&count| u64::from(count)).sum();
        let (mut seen, mut widest_hole, mut last_full) = (0, 0, 0);
        // The slowest tenth and the thinly filled bins are the host's hiccups, not the port's pattern.
        for (bin, &count) in self.counts.iter().enumerate() {
            if u64::from(count) * 1000 > total {
                widest_hole = widest_hole.max((bin - last_full).saturating_sub(1));
                last_full = bin;
            }
            seen += u64::from(count);
            if seen * 10 >= total * 9 {
                break;
            }
        }
        (widest_hole as f64 * BIN_S).max(0.9 * batching_s - (last_full + 1) as f64 * BIN_S)
    }
}

/// A block lasts at least this many seconds and `READS_PER_BLOCK` reads, so that it holds one read
/// that the host did not delay.
const BLOCK_S: f64 = 0.1;
const READS_PER_BLOCK: u32 = 4;

/// Finds a lasting step in the delay, which is how a loss shows when no counter reveals it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct StepDetector {
    /// When the open block began, how many reads it has, and their least delay in seconds.
    block: Option<(Monotonic, u32, f64)>,
    settled_level: f64,
    previous_level: f64,
}

impl StepDetector {
    /// Takes the delay of a read's last sample. Once two blocks agree on a new level, returns the
    /// step to it in whole multiples of `unit_s`.
    pub fn observe(&mut self, now: Monotonic, delay_s: f64, unit_s: f64) -> Option<i64> {
        let level = self.settle(now, delay_s, unit_s)?;
        let step = (level - std::mem::replace(&mut self.settled_level, level)) / unit_s;
        (step.abs() >= 0.6).then_some(step.round() as i64)
    }

    /// Like [`Self::observe`], for a device that is polled. Its newest sample may be up to a period
    /// old, so only whole periods of delay count.
    pub fn observe_polled(&mut self, now: Monotonic, delay_s: f64, period_s: f64) -> Option<i64> {
        let periods = (self.settle(now, delay_s, period_s)? / period_s - 0.05) as i64;
        (periods > 0).then_some(periods)
    }

    /// The least delay of the last two blocks, when one has just closed and they agree.
    fn settle(&mut self, now: Monotonic, delay_s: f64, unit_s: f64) -> Option<f64> {
        let (began, reads, least) = self.block.get_or_insert((now, 0, delay_s));
        *reads += 1;
        *least = least.min(delay_s);
        if *reads < READS_PER_BLOCK || now.seconds_since(*began) < BLOCK_S {
            return None;
        }
        let level = *least;
        self.block = None;
        let previous = std::mem::replace(&mut self.previous_level, level);
        ((level - previous).abs() <= 0.4 * unit_s).then_some(level.min(previous))
    }

    /// Lowers the remembered levels, because the caller has taken this many seconds out of all
    /// later delays.
    pub fn shift(&mut self, seconds: f64) {
        self.settled_level -= seconds;
        self.previous_level -= seconds;
    }
}
