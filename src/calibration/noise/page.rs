//! A noise analysis as people read it, in the units of datasheets.

use super::allan::confidence;
use super::result::{Channel, NoiseAnalysis};
use super::terms::{Estimate, FLICKER_FLOOR, Measured, Terms};
use crate::calibration::file::Findings;
use crate::calibration::outcome::{AXES, Outcome, Unit};
use crate::calibration::screen::Sensor;
use crate::earth::STANDARD_GRAVITY;
use crate::report::{Page, Plot, Table, rounded, with_sd};

const DEGREES: f64 = 180.0 / std::f64::consts::PI;
const MICRO_G: f64 = 1e6 / STANDARD_GRAVITY;

/// The unit of the curve, and those of the table's rows: white noise in two forms, bias instability
/// and random walk.
fn units(sensor: Sensor) -> (Unit, [Unit; 4]) {
    match sensor {
        Sensor::Gyro => (
            Unit("deg/h", DEGREES * 3600.0),
            [
                Unit("angle random walk, deg/√h", DEGREES * 60.0),
                Unit("noise density, mdeg/s/√Hz", DEGREES * 1e3),
                Unit("bias instability, deg/h", DEGREES * 3600.0),
                Unit("rate random walk, deg/h/√h", DEGREES * 3600.0 * 60.0),
            ],
        ),
        Sensor::Accel => (
            Unit("µg", MICRO_G),
            [
                Unit("velocity random walk, m/s/√h", 60.0),
                Unit("noise density, µg/√Hz", MICRO_G),
                Unit("bias instability, µg", MICRO_G),
                Unit("bias random walk, µg/√h", MICRO_G * 60.0),
            ],
        ),
    }
}

fn cell(estimate: Estimate) -> String {
    match (estimate.value.zip(estimate.sd), estimate.at_most) {
        (Some((value, sd)), _) => with_sd(value, sd),
        (None, Some(bound)) => format!("< {}", rounded(bound)),
        (None, None) => "unknown".into(),
    }
}

fn plot(title: String, Unit(unit, factor): Unit, channel: &Channel) -> Plot {
    let (curve, terms) = (&channel.curve, &channel.terms);
    let point = |it: &Measured, scale: f64| (it.tau, (it.variance * scale).sqrt() * factor);
    let sure = || curve.iter().filter(|it| it.freedom >= 3.0);
    let limit = |end: usize| sure().map(move |it| point(it, confidence(it.freedom)[end]));
    let mut plot = Plot::new(title, "averaging time, s", format!("Allan deviation, {unit}"))
        .log_log()
        .guide("95 % interval", limit(0))
        .guide("", limit(1));
    let lowest = sure().map(|it| point(it, 1.0).1).fold(f64::INFINITY, f64::min);
    for (name, estimate, power) in [
        ("white noise", terms.density, -0.5),
        ("bias instability", terms.bias_instability.times(FLICKER_FLOOR), 0.0),
        ("random walk", terms.random_walk.times(3f64.sqrt().recip()), 0.5),
    ] {
        // An absent term keeps its colour, so that every plot of the page has the same ones.
        let line =
            sure().filter_map(|it| Some((it.tau, estimate.value? * factor * it.tau.powf(power))));
        plot = plot.line(name, line.filter(|it| it.1 > 0.4 * lowest));
    }
    plot.dots("measured", sure().map(|it| point(it, 1.0)))
}

impl NoiseAnalysis {
    fn verdict(&self) -> String {
        let parts = [
            (Sensor::Gyro, self.noise.gyro, "deg/√h"),
            (Sensor::Accel, self.noise.accel, "m/s/√h"),
        ];
        let parts = parts.into_iter().filter_map(|(sensor, noise, unit)| {
            Some(format!(
                "{} {} {unit}",
                sensor.name(),
                rounded(noise?.density * units(sensor).1[0].1)
            ))
        });
        match parts.reduce(|a, b| format!("{a}, {b}")) {
            Some(parts) => format!("White noise, on the worst axis: {parts}."),
            None => "The recording does not show the sensor's noise.".into(),
        }
    }
}

impl Outcome for NoiseAnalysis {
    const TITLE: &str = "Noise at rest";

    fn findings(&self) -> Findings {
        Findings {
            noise: Some(self.noise).filter(|it| it.gyro.or(it.accel).is_some()),
            undetermined: self.undetermined.clone(),
            warnings: self.warnings.clone(),
            ..Findings::default()
        }
    }

    fn page(&self) -> Page {
        let (mut page, usage) = (Page::new(Self::TITLE, self.verdict()), &self.usage);
        page.caveats("undetermined", &self.undetermined).caveats("warning", &self.warnings);
        for (sensor, axes) in self.triads() {
            let (unit, rows) = units(sensor);
            let mut table = Table::new(["", "x", "y", "z"]);
            for (row, Unit(label, factor)) in rows.into_iter().enumerate() {
                let term =
                    |it: &Terms| [it.density, it.density, it.bias_instability, it.random_walk][row];
                table.row(label, axes.iter().map(|it| cell(term(&it.terms).times(factor))));
            }
            page.heading(sensor.title()).table(table);
            if self.taus_were_asked {
                let mut table =
                    Table::new([&*format!("Allan deviation, {}", unit.0), "x", "y", "z"]);
                for (i, tau) in self.taus_s.iter().enumerate() {
                    let cells = axes.iter().map(|it| rounded(it.deviation[i] * unit.1));
                    table.row(format!("at {} s", rounded(*tau)), cells);
                }
                page.table(table);
            }
            for (axis, channel) in AXES.into_iter().zip(axes) {
                page.plot(plot(format!("{} {axis}", sensor.title()), unit, channel));
            }
        }
        page.heading("Recording").paragraph(format!(
            "Used {:.0} s at {} Hz. Left out {:.0} s of motion. Gaps: {}, of {:.1} s in all. \
             A < marks an upper bound, at 95 %.",
            usage.used_s,
            rounded(usage.rate_hz),
            usage.motion_s,
            usage.gaps,
            usage.missing_s
        ));
        page
    }
}
