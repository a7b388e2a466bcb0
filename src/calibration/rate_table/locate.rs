//! Finds each step of a plan in the recording.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use nalgebra::Vector3;

use super::plan::{Action, Step};
use crate::calibration::robust::median;
use crate::measurement::ImuSample;

/// Samples are averaged over windows of this many seconds.
const WINDOW_S: f64 = 0.25;
const MIN_STEADY_WINDOWS: usize = 3;
/// How far an uncalibrated gyro may read from the truth, in rad/s.
const GYRO_BIAS: f64 = 0.15;
/// How much further it may read, as a share of the rate.
const GYRO_SHARE: f64 = 0.1;
/// How far an uncalibrated accelerometer may read from the truth, in m/s².
const ACCEL_ERROR: f64 = 2.5;
/// A change between windows below this many rad/s is steady, even in a sensor with no noise.
const STEADY_RATE: f64 = 1e-3;
/// The same for the force, in m/s².
const STEADY_FORCE: f64 = 0.01;

/// The mean of some samples.
#[derive(Clone, Copy)]
pub struct Mean {
    pub gyro: Vector3<f64>,
    pub accel: Option<Vector3<f64>>,
    pub samples: usize,
}

impl Mean {
    pub fn of(samples: &[ImuSample]) -> Self {
        let count = samples.len() as f64;
        let forces: Option<Vector3<f64>> = samples.iter().map(|sample| sample.accel).sum();
        Self {
            gyro: samples.iter().map(|sample| sample.gyro).sum::<Vector3<f64>>() / count,
            accel: forces.map(|sum| sum / count),
            samples: samples.len(),
        }
    }

    /// How far this mean is from what the action should give, as a share of the distance allowed.
    fn distance(&self, action: &Action) -> f64 {
        match *action {
            Action::Rate(rate) => {
                (self.gyro - rate).norm() / (GYRO_BIAS + GYRO_SHARE * rate.norm())
            }
            Action::Pose(force) => self.accel.map_or(f64::INFINITY, |accel| {
                ((accel - force).norm() / ACCEL_ERROR).max(self.gyro.norm() / GYRO_BIAS)
            }),
            Action::Turn(_) => f64::INFINITY,
        }
    }
}

pub fn windows(samples: &[ImuSample]) -> impl Iterator<Item = &[ImuSample]> {
    let number = |it: &ImuSample| (it.time.seconds_since(samples[0].time) / WINDOW_S) as i64;
    samples.chunk_by(move |a, b| number(a) == number(b))
}

/// Finds each step's samples. A step without times takes the longest steady stretch that fits it.
pub fn locate<'a>(steps: &[Step], samples: &'a [ImuSample]) -> Result<Vec<&'a [ImuSample]>> {
    let seconds = |sample: &ImuSample| sample.time.seconds_since(samples[0].time);
    let mut stretches = steady_stretches(samples, steps);
    let mut find = |(number, step): (usize, &Step)| {
        let name = || format!("step {} ({})", number + 1, step.label);
        if let Some((from, to)) = step.span {
            let index = |time: f64| samples.partition_point(|sample| seconds(sample) < time);
            let end = seconds(&samples[samples.len() - 1]);
            ensure!(
                index(to) > index(from) + 1 && to < end + WINDOW_S,
                "{} runs from {from} to {to} s, where there are no samples; the recording runs \
                 from 0 to {end:.1} s",
                name()
            );
            return Ok(&samples[index(from)..index(to)]);
        }
        let fitting = (0..stretches.len()).filter(|&i| stretches[i].0 == step.action);
        let longest = fitting.max_by_key(|&i| stretches[i].1.len()).with_context(|| {
            format!(
                "{} is not in the recording; hold each step for two seconds, check that the \
                 sensor's axes, signs and units are the table's, or give `from_s` and `to_s`",
                name()
            )
        })?;
        Ok(&samples[stretches.swap_remove(longest).1])
    };
    steps.iter().enumerate().map(&mut find).collect()
}

/// Runs of steady windows, each with the action that it is nearest to.
fn steady_stretches(samples: &[ImuSample], steps: &[Step]) -> Vec<(Action, Range<usize>)> {
    let means: Vec<_> = windows(samples).map(Mean::of).collect();
    let change = |pair: &[Mean]| {
        let force = pair[0].accel.zip(pair[1].accel).map_or(0.0, |(a, b)| (a - b).norm());
        ((pair[0].gyro - pair[1].gyro).norm(), force)
    };
    let changes: Vec<_> = means.windows(2).map(change).collect();
    // Most of a run is steady, so the usual change is noise. Force is steady only in the poses.
    let rate_limit = STEADY_RATE + 3.0 * median(changes.iter().map(|it| it.0));
    let at_rest = changes.iter().zip(&means).filter(|(_, mean)| mean.gyro.norm() < GYRO_BIAS);
    let force_limit = STEADY_FORCE + 3.0 * median(at_rest.map(|(change, _)| change.1));

    let action_of = |index: usize| {
        let sides = changes.get(index.checked_sub(1)?..=index)?;
        let distances = steps.iter().map(|step| (step.action, means[index].distance(&step.action)));
        let near = distances.filter(|it| it.1 < 1.0);
        let (action, _) = near.min_by(|a, b| a.1.total_cmp(&b.1))?;
        let moves = matches!(action, Action::Rate(_));
        sides.iter().all(|it| it.0 < rate_limit && (moves || it.1 < force_limit)).then_some(action)
    };
    let labelled: Vec<_> = (0..means.len()).map(|i| (action_of(i), means[i].samples)).collect();
    let (mut stretches, mut start) = (Vec::new(), 0);
    for run in labelled.chunk_by(|a, b| a.0 == b.0) {
        let end = start + run.iter().map(|it| it.1).sum::<usize>();
        let action = run[0].0.filter(|_| run.len() >= MIN_STEADY_WINDOWS);
        stretches.extend(action.map(|action| (action, start..end)));
        start = end;
    }
    stretches
}
