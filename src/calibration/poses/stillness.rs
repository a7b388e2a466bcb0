//! Cuts a recording into still poses and the turns between them.
//!
//! The recording sets its own thresholds. It is cut into blocks of a quarter of a second, and the
//! quietest tenth of them shows the sensor's noise. A pose is a run of blocks that are nearly that
//! quiet in both triads, and in which the gyro reads about its bias.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use nalgebra::Vector3;

use crate::calibration::robust::{median, quantile};
use crate::calibration::screen::{
    Fault, MAX_PERIOD, Sensor, check_stuck, check_units, find_faults, main_stretch,
};
use crate::measurement::ImuSample;
use crate::sync::align::longest_step;

pub const REMEDY: &str = "put the sensor down in 20 or more different poses, for 3 s each, and turn \
                      it smoothly from one to the next";
const BLOCK_SECONDS: f64 = 0.25;
const MIN_BLOCK: usize = 4;
/// A block is quiet if its variance is within this many times that of the quietest blocks.
const QUIET_FACTOR: f64 = 6.0;
/// A block with a force's sigma above this many m/s² is never still, as no resting accelerometer is
/// so noisy.
const MAX_FORCE_SD: f64 = 0.6;
/// How far warming and gravity may move a gyro's bias, in rad/s. A larger mean rate is a turn.
const BIAS_WANDER: f64 = 0.015;
/// Gravity is averaged for at most this many seconds on either side of a turn. Any longer gains
/// less than the gyro drifts meanwhile.
const ANCHOR_SECONDS: f64 = 4.0;
/// A floor on variances, which keeps the weights finite on exact data.
const MIN_VARIANCE: f64 = 1e-12;

#[derive(Clone, Copy)]
pub struct InertialSample {
    pub t: f64,
    pub rate: Vector3<f64>,
    pub force: Vector3<f64>,
    /// The gyro was clipped or stuck at this sample.
    rate_is_wrong: bool,
}

#[derive(Clone, Copy)]
pub struct Mean {
    pub value: Vector3<f64>,
    /// The variance of the mean, on each axis.
    pub variance: f64,
}

pub struct Pose {
    pub span: Range<usize>,
    pub rate: Mean,
    pub force: Mean,
}

pub struct Turn {
    /// The index of the pose that the turn leaves. It ends in the next pose.
    pub from: usize,
    /// The samples from the middle of one average of gravity to the middle of the other, which
    /// cancels any steady creep.
    pub span: Range<usize>,
    pub forces: [Mean; 2],
}

pub struct Recording {
    pub readings: Vec<InertialSample>,
    pub poses: Vec<Pose>,
    pub turns: Vec<Turn>,
    pub clipped_turns: usize,
    pub turns_with_gaps: usize,
    pub period: f64,
    /// The gyro's noise variance per sample and axis, in (rad/s)².
    pub rate_variance: f64,
}

/// One triad, block by block.
struct Blocks {
    means: Vec<Vector3<f64>>,
    variances: Vec<f64>,
    /// The smallest change that the triad's readings show.
    resolution: f64,
}

impl Blocks {
    fn new(values: &[Vector3<f64>], length: usize) -> Self {
        let (means, variances) = values.chunks_exact(length).map(mean_and_variance).unzip();
        let steps = values.windows(2).map(|pair| (pair[1] - pair[0]).amax());
        let resolution = steps.filter(|&step| step > 0.0).reduce(f64::min).unwrap_or(0.0);
        Self { means, variances, resolution }
    }

    /// The variance below which a block is quiet. The resolution sets a floor, because a coarse
    /// sensor may show no noise in one pose and flicker in the next.
    fn quiet_limit(&self) -> f64 {
        let quietest = quantile(self.variances.iter().copied(), 0.1).max(MIN_VARIANCE);
        (QUIET_FACTOR * quietest).max(self.resolution.powi(2) / 2.0)
    }

    /// The variance per sample at rest, and that of the rounding which no averaging removes.
    fn noise(&self, still: &[Range<usize>]) -> (f64, f64) {
        let variances: Vec<_> = still.iter().flat_map(|run| &self.variances[run.clone()]).collect();
        let variance = variances.iter().copied().sum::<f64>() / variances.len().max(1) as f64;
        let rounding = self.resolution.powi(2) / 12.0;
        (variance.max(MIN_VARIANCE), (rounding - variance / 2.0).max(0.0))
    }
}

fn mean_and_variance(values: &[Vector3<f64>]) -> (Vector3<f64>, f64) {
    let mean = values.iter().sum::<Vector3<f64>>() / values.len() as f64;
    let squares: f64 = values.iter().map(|value| (value - mean).norm_squared()).sum();
    (mean, squares / (3 * (values.len() - 1)) as f64)
}

pub fn middle(values: impl Iterator<Item = Vector3<f64>> + Clone) -> Vector3<f64> {
    Vector3::from_fn(|axis, _| median(values.clone().map(|value| value[axis])))
}

