//! The result of a calibration against a reference, as JSON, text and a calibration file.

use std::fmt::{self, Display, Formatter};

use nalgebra::Vector3;
use serde::Serialize;

use super::fit::{Evidence, Fit};
use super::model::Model;
use crate::calibration::file::{Calibration, Findings, Placement};
use crate::calibration::screen::{Census, Screened, Sensor};
use crate::calibration::text;
use crate::calibration::triad::{Geometry, Triad, nearest_rotation};
use crate::time::Monotonic;

/// reference time = t + `time_offset_s` + `skew_ppm` · 10⁻⁶ · (t − first t), for target time t.
/// What needs accelerometers is `None` unless both IMUs have them.
#[derive(Clone, Debug, Serialize)]
pub struct ReferenceFit {
    pub gyro: Triad,
    pub accel: Option<Triad>,
    /// From the reference to the target, in the reference's axes.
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
}

/// How one triad's fit went. Residuals are per axis, in SI units, after the low-pass.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    #[serde(flatten)]
    pub geometry: Geometry,
    /// With only the mounting and the timing allowed for.
    pub uncalibrated_rms: f64,
    /// Each stretch of the recording, against a fit that did not use it.
    pub held_out_rms: f64,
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
            let triad = part.channel.triad(solution);
            let mounting = nearest_rotation(&triad.matrix);
            Summary {
                geometry: triad.geometry(),
                uncalibrated_rms: part
                    .rms(|kept| kept.at.measured - mounting * kept.at.input.signal.value),
                held_out_rms: fit.held_out_rms(model, part),
                used_s: part.kept.len() as f64 * model.filter.step(),
                outliers_s: part.outliers as f64 * model.filter.step(),
            }
        };
        let (terms, axes) = (model.accel.as_ref().map(|&(_, terms)| terms), model.gyro.axes);
        let (first, skew) =
            (first_target_time.seconds_since(target.origin), model.skew.of(values).x);
        Self {
            gyro: model.gyro.triad(solution),
            accel: model.accel.as_ref().map(|(channel, _)| channel.triad(solution)),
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
        }
    }

    /// `sensor` is the target's configured name, if it has one.
    pub fn calibration(&self, sensor: Option<&str>) -> Calibration {
        let Self {
            time_offset_s,
            time_offset_sd_s,
            skew_ppm,
            skew_sd_ppm,
            lever_arm_m,
            lever_arm_sd_m,
            ..
        } = *self;
        let findings = Findings {
            gyro: Some(self.gyro.clone()),
            accel: self.accel.clone(),
            reference: Some(Placement {
                time_offset_s,
                time_offset_sd_s,
                skew_ppm,
                skew_sd_ppm,
                lever_arm_m,
                lever_arm_sd_m,
            }),
            undetermined: self.undetermined.clone(),
            warnings: self.warnings.clone(),
            ..Findings::default()
        };
        Calibration::new(sensor, findings)
    }

    fn verdict(&self) -> String {
        if !self.undetermined.is_empty() {
            return "Partly calibrated: what the motion did not determine is held at nominal."
                .into();
        }
        let ppm = |triad: &Triad| triad.matrix_sd.max() * 1e6;
        let accel =
            self.accel.as_ref().map(|accel| format!(", accelerometer to {:.0} ppm", ppm(accel)));
        let doubt = if self.warnings.is_empty() { "" } else { ", with warnings" };
        format!(
            "Calibrated{doubt}: gyro to {:.0} ppm{} (one sigma).",
            ppm(&self.gyro),
            accel.unwrap_or_default()
        )
    }
}

impl Display for ReferenceFit {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        writeln!(out, "{}", self.verdict())?;
        self.undetermined.iter().try_for_each(|item| writeln!(out, "  undetermined: {item}"))?;
        self.warnings.iter().try_for_each(|item| writeln!(out, "  warning: {item}"))?;
        let gyro = Some((Sensor::Gyro, "Gyro", (&self.gyro, &self.gyro_summary)));
        let accel = self.accel.as_ref().zip(self.accel_summary.as_ref());
        for (sensor, title, (triad, summary)) in
            [gyro, accel.map(|accel| (Sensor::Accel, "Accelerometer", accel))].into_iter().flatten()
        {
            writeln!(out, "\n{title}: measured = matrix · true + bias")?;
            text::triad(out, sensor, triad)?;
            let (unit, factor) = text::datasheet_unit(sensor);
            let (before, after) =
                (summary.uncalibrated_rms * factor, summary.held_out_rms * factor);
            let label = format!("residual RMS, {unit}");
            writeln!(
                out,
                "  {label:<22} {after:>10.3} on held-out data; {before:.3} uncalibrated"
            )?;
            let Summary { used_s, outliers_s, .. } = summary;
            writeln!(
                out,
                "  {:<22} {used_s:>10.1} with {outliers_s:.1} more left out as outliers",
                "data used, s"
            )?;
        }
        writeln!(out, "\nTarget against reference")?;
        if let Some((lever, sd)) = self.lever_arm_m.zip(self.lever_arm_sd_m) {
            text::row(out, "lever arm, mm", 2, lever * 1e3, Some(sd * 1e3))?;
        }
        writeln!(
            out,
            "  {:<22} {:>10.6} ± {:.6}",
            "time offset, s", self.time_offset_s, self.time_offset_sd_s
        )?;
        writeln!(
            out,
            "  {:<22} {:>10.2} ± {:.2}",
            "clock skew, ppm", self.skew_ppm, self.skew_sd_ppm
        )?;
        for (role, census) in [("reference", &self.reference), ("target", &self.target)] {
            let Census { samples, rate_hz, clipped, spikes, gaps, stray_stamps, .. } = census;
            writeln!(
                out,
                "  {role}: {samples} samples at {rate_hz:.0} Hz; {clipped} clipped, {spikes} spikes, \
                 {gaps} gaps, {stray_stamps} stray stamps"
            )?;
        }
        Ok(())
    }
}
