//! Calibration on a rate table: the rate test and the multi-position test of Chang et al. 2008,
//! section III. The table's rates and poses are the truth in eq. 3-6.

mod locate;
mod plan;
#[cfg(test)]
mod tests;

use anyhow::{Result, ensure};
use nalgebra::Vector3;
use serde::Serialize;

use self::locate::{Mean, locate, windows};
pub use self::plan::Plan;
use self::plan::{Action, Step};
use super::file::Findings;
use super::linear::{self, LinearFit, Pairing, Summary};
use super::outcome::{AXES, Outcome, Unit, verdict_page};
use super::screen::{Sensor, screen};
use super::triad::Triad;
use crate::measurement::ImuSample;
use crate::report::{Page, Plot, Table, rounded};
use crate::sync::align::longest_step;

/// A warning is given if a fit to the other steps misses a step by this share of the largest input:
/// the table probably did not do what the plan says.
const MAX_MISS: f64 = 0.03;

#[derive(Serialize)]
pub struct TableFit {
    pub gyro: Triad,
    pub accel: Option<Triad>,
    pub undetermined: Vec<String>,
    pub warnings: Vec<String>,
    gyro_summary: Summary,
    accel_summary: Option<Summary>,
    steps: Vec<StepResult>,
    /// The mean rate over time, for the plot.
    #[serde(skip)]
    overview: Vec<(f64, Vector3<f64>)>,
}

/// One step's errors in SI units, against a fit that did not use the step.
#[derive(Serialize)]
struct StepResult {
    label: String,
    from_s: f64,
    to_s: f64,
    gyro_error: Option<Vector3<f64>>,
    accel_error: Option<Vector3<f64>>,
}

pub fn on_table(plan: &Plan, samples: &[ImuSample]) -> Result<TableFit> {
    let period = screen("recording", samples)?.gyro.period();
    let located = locate(&plan.steps, samples)?;
    let (mut rates, mut forces, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
    for (fold, (step, part)) in plan.steps.iter().zip(&located).enumerate() {
        match unusable(step, part, period) {
            Some(why) => {
                warnings.push(format!("step {} ({}) is left out: {why}", fold + 1, step.label))
            }
            None => pair_up(step, part, fold, &mut rates, &mut forces),
        }
    }
    ensure!(!rates.is_empty(), "no step is usable: {}", warnings.join("; "));
    let gyro = linear::fit(Sensor::Gyro, &rates, "table")?;
    let accel =
        (!forces.is_empty()).then(|| linear::fit(Sensor::Accel, &forces, "table")).transpose()?;

    let seconds = |sample: &ImuSample| sample.time.seconds_since(samples[0].time);
    let mut steps = Vec::new();
    for (fold, (step, part)) in plan.steps.iter().zip(located).enumerate() {
        let errors = [
            step_error(&gyro, &rates, fold),
            accel.as_ref().and_then(|fit| step_error(fit, &forces, fold)),
        ];
        if errors.iter().flatten().any(|&(_, share)| share > MAX_MISS) {
            warnings.push(format!(
                "step {} ({}) disagrees with the others: check its entry, and the sensor's range",
                fold + 1,
                step.label
            ));
        }
        let [gyro_error, accel_error] = errors.map(|error| error.map(|(mean, _)| mean));
        let (from_s, to_s) = (seconds(&part[0]), seconds(&part[part.len() - 1]));
        steps.push(StepResult { label: step.label.clone(), from_s, to_s, gyro_error, accel_error });
    }
    let unturned = gyro
        .unexcited
        .iter()
        .map(|axis| format!("gyro response about the {axis}: add rates about it"));
    let unpointed = accel.iter().flat_map(|fit| &fit.unexcited).map(|axis| {
        format!("accelerometer response, and with it the bias, along the {axis}: add poses with it up and down")
    });
    let undetermined = unturned.chain(unpointed).collect();
    let (accel, accel_summary) = accel.map(|fit| (fit.triad, fit.summary)).unzip();
    Ok(TableFit {
        gyro: gyro.triad,
        gyro_summary: gyro.summary,
        accel,
        accel_summary,
        undetermined,
        warnings,
        steps,
        overview: windows(samples).map(|it| (seconds(&it[0]), Mean::of(it).gyro)).collect(),
    })
}

fn unusable(step: &Step, part: &[ImuSample], period: f64) -> Option<&'static str> {
    let gap = |pair: &[ImuSample]| pair[1].time.seconds_since(pair[0].time) > longest_step(period);
    if part.iter().any(|sample| sample.clipped) {
        return Some("the sensor clipped");
    }
    (matches!(step.action, Action::Turn(_)) && part.windows(2).any(gap)).then_some("it has a gap")
}

