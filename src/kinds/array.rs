//! The samples of a gyro-free INS's accelerometer array. Its table is `t,a1..aN`, in m/s².

use std::io::{self, Write};

use anyhow::Result;
use navd_drivers::Reading;

use super::kind::{Destination, Kind, Messages, Stream, Topic};
use crate::measurement::{ArraySample, Measurement};
use crate::ros::messages::header;
use crate::table::{Column, Table, TimedRows, write_cells};
use crate::time::Monotonic;

pub const KIND: Kind = Kind {
    plural: "samples",
    from_reading,
    topics: &[Topic {
        leaf: "forces",
        schema: "navd_msgs/Array",
        own_fields: "std_msgs/Header header\nfloat64[] force\nbool[] valid\n",
    }],
    header: |sensor| table_header(sensor.channels()),
    read_table: |table| Ok(Box::new(ArrayCsv::new(table)?)),
};

fn from_reading(reading: &Reading, time: Monotonic) -> Option<Measurement> {
    let Reading::Array(array) = reading else { return None };
    Some(Measurement::Array(ArraySample { time, forces: array.forces.clone() }))
}

pub fn record(ArraySample { time, forces }: &ArraySample, Messages { frame, send, .. }: Messages) {
    let values: Vec<f64> = forces.iter().map(|force| force.unwrap_or(0.0)).collect();
    let valid: Vec<u8> = forces.iter().map(|force| force.is_some().into()).collect();
    let message = header(*time, frame).length(values.len()).floats(&values).bytes(&valid);
    send(Destination::Topic(0), message.finish());
}

pub fn table_header(channels: usize) -> String {
    format!("t{}\n", (1..=channels).map(|it| format!(",a{it}")).collect::<String>())
}

pub fn write_row(out: &mut impl Write, t_nanos: i64, sample: &ArraySample) -> io::Result<()> {
    write_cells(out, t_nanos, &sample.forces)
}

struct ArrayCsv {
    rows: TimedRows,
    columns: Vec<Column>,
}

impl ArrayCsv {
    /// Takes the columns `a1`, `a2` and so on, up to the first number that the header lacks.
    fn new(table: Table) -> Result<Self> {
        let mut columns = Vec::from(table.columns(["a1"])?);
        while let Some([column]) = table.optional_columns([&format!("a{}", columns.len() + 1)])? {
            columns.push(column);
        }
        Ok(Self { rows: TimedRows::new(table), columns })
    }
}

impl Stream for ArrayCsv {
    /// An empty cell is a channel that gave no number.
    fn read(&mut self) -> Result<Option<Measurement>> {
        let Some(time) = self.rows.advance()? else { return Ok(None) };
        let forces = self.columns.iter().map(|&column| self.rows.table.number(column));
        Ok(Some(Measurement::Array(ArraySample { time, forces: forces.collect::<Result<_>>()? })))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Role;
    use crate::table::TableFlags;

    #[test]
    fn samples_read_back_as_they_were_written() {
        let forces = (0..11).map(|it| (it != 4).then_some(0.1 * f64::from(it))).collect();
        let sample = ArraySample { time: Monotonic(1_781_492_400_123_456_789), forces };
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(table_header(11).as_bytes()).unwrap();
        write_row(&mut file, sample.time.0, &sample).unwrap();
        let mut table = crate::import::open(file.path(), &TableFlags::default()).unwrap();
        let mut csv = table.stream_of(Role::Array).unwrap();
        let wanted = Some(Measurement::Array(sample));
        assert_eq!((csv.read().unwrap(), csv.read().unwrap()), (wanted, None));
    }
}
