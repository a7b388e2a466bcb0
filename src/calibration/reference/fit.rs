//! Gauss-Newton on the model, with weights and outliers found anew at each step.

use anyhow::{Context, Result, ensure};
use nalgebra::{DVector, Matrix3, Vector3};

use super::model::{Channel, Comparison, Model};
use crate::calibration::least_squares::{Equations, Solution};
use crate::calibration::robust;
use crate::calibration::triad::nearest_rotation;
use crate::sync::align::FilteredNoise;
use crate::sync::motion_offset::ClockMatch;

/// The recording is cut into this many stretches, each of which is left out of the fit once.
const FOLDS: usize = 12;
const MAX_STEPS: usize = 8;
const MIN_INSTANTS: usize = 3 * FOLDS;
/// The filter spreads a glitch over this many instants to either side of its outliers.
const OUTLIER_REACH: usize = 2;

#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    Free,
    /// The fit after terms that were hardly excited have been held. Only then can the reference's
    /// noise be corrected for.
    Final,
}

/// A comparison that the fit used.
pub struct Kept<'a> {
    pub at: Comparison<'a>,
    pub sd: Vector3<f64>,
    fold: usize,
}

/// One channel's part in a step.
pub struct Evidence<'a> {
    pub channel: &'a Channel<'a>,
    pub kept: Vec<Kept<'a>>,
    pub outliers: usize,
}

/// The last step of a fit.
pub struct Fit<'a> {
    pub solution: Solution,
    /// The gyro's evidence and then the accelerometer's, both taken at `linearised_at`.
    pub evidence: Vec<Evidence<'a>>,
    linearised_at: DVector<f64>,
}

/// The clocks as matched, and for each triad the rotation, gain and bias that fit best.
pub fn first_guess(model: &Model, clocks: ClockMatch) -> DVector<f64> {
    let mut values = model.parameters.zeros();
    model.offset.set(&mut values, [clocks.offset]);
    model.skew.set(&mut values, [clocks.skew]);
    for channel in model.channels() {
        let pairs = model.compare(channel, &values);
        let centre = |part: fn(&Comparison) -> Vector3<f64>| {
            pairs.iter().map(part).sum::<Vector3<f64>>() / pairs.len().max(1) as f64
        };
        let (felt, measured) = (centre(|at| at.felt), centre(|at| at.measured));
        let centred = || pairs.iter().map(|at| (at.felt - felt, at.measured - measured));
        let cross: Matrix3<f64> = centred().map(|(x, y)| y * x.transpose()).sum();
        let gain = robust::median(centred().map(|(x, y)| y.norm() / x.norm().max(1e-12)));
        let matrix = nearest_rotation(&cross).into_inner() * gain;
        channel.matrix.set(&mut values, &matrix);
        channel.bias.set(&mut values, measured - matrix * felt);
    }
    values
}

/// Steps from `values` until the solution settles, or for `MAX_STEPS`.
pub fn refine<'a>(model: &'a Model, mut values: DVector<f64>, stage: Stage) -> Result<Fit<'a>> {
    let mut steps = 0;
    loop {
        let fit = step(model, values, stage)?;
        steps += 1;
        if fit.solution.settled || steps >= MAX_STEPS {
            return Ok(fit);
        }
        values = fit.solution.values;
    }
}

fn step<'a>(model: &'a Model, values: DVector<f64>, stage: Stage) -> Result<Fit<'a>> {
    let mut evidence = model
        .channels()
        .map(|channel| weigh(model, channel, &values))
        .collect::<Result<Vec<_>>>()?;
    // Folds are the same stretches of time for both triads.
    let gyro = &evidence[0].kept;
    let edges: Vec<_> =
        (1..FOLDS).map(|fold| gyro[fold * gyro.len() / FOLDS].at.input.time).collect();
    let mut equations =
        Equations::new(&model.parameters, &values, FOLDS, model.filter.instants_per_independent());
    let mut slopes = model.parameters.zeros();
    for part in &mut evidence {
        for kept in &mut part.kept {
            kept.fold = edges.partition_point(|&edge| edge <= kept.at.input.time);
            for axis in 0..3 {
                model.slopes(part.channel, &values, &kept.at, axis, &mut slopes);
                equations.add(kept.fold, &slopes, kept.at.residual[axis], kept.sd[axis]);
            }
        }
        if stage == Stage::Final {
            part.channel.noise_pull(
                &values,
                part.weighted_reference_noise(),
                &mut equations.noise_pull,
            );
        }
    }
    let solution =
        equations.solve().context("too little usable data to fit; record for a minute or two")?;
    Ok(Fit { solution, evidence, linearised_at: values })
}

fn weigh<'a>(model: &Model, channel: &'a Channel, values: &DVector<f64>) -> Result<Evidence<'a>> {
    let compared = model.compare(channel, values);
    let residuals: Vec<_> = compared.iter().map(|at| (at.residual, at.input.activity)).collect();
    let sigmas = robust::sigmas(&residuals, OUTLIER_REACH);
    let kept: Vec<_> = compared
        .into_iter()
        .zip(sigmas)
        .filter_map(|(at, sd)| Some(Kept { at, sd: sd?, fold: 0 }))
        .collect();
    ensure!(
        kept.len() >= MIN_INSTANTS,
        "only {:.1} s of {} data is free of gaps, clipping and outliers in both IMUs; \
         record for longer, turn more gently, and check the links",
        kept.len() as f64 * model.filter.step(),
        channel.sensor.name()
    );
    Ok(Evidence { channel, outliers: residuals.len() - kept.len(), kept })
}

impl Evidence<'_> {
    /// The reference's noise times the weight, summed over the instants.
    fn weighted_reference_noise(&self) -> FilteredNoise {
        let noise = self.channel.reference_noise;
        // Vibration looks like the reference's noise, but both IMUs feel it, so the noise is taken
        // to be no larger than the residuals.
        let weight = |kept: &Kept| 1.0 / (kept.sd.norm_squared() / 3.0).max(noise.value);
        let total: f64 = self.kept.iter().map(weight).sum();
        FilteredNoise {
            value: noise.value * total,
            slope: noise.slope * total,
            curvature: noise.curvature * total,
        }
    }

    /// Whether the reference's curvature is motion rather than noise, as the fit weighs it.
    pub fn shows_droop(&self) -> bool {
        let power =
            |kept: &Kept| kept.at.input.signal.curvature.norm_squared() / kept.sd.norm_squared();
        self.kept.iter().map(power).sum::<f64>() > 5.0 * self.weighted_reference_noise().curvature
    }

    /// The RMS, per axis, of something at each instant.
    pub fn rms(&self, mut of: impl FnMut(&Kept) -> Vector3<f64>) -> f64 {
        let sum: f64 = self.kept.iter().map(|kept| of(kept).norm_squared()).sum();
        (sum / (3 * self.kept.len()) as f64).sqrt()
    }
}

impl Fit<'_> {
    /// The RMS residual, with each fold predicted from the other folds alone.
    pub fn held_out_rms(&self, model: &Model, part: &Evidence) -> f64 {
        let mut slopes = model.parameters.zeros();
        part.rms(|kept| {
            Vector3::from_fn(|axis, _| {
                model.slopes(part.channel, &self.linearised_at, &kept.at, axis, &mut slopes);
                kept.at.residual[axis] - slopes.dot(&self.solution.steps_without_fold[kept.fold])
            })
        })
    }
}
