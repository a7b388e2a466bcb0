//! Makes a recording fit to calibrate from: refuses wrong units and stuck axes, and leaves out
//! stray stamps, spikes, clipping and frozen stretches.

use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use nalgebra::Vector3;
use serde::Serialize;

use super::robust::{MEDIAN_SIZE, median, quantile};
use crate::earth::STANDARD_GRAVITY;
use crate::measurement::{ImuSample, MAX_FORCE, MAX_RATE};
use crate::sync::align::{Series, longest_step, typical_period};
use crate::time::Monotonic;

const MIN_SAMPLES: usize = 50;
/// The longest sample period in seconds, which just admits 5 Hz. Slower samples cannot follow hand
/// motion.
pub const MAX_PERIOD: f64 = 0.21;
/// Samples within this many seconds of clipping are left out too, as the sensor's own filter
/// spreads it.
const CLIPPING_MARGIN_SECONDS: f64 = 0.02;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sensor {
    Gyro,
    Accel,
}

impl Sensor {
    pub fn name(self) -> &'static str {
        match self {
            Self::Gyro => "gyro",
            Self::Accel => "accelerometer",
        }
    }

    /// No sensor's range ends below this, in rad/s or m/s², so a repeated extreme below it is not
    /// clipping.
    fn smallest_range(self) -> f64 {
        match self {
            Self::Gyro => 0.5,
            Self::Accel => 1.15 * STANDARD_GRAVITY,
        }
    }

    /// No sensor's range ends above this, in rad/s or m/s².
    fn largest_range(self) -> f64 {
        match self {
            Self::Gyro => MAX_RATE,
            Self::Accel => MAX_FORCE,
        }
    }
}

/// What a recording held, and what was wrong with it. Counts are of samples, except for gaps.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Census {
    pub samples: usize,
    pub rate_hz: f64,
    pub clipped: usize,
    pub spikes: usize,
    pub stuck: usize,
    pub gaps: usize,
    /// Samples whose stamps were repeated, or far from all the others.
    pub stray_stamps: usize,
}