impl Recording {
    pub fn new(samples: &[ImuSample]) -> Result<Self> {
        let (readings, period) = screened(samples)?;
        let length = ((BLOCK_SECONDS / period).round() as usize).max(MIN_BLOCK);
        let (rates, forces): (Vec<_>, Vec<_>) =
            readings.iter().map(|it| (it.rate, it.force)).unzip();
        let (gyro, accel) = (Blocks::new(&rates, length), Blocks::new(&forces, length));
        let has_gap = |span: Range<usize>| {
            readings[span].windows(2).any(|pair| pair[1].t - pair[0].t > longest_step(period))
        };
        let still = still_runs(&gyro, &accel, length);
        let (rate_noise, force_noise) = (gyro.noise(&still), accel.noise(&still));
        let mean = |values: &[Vector3<f64>], (variance, rounding): (f64, f64)| Mean {
            value: values.iter().sum::<Vector3<f64>>() / values.len() as f64,
            variance: variance / values.len() as f64 + rounding,
        };
        let pose = |run: &Range<usize>| {
            let span = run.start * length..run.end * length;
            let rate = mean(&rates[span.clone()], rate_noise);
            Pose { rate, force: mean(&forces[span.clone()], force_noise), span }
        };
        let poses: Vec<_> = still.iter().map(pose).collect();

        let (mut turns, mut clipped_turns, mut turns_with_gaps) = (Vec::new(), 0, 0);
        for (from, pair) in poses.windows(2).enumerate() {
            let look = |pose: &Pose| pose.span.len().min((ANCHOR_SECONDS / period) as usize);
            let (left, reached) = (pair[0].span.end, pair[1].span.start);
            let looks = [left - look(&pair[0])..left, reached..reached + look(&pair[1])];
            let span = left - looks[0].len() / 2..reached + looks[1].len() / 2;
            if readings[span.clone()].iter().any(|it| it.rate_is_wrong) {
                clipped_turns += 1;
            } else if has_gap(left - 1..reached + 1) {
                turns_with_gaps += 1;
            } else {
                let forces = looks.map(|look| mean(&forces[look], force_noise));
                turns.push(Turn { from, span, forces });
            }
        }
        let rate_variance = rate_noise.0;
        Ok(Self { readings, poses, turns, clipped_turns, turns_with_gaps, period, rate_variance })
    }
}

/// The readings without spikes, and their period.
fn screened(samples: &[ImuSample]) -> Result<(Vec<InertialSample>, f64)> {
    ensure!(
        samples.iter().any(|sample| sample.accel.is_some()),
        "there is no accelerometer data (ax,ay,az), and poses are measured by gravity"
    );
    let finite = |value: &Vector3<f64>| value.iter().all(|x| x.is_finite());
    let whole = |it: &&ImuSample| finite(&it.gyro) && it.accel.as_ref().is_some_and(finite);
    let samples: Vec<_> = samples.iter().filter(whole).copied().collect();
    let (samples, period) =
        main_stretch(&samples).with_context(|| format!("the recording is too short; {REMEDY}"))?;
    ensure!(
        period < MAX_PERIOD,
        "the samples are {period:.3} s apart; t must be in seconds, and the rate 5 Hz or more"
    );
    let (rates, forces): (Vec<_>, Vec<_>) =
        samples.iter().map(|it| (it.gyro, it.accel.unwrap_or_default())).unzip();
    for (sensor, values) in [(Sensor::Gyro, &rates), (Sensor::Accel, &forces)] {
        check_units("recording", sensor, values)?;
        check_stuck("recording", sensor, values)?;
    }
    let rate_faults = find_faults(Sensor::Gyro, &rates, |i| samples[i].clipped);
    let force_faults = find_faults(Sensor::Accel, &forces, |_| false);
    let mut readings: Vec<InertialSample> = Vec::new();
    for i in (0..samples.len()).filter(|&i| rate_faults[i] != Fault::Spike) {
        // A spike in the force is replaced by the force before, so that a knock does not cost the
        // gyro its sample.
        let before = readings.last().filter(|_| force_faults[i] == Fault::Spike);
        readings.push(InertialSample {
            t: samples[i].time.seconds_since(samples[0].time),
            rate: rates[i],
            force: before.map_or(forces[i], |it| it.force),
            rate_is_wrong: rate_faults[i] != Fault::None,
        });
    }
    Ok((readings, period))
}

/// Runs of still blocks, less the block at either end, in which motion may have begun unseen.
fn still_runs(gyro: &Blocks, accel: &Blocks, length: usize) -> Vec<Range<usize>> {
    let (rate_limit, force_limit) = (gyro.quiet_limit(), accel.quiet_limit());
    let force_limit = force_limit.min(MAX_FORCE_SD.powi(2));
    let quiet = |&i: &usize| gyro.variances[i] < rate_limit && accel.variances[i] < force_limit;
    let quiet: Vec<_> = (0..gyro.means.len()).filter(quiet).collect();
    // A steady turn about the vertical is quiet too, so the mean rate must also be near the bias.
    let bias = middle(quiet.iter().map(|&i| gyro.means[i]));
    let off_bias = |i: usize| (gyro.means[i] - bias).norm();
    let limit =
        (3.0 * (rate_limit / length as f64).sqrt()).max(BIAS_WANDER).max(2.0 * gyro.resolution);
    let still: Vec<_> = quiet.into_iter().filter(|&i| off_bias(i) < limit).collect();
    // A change of force ends a pose even between quiet blocks, as the sensor may have been moved
    // during a gap.
    let same_pose = |&a: &usize, &b: &usize| {
        b == a + 1 && (accel.means[a] - accel.means[b]).norm_squared() < 9.0 * force_limit
    };
    let runs = still.chunk_by(same_pose).filter(|run| run.len() >= 4);
    runs.map(|run| run[0] + 1..run[run.len() - 1]).collect()
}
