//! Feeds the still parts of a recording to the Allan sums, and counts what it leaves out.
//!
//! Samples wait in blocks of about a second, in a queue of two minutes. The quietest quarter of the
//! queue shows the sensor's noise, so handling at the very start is found too. A block that is
//! far livelier is motion.

use std::collections::VecDeque;

use nalgebra::{Vector2, Vector6};
use serde::Serialize;

use super::allan::Allan;
use crate::calibration::robust::quantile;
use crate::measurement::ImuSample;
use crate::sync::align::typical_period;
use crate::time::Monotonic;

/// The queue holds this many blocks, which is about two minutes.
const QUEUE: usize = 120;
const BLOCK_LENGTHS: (usize, usize) = (32, 1000);
/// A block is motion if its variance is more than this many times that of the quiet blocks.
const MOTION_FACTOR: f64 = 6.0;

/// What a recording held.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Usage {
    pub samples: usize,
    pub rate_hz: f64,
    pub used_s: f64,
    pub motion_s: f64,
    pub gaps: usize,
    pub missing_s: f64,
}

#[derive(Default)]
struct Segment {
    /// Each sample, with the number of samples that are missing before it.
    samples: Vec<(Vector6<f64>, f64)>,
    mean: Vector6<f64>,
    /// For each triad, the mean square about the previous block's mean. Unlike a variance, that
    /// also shows a step.
    activity: Vector2<f64>,
}

pub struct Stream {
    pub ladder: Allan,
    pub asked: Allan,
    pub has_accel: bool,
    /// The mean of the last still block.
    pub resting: Option<Vector6<f64>>,
    /// The activity of the quiet blocks at the start. `quiet` is the least that it has been since.
    pub first_quiet: Option<Vector2<f64>>,
    pub quiet: Vector2<f64>,
    /// The smallest change that each triad has shown.
    resolution: Vector2<f64>,
    period: f64,
    block_length: usize,
    latest: Option<(Monotonic, Vector6<f64>)>,
    filling: Vec<(Vector6<f64>, f64)>,
    queue: VecDeque<Segment>,
    /// Samples of motion since the last still block.
    moved: usize,
    usage: Usage,
    used: usize,
    moving: usize,
    /// The sum in seconds, and the number, of the time steps that were not gaps.
    steps: (f64, usize),
}

fn per_triad(values: Vector6<f64>, reduce: fn(f64, f64) -> f64) -> Vector2<f64> {
    Vector2::from_fn(|i, _| reduce(reduce(values[3 * i], values[3 * i + 1]), values[3 * i + 2]))
}

impl Stream {
    /// Finds the rate and the columns from the `opening` samples. `None` if their times do not
    /// advance.
    pub fn new(opening: &[ImuSample], taus: &[f64]) -> Option<Self> {
        let times: Vec<_> =
            opening.iter().map(|it| it.time.seconds_since(opening[0].time)).collect();
        let rough = typical_period(&times)?;
        let regular: Vec<_> =
            times.windows(2).map(|it| it[1] - it[0]).filter(|&it| !is_gap(it, rough)).collect();
        let period =
            Some(regular.iter().sum::<f64>() / regular.len() as f64).filter(|&it| it > 0.0)?;
        let length = |tau: &f64| (tau / period).round().clamp(1.0, 2e9) as usize;
        let mut stream = Self {
            ladder: Allan::ladder(),
            asked: Allan::of_lengths(&taus.iter().map(length).collect::<Vec<_>>()),
            has_accel: 10 * opening.iter().filter(|it| it.accel.is_some()).count()
                > 9 * opening.len(),
            resting: None,
            first_quiet: None,
            quiet: Vector2::repeat(f64::INFINITY),
            resolution: Vector2::repeat(f64::INFINITY),
            period,
            block_length: length(&1.0).clamp(BLOCK_LENGTHS.0, BLOCK_LENGTHS.1),
            latest: None,
            filling: Vec::new(),
            queue: VecDeque::new(),
            moved: 0,
            usage: Usage::default(),
            used: 0,
            moving: 0,
            steps: (0.0, 0),
        };
        opening.iter().for_each(|sample| stream.push(sample));
        Some(stream)
    }

