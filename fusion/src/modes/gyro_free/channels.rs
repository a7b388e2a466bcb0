//! Tells sound channels from dead ones.

use serde::{Deserialize, Serialize};

use crate::earth::STANDARD_GRAVITY;
use crate::measurement::MAX_FORCE;
use crate::tuning::MEMORY_SAMPLES;

/// A channel is dead after more bad samples in a row than this. Fewer are a gap.
pub const BAD_SAMPLES: u32 = 3;
/// It is back once it has been good for this long: after silence, and after anything else.
const PROBATION_SECONDS: (f64, f64) = (0.2, 1.0);
/// A run of equal values is no chance once the log of its odds is beyond this.
const FROZEN_LOG_ODDS: f64 = 21.0;
/// The chance of a repeat: least for a noisy channel, most for one whose noise is under its last digit.
const REPEAT_CHANCE: (f64, f64) = (0.1, 0.98);
/// A channel's jitter is averaged over about this many samples.
const JITTER_MEMORY: f64 = 30.0;
const LEAST_RAIL: f64 = 1.5 * STANDARD_GRAVITY;
/// Motion moves several channels. A wild step is beyond this many m/s², this many usual steps, and
/// this many times the others' steps.
const WILD_STEP: (f64, f64, f64) = (0.3, 8.0, 5.0);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Failure {
    Silent,
    Frozen,
    Railed,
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

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Channel {
    dead: Option<Failure>,
    previous: Option<f64>,
    /// What a step is measured from: a spike does not move it.
    level: Option<f64>,
    repeats: u32,
    /// How many of them would be no chance.
    frozen_after: Option<f64>,
    /// The latest step, the smallest but zero, and the mean change between steps.
    step: f64,
    quantum: Option<f64>,
    jitter: f64,
    bad_samples: u32,
    good_seconds: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Channels {
    channels: Vec<Channel>,
    samples: u32,
    mean_square_step: f64,
}

impl Channels {
    pub fn new(count: usize) -> Self {
        let channels = vec![Channel::default(); count];
        Self { channels, samples: 0, mean_square_step: 0.0 }
    }

    /// Takes a sample `dt` after the last. Returns whether all that are not dead can be used.
    pub fn push(&mut self, forces: &[Option<f64>], dt: f64) -> bool {
        self.samples = (self.samples + 1).min(MEMORY_SAMPLES);
        let share = 1.0 / f64::from(self.samples);
        let step = |(channel, force): (&Channel, &Option<f64>)| {
            Some((force.filter(|it| it.abs() < MAX_FORCE)? - channel.level?).abs())
        };
        let living = self.channels.iter().zip(forces).filter(|(it, _)| it.dead.is_none());
        let steps = descending(living.filter_map(step));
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

    /// Marks a channel that the others contradict.
    pub fn condemn(&mut self, index: usize) {
        let channel = &mut self.channels[index];
        (channel.dead, channel.good_seconds) = (Some(Failure::Wild), 0.0);
    }

    pub fn dead(&self) -> impl Iterator<Item = (usize, Failure)> {
        self.channels.iter().enumerate().filter_map(|(index, it)| Some((index, it.dead?)))
    }
}

impl Channel {
    fn examine(&mut self, force: Option<f64>, wild_step: f64) -> Option<Failure> {
        let Some(force) = force else { return Some(Failure::Silent) };
        if force.abs() >= MAX_FORCE {
            return Some(Failure::Wild);
        }
        if self.is_stuck(force) {
            return Some(if force.abs() > LEAST_RAIL { Failure::Railed } else { Failure::Frozen });
        }
        self.level.filter(|level| (force - level).abs() > wild_step).map(|_| Failure::Wild)
    }

    fn is_stuck(&mut self, force: f64) -> bool {
        let step = force - self.previous.replace(force).unwrap_or(force);
        self.jitter +=
            ((step - std::mem::replace(&mut self.step, step)).abs() - self.jitter) / JITTER_MEMORY;
        let run =
            |chance: f64| FROZEN_LOG_ODDS / -chance.clamp(REPEAT_CHANCE.0, REPEAT_CHANCE.1).ln();
        if step == 0.0 {
            self.repeats = self.repeats.saturating_add(1);
            return f64::from(self.repeats) > self.frozen_after.unwrap_or(run(1.0));
        }
        let quantum = self.quantum.map_or(step.abs(), |it| it.min(step.abs()));
        // Twice what Gaussian noise of this jitter would give.
        (self.repeats, self.quantum, self.frozen_after) =
            (0, Some(quantum), Some(run(1.2 * quantum / self.jitter)));
        false
    }

    fn judge(&mut self, force: Option<f64>, failure: Option<Failure>, dt: f64) {
        if failure.is_none() || self.dead.is_some() {
            self.level = force.filter(|it| it.abs() < MAX_FORCE);
        }
        let Some(failure) = failure else {
            (self.bad_samples, self.good_seconds) = (0, self.good_seconds + dt);
            let (after_silence, otherwise) = PROBATION_SECONDS;
            let wait = if self.dead == Some(Failure::Silent) { after_silence } else { otherwise };
            self.dead = self.dead.filter(|_| self.good_seconds < wait);
            return;
        };
        (self.bad_samples, self.good_seconds) = (self.bad_samples.saturating_add(1), 0.0);
        let stuck = matches!(failure, Failure::Frozen | Failure::Railed);
        if stuck || self.bad_samples > BAD_SAMPLES {
            self.dead = Some(failure);
        }
    }
}

fn descending(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable_by(|a, b| b.total_cmp(a));
    values
}
