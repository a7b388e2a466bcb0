//! An array's samples as CSV: `t,a1..aN`, in m/s².

use std::io::{self, Write};

use anyhow::Result;

use super::csv_input::TimedRows;
use super::measurement_csv::write_row;
use super::table::{Column, Table};
use crate::measurement::ArraySample;

pub struct ArrayCsv {
    rows: TimedRows,
    columns: Vec<Column>,
}

impl ArrayCsv {
    /// The channels run from `a1` to the last before a number is lacking.
    pub fn new(table: Table) -> Result<Self> {
        let mut columns = Vec::from(table.columns(["a1"])?);
        while let Some([column]) = table.optional_columns([&format!("a{}", columns.len() + 1)])? {
            columns.push(column);
        }
        Ok(Self { rows: TimedRows::new(table), columns })
    }

    pub fn channels(&self) -> usize {
        self.columns.len()
    }

    /// The next sample. An empty cell is a channel that gave no number.
    pub fn read(&mut self) -> Result<Option<ArraySample>> {
        let Some(time) = self.rows.advance()? else { return Ok(None) };
        let forces = self.columns.iter().map(|&column| self.rows.table.number(column));
        Ok(Some(ArraySample { time, forces: forces.collect::<Result<_>>()? }))
    }
}

pub fn write_header(out: &mut impl Write, channels: usize) -> io::Result<()> {
    writeln!(out, "t{}", (1..=channels).map(|it| format!(",a{it}")).collect::<String>())
}

pub fn write_sample(out: &mut impl Write, t_nanos: i64, sample: &ArraySample) -> io::Result<()> {
    write_row(out, t_nanos, &sample.forces)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::session::table::TableFlags;
    use crate::time::Monotonic;

    #[test]
    fn samples_read_back_as_they_were_written() {
        let forces = (0..11).map(|it| (it != 4).then_some(0.1 * f64::from(it))).collect();
        let sample = ArraySample { time: Monotonic(1_781_492_400_123_456_789), forces };
        let mut file = tempfile::NamedTempFile::new().unwrap();
        write_header(&mut file, 11).unwrap();
        write_sample(&mut file, sample.time.0, &sample).unwrap();
        let mut csv = ArrayCsv::new(TableFlags::default().open(file.path()).unwrap()).unwrap();
        assert_eq!((csv.read().unwrap(), csv.read().unwrap()), (Some(sample), None));
    }
}
