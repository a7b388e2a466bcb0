//! Calibration results as text.

use std::fmt::{self, Formatter};

use nalgebra::Vector3;

use super::screen::Sensor;
use super::triad::Triad;
use crate::earth::STANDARD_GRAVITY;

/// The unit that datasheets use, and how many of it make the SI one.
pub fn datasheet_unit(sensor: Sensor) -> (&'static str, f64) {
    match sensor {
        Sensor::Gyro => ("deg/s", 1f64.to_degrees()),
        Sensor::Accel => ("mg", 1e3 / STANDARD_GRAVITY),
    }
}

/// A labelled line of three values, and of their sigmas if given.
pub fn row(
    out: &mut Formatter,
    label: &str,
    decimals: usize,
    values: Vector3<f64>,
    sigmas: Option<Vector3<f64>>,
) -> fmt::Result {
    write!(out, "  {label:<22}")?;
    values.iter().try_for_each(|value| write!(out, " {value:>10.decimals$}"))?;
    if let Some(sigmas) = sigmas {
        write!(out, "  ±")?;
        sigmas.iter().try_for_each(|sd| write!(out, " {sd:>8.decimals$}"))?;
    }
    writeln!(out)
}

pub fn triad(out: &mut Formatter, sensor: Sensor, triad: &Triad) -> fmt::Result {
    for (i, label) in ["matrix", "", ""].into_iter().enumerate() {
        row(
            out,
            label,
            6,
            triad.matrix.row(i).transpose(),
            Some(triad.matrix_sd.row(i).transpose()),
        )?;
    }
    let (unit, factor) = datasheet_unit(sensor);
    let decimals = if sensor == Sensor::Gyro { 4 } else { 2 };
    row(
        out,
        &format!("bias, {unit}"),
        decimals,
        triad.bias * factor,
        Some(triad.bias_sd * factor),
    )?;
    let geometry = triad.geometry();
    row(out, "mounting rotation, deg", 3, geometry.mounting_deg, None)?;
    row(out, "scale error, %", 4, geometry.scale_error_ppm * 1e-4, None)?;
    row(out, "non-orthogonality, deg", 3, geometry.non_orthogonality_deg, None)
}
