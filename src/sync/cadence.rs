//! Learns the usual step of a device's counter, by which lost samples and hidden wraps are
//! recognised.

use serde::{Deserialize, Serialize};

/// A step of more than this many times the usual one means that a sample was lost. It lies between
/// jitter (1) and one loss (2).
const LOSS_RATIO: f64 = 1.6;
/// The usual step is estimated anew from this many steps, enough to average out jitter.
const STEPS_PER_ESTIMATE: usize = 32;
/// The first estimate takes only this many, so that losses are counted from early on.
const STEPS_FOR_FIRST_ESTIMATE: usize = 4;

/// The usual step and its jitter, both in counts.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Cadence {
    recent: Vec<u64>,
    usual: Option<f64>,
    jitter: f64,
}

impl Cadence {
    pub fn usual_step(&self) -> Option<f64> {
        self.usual
    }

    pub fn observe(&mut self, step: u64) {
        self.recent.push(step);
        let wanted =
            if self.usual.is_some() { STEPS_PER_ESTIMATE } else { STEPS_FOR_FIRST_ESTIMATE };
        if self.recent.len() < wanted {
            return;
        }
        // Losses only lengthen steps, so the longest quarter says nothing about the cadence.
        self.recent.sort_unstable();
        let middle = &self.recent[wanted / 4..wanted * 3 / 4];
        let mean = middle.iter().map(|&step| step as f64).sum::<f64>() / middle.len() as f64;
        // A coarse counter steps unevenly, as 3, 3, 4, so the mean takes every step without a loss.
        let whole = &self.recent
            [..self.recent.partition_point(|&step| step as f64 <= LOSS_RATIO * mean + 1.0)];
        let mean = whole.iter().map(|&step| step as f64).sum::<f64>() / whole.len() as f64;
        self.usual = Some(mean).filter(|&mean| mean > 0.0);
        self.jitter = (middle[middle.len() - 1] - middle[0]) as f64;
        self.recent.clear();
    }

    /// How many samples are missing within a step.
    pub fn missed(&self, step: u64) -> u64 {
        match self.usual {
            Some(usual) if step as f64 > LOSS_RATIO * usual + 1.0 => {
                (step as f64 / usual).round() as u64 - 1
            }
            _ => 0,
        }
    }

    /// How many whole wraps hide in a step, when the arrival leaves room for up to `most`.
    ///
    /// A late arrival alone proves nothing, as the host may have been busy. The true step is a whole
    /// number of sample periods, and that picks among the candidates.
    pub fn hidden_wraps(&self, step: u64, wrap: u64, most: u64) -> u64 {
        let Some(usual) = self.usual else { return 0 };
        if most == 0 || (step as f64 - usual).abs() <= 0.01 * usual + 3.0 * self.jitter {
            return 0;
        }
        let cost = |wraps: u64| {
            let periods = (step as f64 + wraps as f64 * wrap as f64) / usual;
            let doubt = 0.02 + periods.sqrt() * self.jitter / usual;
            (periods - periods.round()).abs() + doubt * (most - wraps) as f64
        };
        (most.saturating_sub(3)..=most).min_by(|&a, &b| cost(a).total_cmp(&cost(b))).unwrap_or(most)
    }
}
