//! Detects channels of the array that have failed, and notices when they recover.

use serde::{Deserialize, Serialize};

use super::tuning::{
    CHANNEL_RECOVERY_SECONDS, FROZEN_LOG_ODDS, JITTER_SAMPLES, MAX_BAD_SAMPLES, MIN_RAILED_FORCE,
    REPEAT_CHANCE, WILD_STEP,
};
use crate::measurement::MAX_FORCE;
use crate::tuning::MEMORY_SAMPLES;

/// The way in which a channel has failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Failure {
    /// It gives no value.
    Silent,
    /// It repeats one value.
    Frozen,
    /// It repeats one large value, as at the end of its range.
    Railed,
    /// It is out of range, jumps on its own, or contradicts the other channels.
    Wild,
}

impl Failure {
    pub fn name(self) -> &'static str {
        match self {
            Self::Silent => "silent",
            Self::Frozen => "frozen",
            Self::Railed => "railed",
            Self::Wild => "wild",
        }
    }
}

/// The health of one accelerometer.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Channel {
    dead: Option<Failure>,
    previous: Option<f64>,
    /// The value from which the next step is measured. A spike does not move it.
    level: Option<f64>,
    /// How many samples in a row have repeated the previous value.
    repeats: u32,
    /// The number of repeats beyond which the channel counts as frozen.
    frozen_after: Option<f64>,
    /// The latest change between samples.
    step: f64,
    /// The smallest change other than zero, which estimates the channel's resolution.
    quantum: Option<f64>,
    /// The mean size of the second difference, which measures the channel's noise.
    jitter: f64,
    bad_samples: u32,
    good_seconds: f64,
}

/// The health of every channel in the array.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Channels {
    channels: Vec<Channel>,
    samples: u32,
    /// The running mean square of the step that the channels have in common.
    mean_square_step: f64,
}

impl Channels {
    pub fn new(count: usize) -> Self {
        let channels = vec![Channel::default(); count];
        Self { channels, samples: 0, mean_square_step: 0.0 }
    }

    /// Checks a sample that came `dt` seconds after the last. Returns whether every channel that is
    /// not dead has a usable value in it.
    pub fn push(&mut self, forces: &[Option<f64>], dt: f64) -> bool {
        self.samples = (self.samples + 1).min(MEMORY_SAMPLES);
        let share = 1.0 / f64::from(self.samples);
        let step = |(channel, force): (&Channel, &Option<f64>)| {
            Some((force.filter(|it| it.abs() < MAX_FORCE)? - channel.level?).abs())
        };
        let living = self.channels.iter().zip(forces).filter(|(it, _)| it.dead.is_none());
        let steps = descending(living.filter_map(step));
        // The largest sixth of the steps, and at least one, are skipped as possibly wild.
        let others = steps.get((steps.len() / 6).max(1)).copied().unwrap_or(f64::INFINITY);
        let (least, usual_steps, others_steps) = WILD_STEP;
        let wild = least.max(usual_steps * self.mean_square_step.sqrt()).max(others_steps * others);
        if others.is_finite() {
            self.mean_square_step += (others * others - self.mean_square_step) * share;
        }

        let mut usable = true;
        for (channel, force) in self.channels.iter_mut().zip(forces) {
            let force = force.filter(|it| !it.is_nan());
            let failure = channel.examine(force, wild);
            channel.judge(force, failure, dt);
            usable &= failure.is_none() || channel.dead.is_some();
        }
        usable
    }

    /// Declares a channel dead because the others contradict it.
    pub fn mark_wild(&mut self, index: usize) {
        let channel = &mut self.channels[index];
        (channel.dead, channel.good_seconds) = (Some(Failure::Wild), 0.0);
    }

    /// The index and the failure of each dead channel.
    pub fn dead(&self) -> impl Iterator<Item = (usize, Failure)> {
        self.channels.iter().enumerate().filter_map(|(index, it)| Some((index, it.dead?)))
    }
}

impl Channel {
    /// What is wrong with this sample, if anything.
    fn examine(&mut self, force: Option<f64>, wild_step: f64) -> Option<Failure> {
        let Some(force) = force else { return Some(Failure::Silent) };
        if force.abs() >= MAX_FORCE {
            return Some(Failure::Wild);
        }
        if self.is_stuck(force) {
            return Some(if force.abs() > MIN_RAILED_FORCE {
                Failure::Railed
            } else {
                Failure::Frozen
            });
        }
        self.level.filter(|level| (force - level).abs() > wild_step).map(|_| Failure::Wild)
    }

    /// Takes in a value, and returns whether it has now repeated too often for chance.
    fn is_stuck(&mut self, force: f64) -> bool {
        let step = force - self.previous.replace(force).unwrap_or(force);
        self.jitter +=
            ((step - std::mem::replace(&mut self.step, step)).abs() - self.jitter) / JITTER_SAMPLES;
        let run =
            |chance: f64| FROZEN_LOG_ODDS / -chance.clamp(REPEAT_CHANCE.0, REPEAT_CHANCE.1).ln();
        if step == 0.0 {
            self.repeats = self.repeats.saturating_add(1);
            return f64::from(self.repeats) > self.frozen_after.unwrap_or(run(1.0));
        }
        let quantum = self.quantum.map_or(step.abs(), |it| it.min(step.abs()));
        // The chance of a repeat is taken to be twice what Gaussian noise with this jitter gives.
        (self.repeats, self.quantum, self.frozen_after) =
            (0, Some(quantum), Some(run(1.2 * quantum / self.jitter)));
        false
    }

    /// Counts good and bad samples, and declares the channel dead or recovered.
    fn judge(&mut self, force: Option<f64>, failure: Option<Failure>, dt: f64) {
        if failure.is_none() || self.dead.is_some() {
            self.level = force.filter(|it| it.abs() < MAX_FORCE);
        }
        let Some(failure) = failure else {
            (self.bad_samples, self.good_seconds) = (0, self.good_seconds + dt);
            let (after_silence, otherwise) = CHANNEL_RECOVERY_SECONDS;
            let wait = if self.dead == Some(Failure::Silent) { after_silence } else { otherwise };
            self.dead = self.dead.filter(|_| self.good_seconds < wait);
            return;
        };
        (self.bad_samples, self.good_seconds) = (self.bad_samples.saturating_add(1), 0.0);
        let stuck = matches!(failure, Failure::Frozen | Failure::Railed);
        if stuck || self.bad_samples > MAX_BAD_SAMPLES {
            self.dead = Some(failure);
        }
    }
}

fn descending(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable_by(|a, b| b.total_cmp(a));
    values
}
