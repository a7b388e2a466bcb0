//! Writes a row of measurements as CSV, with no digit lost.

use std::io::{self, Write};

use nalgebra::Vector3;

use crate::time::NANOS_PER_SECOND;

pub fn axes(vector: Option<Vector3<f64>>) -> [Option<f64>; 3] {
    [0, 1, 2].map(|axis| vector.map(|vector| vector[axis]))
}

pub fn write_cells<'a>(
    out: &mut impl Write,
    t_nanos: i64,
    cells: impl IntoIterator<Item = &'a Option<f64>>,
) -> io::Result<()> {
    let (whole, part) = ((t_nanos / NANOS_PER_SECOND).abs(), (t_nanos % NANOS_PER_SECOND).abs());
    write!(out, "{}{whole}.{part:09}", if t_nanos < 0 { "-" } else { "" })?;
    for cell in cells {
        match cell {
            Some(value) => write!(out, ",{value}")?,
            None => out.write_all(b",")?,
        }
    }
    writeln!(out)
}
