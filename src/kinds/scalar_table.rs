//! Reads a table that gives one number a row, as a wheel sensor's or a barometer's does.

use anyhow::Result;

use super::kind::Stream;
use crate::measurement::Measurement;
use crate::table::{Column, Table, TimedRows};
use crate::time::Monotonic;

/// A table that opens with this many impossible values is in another unit. Fewer may come from a
/// sensor that is still starting.
const IMPOSSIBLE_AT_START: u64 = 25;

/// Makes a row's measurement, or says why its value is impossible.
type Convert = fn(Monotonic, f64) -> Result<Measurement, String>;

pub struct ScalarCsv {
    rows: TimedRows,
    column: Column,
    convert: Convert,
    has_measured: bool,
    impossible_rows: u64,
    /// What is wrong with the first impossible row, until the user has been told.
    complaint: Option<anyhow::Error>,
}

impl ScalarCsv {
    pub fn open(table: Table, column: Column, convert: Convert) -> Box<dyn Stream> {
        let (rows, has_measured) = (TimedRows::new(table), false);
        Box::new(Self { rows, column, convert, has_measured, impossible_rows: 0, complaint: None })
    }
}

impl Stream for ScalarCsv {
    /// A row without a value is a gap. So is an impossible one among good ones, because a sensor
    /// that fails for a moment must not cost the whole run.
    fn read(&mut self) -> Result<Option<Measurement>> {
        let mut found = None;
        while found.is_none()
            && (self.has_measured || self.impossible_rows < IMPOSSIBLE_AT_START)
            && let Some(time) = self.rows.advance()?
        {
            let Some(value) = self.rows.table.number(self.column)? else { continue };
            match (self.convert)(time, value) {
                Ok(measurement) => (found, self.has_measured) = (Some(measurement), true),
                Err(cause) => {
                    if self.impossible_rows == 0 {
                        self.complaint = Some(self.rows.table.error(cause));
                    }
                    self.impossible_rows += 1;
                }
            }
        }
        match self.complaint.take() {
            Some(error) if !self.has_measured => return Err(error),
            Some(error) => tracing::warn!("{error}; such rows are left out"),
            None => {}
        }
        Ok(found)
    }
}