fn pair_up(
    step: &Step,
    part: &[ImuSample],
    fold: usize,
    rates: &mut Vec<Pairing>,
    forces: &mut Vec<Pairing>,
) {
    let (rate, force) = match step.action {
        Action::Rate(rate) => (rate, None),
        Action::Pose(force) => (Vector3::zeros(), Some(force)),
        Action::Turn(angle) => {
            let swept = |pair: &[ImuSample]| {
                (pair[0].gyro + pair[1].gyro) / 2.0 * pair[1].time.seconds_since(pair[0].time)
            };
            let seconds = part[part.len() - 1].time.seconds_since(part[0].time);
            let measured = part.windows(2).map(swept).sum::<Vector3<f64>>() / seconds;
            return rates.push(Pairing {
                truth: angle / seconds,
                measured,
                samples: part.len(),
                fold,
            });
        }
    };
    for Mean { gyro, accel, samples } in windows(part).map(Mean::of) {
        rates.push(Pairing { truth: rate, measured: gyro, samples, fold });
        forces.extend(force.zip(accel).map(|(truth, measured)| Pairing {
            truth,
            measured,
            samples,
            fold,
        }));
    }
}

/// The mean held-out residual of a step, and its size as a share of the largest input.
fn step_error(fit: &LinearFit, pairs: &[Pairing], fold: usize) -> Option<(Vector3<f64>, f64)> {
    let own = pairs.iter().zip(&fit.held_out).filter(|(pair, _)| pair.fold == fold);
    let samples: usize = own.clone().map(|(pair, _)| pair.samples).sum();
    let mean =
        own.map(|(pair, left)| left * pair.samples as f64).sum::<Vector3<f64>>() / samples as f64;
    let largest = pairs.iter().map(|pair| pair.truth.norm()).fold(0.5, f64::max);
    (samples > 0).then(|| (mean, mean.norm() / largest))
}

impl Outcome for TableFit {
    const TITLE: &str = "Calibration on a rate table";

    fn findings(&self) -> Findings {
        Findings {
            gyro: Some(self.gyro.clone()),
            accel: self.accel.clone(),
            undetermined: self.undetermined.clone(),
            warnings: self.warnings.clone(),
            ..Findings::default()
        }
    }

    fn page(&self) -> Page {
        let mut page = verdict_page(Self::TITLE, &self.findings());
        self.gyro_summary.describe(&mut page, Sensor::Gyro, &self.gyro);
        if let Some((triad, summary)) = self.accel.as_ref().zip(self.accel_summary.as_ref()) {
            summary.describe(&mut page, Sensor::Accel, triad);
        }
        let rates = (0..3).fold(Plot::new("Recording", "time, s", "deg/s"), |plot, k| {
            plot.line(
                AXES[k],
                self.overview.iter().map(|(time, rate)| (*time, rate[k].to_degrees())),
            )
        });
        page.heading("Steps, each against a fit without it").plot(rates);
        let error = |step: &StepResult, sensor: Sensor| {
            let error = if sensor == Sensor::Gyro { step.gyro_error } else { step.accel_error };
            error.map(|error| error * sensor.unit().1)
        };
        for sensor in
            [Some(Sensor::Gyro), self.accel.as_ref().map(|_| Sensor::Accel)].into_iter().flatten()
        {
            let Unit(unit, _) = sensor.unit();
            let plot = Plot::new(format!("{} error", sensor.title()), "step", unit);
            page.plot((0..3).fold(plot, |plot, k| {
                let numbered = (1u32..).zip(&self.steps);
                plot.dots(
                    AXES[k],
                    numbered.filter_map(|(n, step)| Some((f64::from(n), error(step, sensor)?[k]))),
                )
            }));
        }
        let mut table = Table::new(["step", "from, s", "to, s", "gyro, deg/s", "accel, mg"]);
        for (number, step) in (1..).zip(&self.steps) {
            let size = |sensor| error(step, sensor).map_or("-".into(), |it| rounded(it.norm()));
            let [from, to] = [step.from_s, step.to_s].map(|seconds| format!("{seconds:.1}"));
            table.row(
                format!("{number}: {}", step.label),
                [from, to, size(Sensor::Gyro), size(Sensor::Accel)],
            );
        }
        page.table(table);
        page
    }
}
