//! The result of a calibration from poses, as JSON, a page and a calibration file.

use nalgebra::Vector3;
use serde::Serialize;

use super::fit::Fit;
use super::model::Kind;
use super::stillness::{InertialSample, Recording};
use crate::calibration::directions::SphereCoverage;
use crate::calibration::ellipsoid::unit;
use crate::calibration::file::Findings;
use crate::calibration::outcome::{Outcome, Unit, describe_triad, residual_sentence, verdict_page};
use crate::calibration::screen::Sensor;
use crate::calibration::triad::Triad;
use crate::report::{Page, Plot};

/// Each pose covers the directions within this many degrees, so that twenty well-spread poses cover
/// the sphere.
const REACH_DEG: f64 = 35.0;
const DEGREES: Unit = Unit("deg", 180.0 / std::f64::consts::PI);

#[derive(Clone, Debug, Serialize)]
pub struct PosesFit {
    pub gyro: Triad,
    pub accel: Triad,
    pub undetermined: Vec<String>,
    pub warnings: Vec<String>,
    pub gravity: f64,
    pub gravity_assumed: bool,
    /// The poses, whose errors are those of gravity's strength, in m/s².
    pub poses: Tally,
    /// The turns, whose errors are those of gravity's direction afterwards, in radians.
    pub turns: Tally,
    pub clipped_turns: usize,
    pub turns_with_gaps: usize,
    pub coverage: SphereCoverage,
    /// The direction of up, in the sensor's axes, in each pose that was used.
    #[serde(skip)]
    pub ups: Vec<Vector3<f64>>,
    #[serde(skip)]
    plots: Vec<Plot>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Tally {
    pub found: usize,
    pub used: usize,
    pub outliers: usize,
    pub uncalibrated_rms: Option<f64>,
    /// The RMS of each error against a fit that did not use it.
    pub held_out_rms: Option<f64>,
}

impl Tally {
    fn new(fit: &Fit, kind: Kind, found: usize) -> Self {
        let (used, outliers): (Vec<_>, Vec<_>) =
            fit.checks.iter().filter(|it| it.kind == kind).partition(|it| it.used);
        let (before, after): (Vec<_>, Vec<_>) =
            used.iter().map(|it| (it.uncalibrated, it.held_out)).unzip();
        let rms = |errors: Vec<f64>| {
            let squares = errors.iter().map(|error| error * error).reduce(|a, b| a + b)?;
            Some((squares / errors.len() as f64).sqrt())
        };
        Self {
            found,
            used: used.len(),
            outliers: outliers.len(),
            uncalibrated_rms: rms(before),
            held_out_rms: rms(after),
        }
    }