pub struct Screened {
    /// The series count seconds from here.
    pub origin: Monotonic,
    pub gyro: Series,
    pub accel: Option<Series>,
    pub census: Census,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Fault {
    None,
    Spike,
    Stuck,
    Clipped,
}

/// Checks a recording, and leaves out its bad samples. `role` names the recording in messages.
pub fn screen(role: &str, recording: &[ImuSample]) -> Result<Screened> {
    let (samples, period) = main_stretch(recording).with_context(|| {
        format!("the {role} has fewer than {MIN_SAMPLES} samples in time order; record for a minute or two")
    })?;
    ensure!(
        period < MAX_PERIOD,
        "the {role}'s samples are {period:.3} s apart; t must be in seconds, and the rate 5 Hz or more"
    );
    let origin = samples[0].time;
    let times: Vec<_> = samples.iter().map(|sample| sample.time.seconds_since(origin)).collect();
    let mut faults = vec![Fault::None; samples.len()];
    let mut series = |sensor, read: fn(&ImuSample) -> Option<Vector3<f64>>| {
        let finite = |value: &Vector3<f64>| value.iter().all(|x| x.is_finite());
        let (indices, values): (Vec<_>, Vec<_>) =
            (0..samples.len()).filter_map(|i| Some((i, read(samples[i]).filter(finite)?))).unzip();
        if values.len() < MIN_SAMPLES {
            return Ok(None);
        }
        check_units(role, sensor, &values)?;
        check_stuck(role, sensor, &values)?;
        let found = find_faults(sensor, &values, |i| samples[indices[i]].clipped);
        for (&index, &fault) in
            indices.iter().zip(&found).filter(|(_, fault)| **fault != Fault::None)
        {
            faults[index] = fault;
        }
        let times: Vec<_> = indices.iter().map(|&i| times[i]).collect();
        anyhow::Ok(Some(without_faults(&times, &values, &found, period)))
    };
    let gyro = series(Sensor::Gyro, |sample| Some(sample.gyro))?;
    let gyro = gyro.with_context(|| format!("the {role}'s rates are not numbers"))?;
    let accel = series(Sensor::Accel, |sample| sample.accel)?;
    let count = |kind| faults.iter().filter(|&&fault| fault == kind).count();
    let census = Census {
        samples: recording.len(),
        rate_hz: 1.0 / period,
        clipped: count(Fault::Clipped),
        spikes: count(Fault::Spike),
        stuck: count(Fault::Stuck),
        gaps: times.windows(2).filter(|pair| pair[1] - pair[0] > longest_step(period)).count(),
        stray_stamps: recording.len() - samples.len(),
    };
    Ok(Screened { origin, gyro, accel, census })
}

/// The samples in time order, and their period. Their span is bounded by their number, so that a
/// stray stamp cannot make later work large.
pub fn main_stretch(recording: &[ImuSample]) -> Option<(Vec<&ImuSample>, f64)> {
    let mut samples: Vec<_> = recording.iter().collect();
    samples.sort_by_key(|sample| sample.time);
    samples.dedup_by_key(|sample| sample.time);
    let middle = samples.get(samples.len() / 2)?.time;
    let times: Vec<_> = samples.iter().map(|sample| sample.time.seconds_since(middle)).collect();
    let period = typical_period(&times)?;
    let span = 10.0 * period * times.len() as f64;
    let stretch = |start: usize| start..times.partition_point(|&t| t <= times[start] + span);
    let fullest = (0..times.len()).map(stretch).max_by_key(ExactSizeIterator::len)?;
    (fullest.len() >= MIN_SAMPLES).then(|| (samples[fullest].to_vec(), period))
}

pub fn check_units(role: &str, sensor: Sensor, values: &[Vector3<f64>]) -> Result<()> {
    match sensor {
        Sensor::Gyro => {
            let fast = quantile(values.iter().map(Vector3::amax), 0.95);
            ensure!(
                fast < sensor.largest_range(),
                "the {role}'s gyro reads up to {fast:.0}, too much for rad/s; \
                 it is probably in degrees per second or counts: convert it to rad/s"
            );
        }
        Sensor::Accel => {
            let usual = median(values.iter().map(Vector3::norm));
            let cause = match usual {
                ..0.7 => {
                    "it may give increments, or have gravity taken out: log specific force in m/s2"
                }
                0.7..2.0 => "it is probably in g: multiply by 9.80665 to get m/s2",
                2.0..300.0 => return Ok(()),
                _ => "it is probably in mg or counts: convert it to m/s2",
            };
            bail!(
                "the {role}'s accelerometer usually reads {usual:.2}, where gravity is 9.8; {cause}"
            );
        }
    }
    Ok(())
}

pub fn check_stuck(role: &str, sensor: Sensor, values: &[Vector3<f64>]) -> Result<()> {
    let changes =
        |axis: usize| values.windows(2).filter(|pair| pair[0][axis] != pair[1][axis]).count();
    let changes = [0, 1, 2].map(changes);
    // An axis counts as stuck only if both others are lively. Several quiet axes more likely mean a
    // coarse sensor that hardly moved.
    let lively = changes.iter().filter(|&&count| count > values.len() / 10).count();
    if let Some(axis) = changes.iter().position(|&count| count < 3).filter(|_| lively == 2) {
        bail!(
            "the {} axis of the {role}'s {} is stuck at {}; check the sensor and the column order",
            ["x", "y", "z"][axis],
            sensor.name(),
            values[values.len() / 2][axis]
        );
    }
    Ok(())
}

pub fn find_faults(
    sensor: Sensor,
    values: &[Vector3<f64>],
    flagged: impl Fn(usize) -> bool,
) -> Vec<Fault> {
    let mut faults = vec![Fault::None; values.len()];
    let axes = [0, 1, 2].map(|axis| values.iter().map(|value| value[axis]).collect::<Vec<_>>());
    for axis in &axes {
        spikes(sensor, axis).for_each(|i| faults[i] = Fault::Spike);
    }
    for (axis, sign) in axes.iter().flat_map(|axis| [(axis, 1.0), (axis, -1.0)]) {
        let sound = axis.iter().zip(&faults).filter(|(_, fault)| **fault != Fault::Spike);
        let Some(rail) = rail(sensor, sound.map(|(value, _)| sign * value)) else { continue };
        for (value, fault) in axis.iter().zip(&mut faults) {
            if sign * value > 0.99 * rail && *fault == Fault::None {
                *fault = Fault::Clipped;
            }
        }
    }
    for run in (0..3).flat_map(|axis| frozen_runs(sensor, values, axis)) {
        faults[run]
            .iter_mut()
            .filter(|fault| **fault == Fault::None)
            .for_each(|fault| *fault = Fault::Stuck);
    }
    (0..values.len()).filter(|&i| flagged(i)).for_each(|i| faults[i] = Fault::Clipped);
    faults
}

/// Samples that stand far further from their neighbours than the signal moves thereabouts.
fn spikes(sensor: Sensor, axis: &[f64]) -> impl Iterator<Item = usize> {
    const STRETCH: usize = 32;
    let around =
        |i: usize, reach: usize| &axis[i.saturating_sub(reach)..axis.len().min(i + reach + 1)];
    let smallest = 0.05 * sensor.smallest_range();
    (0..axis.len()).filter(move |&i| {
        if around(i, 1).iter().all(|value| (value - axis[i]).abs() < smallest) {
            return axis[i].abs() > sensor.largest_range();
        }
        let jump = (axis[i] - median(around(i, 2).iter().copied())).abs();
        let step =
            || median(around(i, STRETCH / 2).windows(2).map(|pair| (pair[1] - pair[0]).abs()));
        axis[i].abs() > sensor.largest_range() || (jump > smallest && jump > 10.0 * step())
    })
}

/// Long stretches in which an axis that is usually alive repeats one value while the others move.
fn frozen_runs(sensor: Sensor, values: &[Vector3<f64>], axis: usize) -> Vec<Range<usize>> {
    const MIN_LENGTH: usize = 64;
    let (mut frozen, mut start, mut runs) = (Vec::new(), 0, 0);
    for run in values.chunk_by(|a, b| a[axis] == b[axis]) {
        let moves =
            || run.iter().any(|value| (value - run[0]).amax() > 0.2 * sensor.smallest_range());
        if run.len() >= MIN_LENGTH && moves() {
            frozen.push(start..start + run.len());
        }
        (start, runs) = (start + run.len(), runs + 1);
    }
    if runs > values.len() / 10 { frozen } else { Vec::new() }
}

/// The value at which an axis clips: its largest, if samples pile up on that as they would not on a
/// smooth peak.
fn rail(sensor: Sensor, values: impl Iterator<Item = f64> + Clone) -> Option<f64> {
    let top = values.clone().reduce(f64::max).filter(|&top| top > sensor.smallest_range())?;
    let at_top = values.clone().filter(|&value| value == top).count();
    let near_top = values.filter(|&value| value > 0.998 * top).count();
    (at_top >= 3 && 2 * at_top > near_top).then_some(top)
}

/// A spike is dropped like a lost sample. Other faults break the series, with a margin.
fn without_faults(times: &[f64], values: &[Vector3<f64>], faults: &[Fault], period: f64) -> Series {
    let margin = ((CLIPPING_MARGIN_SECONDS / period).ceil() as usize).min(100);
    let mut usable = vec![true; values.len()];
    for i in (0..values.len()).filter(|&i| matches!(faults[i], Fault::Clipped | Fault::Stuck)) {
        usable[i.saturating_sub(margin)..values.len().min(i + margin + 1)].fill(false);
    }
    let kept = (0..values.len()).filter(|&i| faults[i] != Fault::Spike);
    Series::new(kept.map(|i| (times[i], usable[i].then_some(values[i]))), period)
}

/// The variance of white noise per sample, from fourth differences, in which smooth motion cancels.
pub fn white_noise_variance(series: &Series) -> f64 {
    let differences = series
        .values()
        .windows(5)
        .flat_map(|v| <[f64; 3]>::from((v[0] + v[4] - 4.0 * (v[1] + v[3]) + 6.0 * v[2]).abs()));
    (median(differences) / MEDIAN_SIZE).powi(2) / 70.0
}
