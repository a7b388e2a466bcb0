//! A reference calibration as people read it.

use nalgebra::Vector3;

use super::coverage::Coverage;
use super::result::ReferenceFit;
use super::trace::{Instant, Trace};
use crate::calibration::file::{Findings, Placement};
use crate::calibration::outcome::{AXES, Outcome, cells_with_sd, verdict_page};
use crate::calibration::screen::{Census, Sensor};
use crate::report::{Page, Plot, Table, with_sd};

const TIMING_STRETCHES: usize = 24;

impl Outcome for ReferenceFit {
    const TITLE: &str = "Calibration against a reference";

    fn findings(&self) -> Findings {
        let Self {
            time_offset_s,
            time_offset_sd_s,
            skew_ppm,
            skew_sd_ppm,
            lever_arm_m,
            lever_arm_sd_m,
            ..
        } = *self;
        Findings {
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
        }
    }

    fn page(&self) -> Page {
        page(self)
    }
}

fn page(fit: &ReferenceFit) -> Page {
    let mut page = verdict_page(ReferenceFit::TITLE, &fit.findings());
    let gyro = Some((&fit.gyro, &fit.gyro_summary));
    let triads = [gyro, fit.accel.as_ref().zip(fit.accel_summary.as_ref())];
    for ((triad, summary), trace) in triads.into_iter().flatten().zip(&fit.traces) {
        summary.fit.describe(&mut page, trace.sensor, triad);
        let (used_s, outliers_s) = (summary.used_s, summary.outliers_s);
        page.paragraph(format!("{used_s:.1} s used, and {outliers_s:.1} s left out as outliers."));
        trace.add_plots(&mut page);
    }
    placement(&mut page, fit);
    coverage(&mut page, fit);

    let mut census = Table::new(["", "samples", "Hz", "clipped", "spikes", "gaps", "stray stamps"]);
    for (role, counts) in [("reference", &fit.reference), ("target", &fit.target)] {
        let Census { samples, rate_hz, clipped, spikes, gaps, stray_stamps, .. } = *counts;
        let cells = [samples, rate_hz.round() as usize, clipped, spikes, gaps, stray_stamps];
        census.row(role, cells.map(|count| count.to_string()));
    }
    page.heading("Recordings").table(census);
    page
}

fn placement(page: &mut Page, fit: &ReferenceFit) {
    let mut table = Table::default();
    if let Some((lever, sd)) = fit.lever_arm_m.zip(fit.lever_arm_sd_m) {
        table.row("lever arm, mm", cells_with_sd(lever * 1e3, sd * 1e3));
    }
    table.row("time offset, s", [with_sd(fit.time_offset_s, fit.time_offset_sd_s)]);
    table.row("clock skew, ppm", [with_sd(fit.skew_ppm, fit.skew_sd_ppm)]);
    if let Some((delay, sd)) = fit.accel_delay_s.zip(fit.accel_delay_sd_s) {
        table.row("accel delay, ms", [with_sd(delay * 1e3, sd * 1e3)]);
    }
    page.heading("Target against reference").table(table);
    page.plot(misfit_against_offset(&fit.traces[0])).plot(timing_over_time(&fit.traces[0]));
}

fn misfit_against_offset(gyro: &Trace) -> Plot {
    let rms_at = |milliseconds: f64| {
        let shifted = |it: &Instant| (it.after - it.slope * milliseconds * 1e-3).norm_squared();
        let sum: f64 = gyro.instants.iter().map(shifted).sum();
        (sum / (3 * gyro.instants.len()) as f64).sqrt().to_degrees()
    };
    let shifts = (-40..=40).map(|step| f64::from(step) * 0.05);
    Plot::new("Time alignment", "change of offset, ms", "residual RMS, deg/s")
        .line("", shifts.map(|shift| (shift, rms_at(shift))))
        .note("A sharp dip at zero means that the motion pins the offset down.")
}

fn timing_over_time(gyro: &Trace) -> Plot {
    let shift = |run: &[Instant]| {
        let along: f64 = run.iter().map(|it| it.after.dot(&it.slope)).sum();
        let power: f64 = run.iter().map(|it| it.slope.norm_squared()).sum();
        (run[run.len() / 2].time, along / power * 1e6, power / run.len() as f64)
    };
    let length = gyro.instants.len().div_ceil(TIMING_STRETCHES);
    let stretches: Vec<_> = gyro.instants.chunks(length).map(shift).collect();
    // A stretch at rest says nothing about time.
    let least = 0.02 * stretches.iter().map(|it| it.2).fold(0.0, f64::max);
    let points = stretches.iter().filter(|it| it.2 > least).map(|it| (it.0, it.1));
    Plot::new("Timing left over", "time, s", "offset, µs")
        .guide("", points.clone().map(|(time, _)| (time, 0.0)))
        .dots("", points)
        .note("What each stretch would add to the fitted clock. A step is a clock that jumped.")
}

fn coverage(page: &mut Page, fit: &ReferenceFit) {
    let columns = &Coverage::COLUMNS[..fit.coverage.cells(0).len()];
    let mut table = Table::new(["axis"].iter().chain(columns).copied());
    for (axis, name) in AXES.into_iter().enumerate() {
        table
            .row(name, fit.coverage.cells(axis).iter().map(|(seconds, _)| format!("{seconds:.1}")));
    }
    page.heading("Coverage of the reference's axes, in seconds").table(table);
    for trace in &fit.traces {
        let inputs = || trace.instants.iter().map(|it| it.reference);
        page.plot(match trace.sensor {
            Sensor::Gyro => {
                let against_x =
                    |k: usize| inputs().map(move |w| (w.x.to_degrees(), w[k].to_degrees()));
                Plot::new("Rates", "x, deg/s", "y and z, deg/s")
                    .dots("y", against_x(1))
                    .dots("z", against_x(2))
                    .equal_axes()
                    .note("Both clouds should be round.")
            }
            Sensor::Accel => {
                let direction = |up: Vector3<f64>| {
                    (up.y.atan2(up.x).to_degrees(), up.z.atan2(up.xy().norm()).to_degrees())
                };
                let edge = [(-180., -90.), (180., -90.), (180., 90.), (-180., 90.), (-180., -90.)];
                Plot::new("Which way was up", "from x towards y, deg", "towards z, deg")
                    .guide("", edge)
                    .dots("", inputs().map(direction))
                    .note("The more of the frame is filled, the better scale is told from bias.")
            }
        });
    }
}