    fn sentence(&self, unit: Unit) -> String {
        let both = self.held_out_rms.zip(self.uncalibrated_rms);
        both.map(|(after, before)| residual_sentence(unit, after, before)).unwrap_or_default()
    }
}

impl PosesFit {
    pub(super) fn new(recording: &Recording, fit: &Fit, gravity_assumed: bool) -> Self {
        let [gyro, accel] = fit.model.triads(&fit.solution);
        let used = fit.checks.iter().filter(|it| it.kind == Kind::Strength && it.used);
        let ups: Vec<_> =
            used.map(|it| unit(recording.poses[it.pose].force.value - accel.bias)).collect();
        let coverage = SphereCoverage::of(&ups, REACH_DEG);
        let mut plots = vec![recording_plot(recording), coverage.plot("up, in each pose", &ups)];
        plots.extend(error_plots(fit, Kind::Strength, "Error in |g|", Sensor::Accel.unit()));
        plots.extend(error_plots(fit, Kind::Turn, "Turn error", DEGREES));
        Self {
            gyro,
            accel,
            undetermined: Vec::new(),
            warnings: Vec::new(),
            gravity: fit.model.nominal.gravity,
            gravity_assumed,
            poses: Tally::new(fit, Kind::Strength, recording.poses.len()),
            turns: Tally::new(fit, Kind::Turn, recording.poses.len() - 1),
            clipped_turns: recording.clipped_turns,
            turns_with_gaps: recording.turns_with_gaps,
            coverage,
            ups,
            plots,
        }
    }
}

fn recording_plot(recording: &Recording) -> Plot {
    let readings = &recording.readings;
    let point = |it: &InertialSample, axis: usize| (it.t, it.force[axis]);
    let mut plot = Plot::new("The recording", "time, s", "specific force, m/s²");
    for (axis, name) in ["x", "y", "z"].into_iter().enumerate() {
        plot = plot.line(name, readings.iter().map(|it| point(it, axis)));
    }
    let top = 1.1 * readings.iter().map(|it| it.force.max()).fold(0.0, f64::max);
    let bars = recording.poses.iter().flat_map(|pose| {
        let [start, end] = [pose.span.start, pose.span.end - 1].map(|i| readings[i].t);
        [(start, top), (end, top), (end, f64::NAN)]
    });
    plot.line("still", bars).note("The bars at the top mark the poses that were found.")
}

fn error_plots(fit: &Fit, kind: Kind, title: &str, Unit(unit, factor): Unit) -> [Plot; 2] {
    let checks =
        |used: bool| fit.checks.iter().filter(move |it| it.kind == kind && it.used == used);
    let before = |used| checks(used).map(|it| ((it.pose + 1) as f64, it.uncalibrated * factor));
    let after = || checks(true).map(|it| ((it.pose + 1) as f64, it.held_out * factor));
    let mut both = Plot::new(format!("{title}, before and after"), "pose", unit)
        .dots("calibrated", after())
        .dots("uncalibrated", before(true));
    if checks(false).next().is_some() {
        both = both.dots("left out", before(false));
    }
    let close = Plot::new(format!("{title}, after"), "pose", unit).dots("calibrated", after());
    [both, close.note("Each against a fit that did not use it. A trend means drift.")]
}

impl Outcome for PosesFit {
    const TITLE: &str = "Calibration from still poses";

    fn findings(&self) -> Findings {
        Findings {
            gyro: Some(self.gyro.clone()),
            accel: Some(self.accel.clone()),
            undetermined: self.undetermined.clone(),
            warnings: self.warnings.clone(),
            ..Findings::default()
        }
    }

    fn page(&self) -> Page {
        let (mut page, poses, turns) =
            (verdict_page(Self::TITLE, &self.findings()), &self.poses, &self.turns);
        describe_triad(&mut page, Sensor::Accel.title(), Sensor::Accel.unit(), &self.accel);
        page.paragraph(poses.sentence(Sensor::Accel.unit()));
        page.paragraph(if self.gravity_assumed {
            format!(
                "Gravity is assumed to be {} m/s². It is 9.780 at the equator and 9.832 at the \
                 poles, so all three scales may be up to 2700 ppm off, beyond their sigmas. \
                 Give --gravity to remove that.",
                self.gravity
            )
        } else {
            format!(
                "Gravity is {} m/s²; each 0.001 of error in that costs 102 ppm of scale.",
                self.gravity
            )
        });
        describe_triad(&mut page, Sensor::Gyro.title(), Sensor::Gyro.unit(), &self.gyro);
        page.paragraph(turns.sentence(DEGREES)).heading("Poses and turns");
        page.paragraph(format!(
            "Used {} of {} poses, and {} of {} turns ({} clipped or stuck, {} with gaps, {} outliers).",
            poses.used, poses.found, turns.used, turns.found, self.clipped_turns, self.turns_with_gaps, turns.outliers
        ));
        page.paragraph(format!(
            "The poses cover {:.0} % of the sphere. The best one to add has the {} up.",
            self.coverage.share * 100.0,
            self.coverage.emptiest_name()
        ));
        for plot in &self.plots {
            page.plot(plot.clone());
        }
        page
    }
}
