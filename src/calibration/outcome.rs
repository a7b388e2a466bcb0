//! What every method hands to `navctl`.

use nalgebra::Vector3;
use serde::Serialize;

use super::file::Findings;
use super::screen::Sensor;
use super::triad::Triad;
use crate::earth::STANDARD_GRAVITY;
use crate::report::{Page, Table, rounded, with_sd};

pub const AXES: [&str; 3] = ["x", "y", "z"];

/// A calibration method's result. Its serialised form is the command's JSON.
pub trait Outcome: Serialize {
    /// The report's title.
    const TITLE: &str;

    /// What goes into the calibration file.
    fn findings(&self) -> Findings;

    fn page(&self) -> Page;
}

/// The unit that datasheets use, and how many of it make the SI one.
#[derive(Clone, Copy)]
pub struct Unit(pub &'static str, pub f64);

impl Sensor {
    pub fn unit(self) -> Unit {
        match self {
            Self::Gyro => Unit("deg/s", 1f64.to_degrees()),
            Self::Accel => Unit("mg", 1e3 / STANDARD_GRAVITY),
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Gyro => "Gyro",
            Self::Accel => "Accelerometer",
        }
    }
}

/// A page that opens with the verdict on these findings.
pub fn verdict_page(title: &str, findings: &Findings) -> Page {
    let triads = [
        ("gyro", &findings.gyro),
        ("accelerometer", &findings.accel),
        ("magnetometer", &findings.mag),
    ];
    let sigmas = triads.into_iter().filter_map(|(name, triad)| {
        Some(format!("{name} to {:.0} ppm", triad.as_ref()?.matrix_sd.max() * 1e6))
    });
    let sigmas = sigmas.collect::<Vec<_>>().join(", ");
    let verdict = match (&findings.undetermined[..], &findings.warnings[..]) {
        ([], []) => format!("Calibrated: {sigmas} (one sigma)."),
        ([], _) => format!("Calibrated, with warnings: {sigmas} (one sigma)."),
        _ => "Partly calibrated: what the motion did not determine is held at nominal.".into(),
    };
    let mut page = Page::new(title, verdict);
    page.caveats("undetermined", &findings.undetermined).caveats("warning", &findings.warnings);
    page
}

pub fn cells_with_sd(values: Vector3<f64>, sigmas: Vector3<f64>) -> [String; 3] {
    [0, 1, 2].map(|axis| with_sd(values[axis], sigmas[axis]))
}

/// Adds a section with the triad's matrix, and the same as people read it.
pub fn describe_triad(page: &mut Page, title: &str, Unit(unit, factor): Unit, triad: &Triad) {
    let mut matrix = Table::new(["matrix", "true x", "true y", "true z"]);
    for (i, axis) in AXES.into_iter().enumerate() {
        let cell = |j| format!("{:.6} ±{:.6}", triad.matrix[(i, j)], triad.matrix_sd[(i, j)]);
        matrix.row(format!("measured {axis}"), [0, 1, 2].map(cell));
    }
    let mut table = Table::new(["", "x", "y", "z"]);
    let mut estimate = |label: String, scale: f64, values: Vector3<f64>, sigmas: Vector3<f64>| {
        table.row(label, cells_with_sd(values * scale, sigmas * scale));
    };
    estimate(format!("bias, {unit}"), factor, triad.bias, triad.bias_sd);
    let g = STANDARD_GRAVITY;
    if let Some(term) = &triad.force {
        for (j, axis) in AXES.into_iter().enumerate() {
            let [values, sigmas] = [term.matrix, term.matrix_sd].map(|it| it.column(j).into());
            estimate(format!("{unit} per g on {axis}"), factor * g, values, sigmas);
        }
        estimate(format!("{unit} per g²"), factor * g * g, term.anisoelastic, term.anisoelastic_sd);
    }
    if let Some(term) = &triad.square {
        estimate(format!("{unit} per g²"), factor * g * g, term.factor, term.factor_sd);
    }
    if let Some(term) = &triad.temperature {
        estimate(format!("{unit} per °C"), factor, term.bias_per_c, term.bias_per_c_sd);
    }
    let geometry = triad.geometry();
    for (label, values) in [
        ("mounting rotation, deg", geometry.mounting_deg),
        ("scale error, %", geometry.scale_error_ppm * 1e-4),
        ("non-orthogonality, deg", geometry.non_orthogonality_deg),
    ] {
        table.row(label, values.iter().map(|value| format!("{value:.3}")));
    }
    page.heading(format!("{title}: measured = matrix · true + bias")).table(matrix).table(table);
    if let Some(term) = &triad.temperature {
        let ([low, high], at) = (term.range_c, term.reference_c);
        page.paragraph(format!(
            "The bias is at {at:.1} °C, and followed from {low:.1} to {high:.1} °C."
        ));
    }
}

/// How well a fit predicts data that it did not use, beside the error without it.
pub fn residual_sentence(Unit(unit, factor): Unit, held_out: f64, uncalibrated: f64) -> String {
    let [after, before] = [held_out, uncalibrated].map(|rms| rounded(rms * factor));
    format!("Residual: {after} {unit} RMS on held-out data; {before} uncalibrated.")
}
