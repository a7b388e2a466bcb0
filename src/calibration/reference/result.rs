//! The result of a calibration against a reference, as JSON, text and a calibration file.

use nalgebra::Vector3;
use serde::Serialize;

use super::coverage::Coverage;
use super::fit::{Evidence, Fit, Kept};
use super::model::Model;
use super::trace::{Instant, Trace};
use crate::calibration::linear;
use crate::calibration::screen::{Census, Screened};
use crate::calibration::triad::{Triad, nearest_rotation};
use crate::time::Monotonic;

/// reference time = t + `time_offset_s` + `skew_ppm` · 10⁻⁶ · (t − first t), for target time t.
/// What needs accelerometers is `None` unless both IMUs have them.
#[derive(Clone, Debug, Serialize)]
pub struct ReferenceFit {
    pub gyro: Triad,
    pub accel: Option<Triad>,
    /// The lever arm from the reference to the target, in the reference's axes.
    pub lever_arm_m: Option<Vector3<f64>>,
    pub lever_arm_sd_m: Option<Vector3<f64>>,
    pub time_offset_s: f64,
    pub time_offset_sd_s: f64,
    pub skew_ppm: f64,
    pub skew_sd_ppm: f64,
    /// How much later than its gyro the target's accelerometer responds, against the reference.
    pub accel_delay_s: Option<f64>,
    pub accel_delay_sd_s: Option<f64>,
    pub undetermined: Vec<String>,
    pub warnings: Vec<String>,
    pub gyro_summary: Summary,
    pub accel_summary: Option<Summary>,
    pub reference: Census,
    pub target: Census,
    pub coverage: Coverage,
    /// The gyro's trace, and then the accelerometer's.
    #[serde(skip)]
    pub traces: Vec<Trace>,
}

/// How one triad's fit went. Residuals are per axis, in SI units, after the low-pass.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    #[serde(flatten)]
    pub fit: linear::Summary,
    pub used_s: f64,
    pub outliers_s: f64,
}

impl ReferenceFit {
    pub(super) fn new(
        model: &Model,
        fit: &Fit,
        reference: &Screened,
        target: &Screened,
        first_target_time: Monotonic,
    ) -> Self {
        let (solution, values) = (&fit.solution, &fit.solution.values);
        let summary = |part: &Evidence| {
            let triad = model.triad(part.channel, solution);
            let mounting = nearest_rotation(&triad.matrix);
            let fit = linear::Summary {
                geometry: triad.geometry(),
                uncalibrated_rms: part
                    .rms(|kept| kept.at.measured - mounting * kept.at.input.signal.value),
                held_out_rms: fit.held_out_rms(model, part),
            };
            Summary {
                fit,
                used_s: part.kept.len() as f64 * model.filter.step(),
                outliers_s: part.outliers as f64 * model.filter.step(),
            }
        };
        let (terms, axes) = (model.accel.as_ref().map(|&(_, terms)| terms), model.gyro.matrix.axes);
        let (first, skew) =
            (first_target_time.seconds_since(target.origin), model.skew.of(values).x);
        Self {
            gyro: model.triad(&model.gyro, solution),
            accel: model.accel.as_ref().map(|(channel, _)| model.triad(channel, solution)),
            lever_arm_m: terms.map(|terms| axes * terms.lever.of(values)),
            lever_arm_sd_m: terms.map(|terms| {
                Vector3::from_fn(|i, _| {
                    solution.sd_of_sum((0..3).map(|k| (terms.lever.element(k), axes[(i, k)])))
                })
            }),
            time_offset_s: reference.origin.seconds_since(target.origin)
                + model.offset.of(values).x
                + skew * first,
            time_offset_sd_s: solution.sd_of_sum([(model.offset, 1.0), (model.skew, first)]),
            skew_ppm: skew * 1e6,
            skew_sd_ppm: solution.sd(model.skew).x * 1e6,
            accel_delay_s: terms.map(|terms| terms.delay.of(values).x),
            accel_delay_sd_s: terms.map(|terms| solution.sd(terms.delay).x),
            undetermined: Vec::new(),
            warnings: Vec::new(),
            gyro_summary: summary(&fit.evidence[0]),
            accel_summary: fit.evidence.get(1).map(summary),
            reference: reference.census.clone(),
            target: target.census.clone(),
            coverage: Coverage::default(),
            traces: fit.evidence.iter().map(|part| trace(model, fit, part)).collect(),
        }
    }
}

fn trace(model: &Model, fit: &Fit, part: &Evidence) -> Trace {
    let back = nearest_rotation(&part.channel.matrix.of(&fit.solution.values)).inverse();
    let instants = part.kept.iter().map(|Kept { at, .. }| Instant {
        time: at.input.time,
        reference: at.input.signal.value,
        slope: at.felt_slope,
        speed: model.rate_at(at.input).norm(),
        before: back * at.measured - at.input.signal.value,
        after: back * at.residual,
    });
    Trace { sensor: part.channel.sensor, instants: instants.collect() }
}