    pub fn push(&mut self, sample: &ImuSample) {
        let Some(force) = (if self.has_accel { sample.accel } else { Some(Default::default()) })
        else {
            return;
        };
        let rate = sample.gyro;
        let value = Vector6::new(rate.x, rate.y, rate.z, force.x, force.y, force.z);
        if !value.sum().is_finite() {
            return;
        }
        let mut missing = 0.0;
        if let Some((time, before)) = self.latest.replace((sample.time, value)) {
            let step = sample.time.seconds_since(time);
            if is_gap(step, self.period) {
                missing = step / self.period - 1.0;
                self.usage.gaps += 1;
                self.usage.missing_s += step - self.period;
            } else {
                self.steps = (self.steps.0 + step, self.steps.1 + 1);
            }
            let changes =
                (value - before).map(|it| if it == 0.0 { f64::INFINITY } else { it.abs() });
            self.resolution = self.resolution.inf(&per_triad(changes, f64::min));
        }
        self.usage.samples += 1;
        self.filling.push((value, missing));
        if self.filling.len() == self.block_length {
            self.close_block();
        }
        if self.queue.len() == QUEUE {
            self.release(QUEUE / 2);
        }
    }

    pub fn finish(&mut self) -> Usage {
        if !self.filling.is_empty() {
            self.close_block();
        }
        self.release(self.queue.len());
        let period =
            if self.steps.0 > 0.0 { self.steps.0 / self.steps.1 as f64 } else { self.period };
        let [used_s, motion_s] = [self.used, self.moving].map(|count| count as f64 * period);
        Usage { rate_hz: 1.0 / period, used_s, motion_s, ..self.usage.clone() }
    }

    fn close_block(&mut self) {
        let samples = std::mem::replace(&mut self.filling, Vec::with_capacity(self.block_length));
        let count = samples.len() as f64;
        let mean = samples.iter().map(|it| it.0).sum::<Vector6<f64>>() / count;
        let before = self.queue.back().map_or(mean, |block| block.mean);
        let squares: Vector6<f64> = samples.iter().map(|it| (it.0 - before).map(|x| x * x)).sum();
        // A short last block is judged as if the rest of it were calm.
        let activity = per_triad(squares, |a, b| a + b) / (3 * self.block_length) as f64;
        self.queue.push_back(Segment { samples, mean, activity });
    }

    fn release(&mut self, blocks: usize) {
        let whole = || self.queue.iter().filter(|it| it.samples.len() == self.block_length);
        let quiet = Vector2::from_fn(|i, _| quantile(whole().map(|it| it.activity[i]), 0.25));
        self.first_quiet.get_or_insert(quiet);
        self.quiet = self.quiet.inf(&quiet);
        // A coarse sensor may show no noise for a while and then flicker, so its resolution sets a
        // floor.
        let noise = self.quiet.sup(&self.resolution.map(|step| step * step / 8.0));
        let lively = |block: &Segment| (0..2).any(|i| block.activity[i] > MOTION_FACTOR * noise[i]);
        for _ in 0..blocks {
            let Some(block) = self.queue.pop_front() else { break };
            // The block before a lively one is dropped too, because motion begins gently.
            if lively(&block) || self.queue.front().is_some_and(lively) {
                self.moved += block.samples.len();
                self.moving += block.samples.len();
                continue;
            }
            if let Some(before) = self.resting.replace(block.mean).filter(|_| self.moved > 0) {
                let shift = per_triad((block.mean - before).map(|x| x * x), f64::max);
                let elsewhere =
                    (0..2).any(|i| shift[i] > 32.0 * noise[i] / self.block_length as f64);
                self.skip(if elsewhere { f64::INFINITY } else { self.moved as f64 });
            }
            self.moved = 0;
            self.used += block.samples.len();
            for (value, missing) in &block.samples {
                if *missing > 0.0 {
                    self.skip(*missing);
                }
                self.ladder.push(value);
                self.asked.push(value);
            }
        }
    }

    fn skip(&mut self, missing: f64) {
        self.ladder.skip(missing);
        self.asked.skip(missing);
    }
}

/// Whether a time step is a gap. A shorter one may be jitter, or stamps that come in clumps.
fn is_gap(step: f64, period: f64) -> bool {
    step > (1.75 * period).max(0.02)
}
