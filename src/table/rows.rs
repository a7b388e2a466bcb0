//! Reads a table's rows in time order, and checks that their values are physically possible.

use anyhow::Result;
use nalgebra::Vector3;

use super::reader::{Column, Table};
use crate::earth::Geodetic;
use crate::time::Monotonic;

/// No inertial sensor reads this much in any unit; squares of larger values could overflow.
const MAX_READING: f64 = 1e7;

/// A table whose rows move forwards in time.
pub struct TimedRows {
    pub table: Table,
    latest: Option<Monotonic>,
    repeats: u64,
}

impl TimedRows {
    pub fn new(table: Table) -> Self {
        Self { table, latest: None, repeats: 0 }
    }

    /// Moves to the next row with a new time. A row that repeats a time is passed over.
    pub fn advance(&mut self) -> Result<Option<Monotonic>> {
        while let Some(time) = self.table.advance()? {
            match self.latest.replace(time) {
                Some(latest) if time < latest => {
                    let step = latest.seconds_since(time);
                    let cause =
                        format!("t goes back by {step:.6} s; sort the rows, or unwrap the counter");
                    return Err(self.table.error(cause));
                }
                Some(latest) if time == latest => self.repeats += 1,
                _ => return Ok(Some(time)),
            }
        }
        if let repeats @ 1.. = std::mem::take(&mut self.repeats) {
            let path = self.table.path().display();
            tracing::warn!("{path}: left out {repeats} row(s) with the time of the row before");
        }
        Ok(None)
    }

    pub fn single(&self, column: Option<[Column; 1]>) -> Result<Option<f64>> {
        Ok(self.table.numbers(column)?.map(|[value]| value))
    }

    pub fn on_earth(&self, [lat_deg, lon_deg]: [f64; 2], height: Option<f64>) -> Result<Geodetic> {
        let height = height.unwrap_or(0.0);
        if lat_deg.abs() > 90.0 || lon_deg.abs() > 360.0 || height.abs() > 1e6 {
            let cause = format!("{lat_deg}, {lon_deg} at {height} m is not on Earth");
            return Err(self.table.error(format!("{cause}; use decimal degrees, latitude first")));
        }
        Ok(Geodetic::from_degrees(lat_deg, lon_deg, height))
    }

    pub fn vector(&self, columns: Option<[Column; 3]>) -> Result<Option<Vector3<f64>>> {
        match self.table.numbers(columns)?.map(Vector3::from) {
            Some(vector) if vector.amax() > MAX_READING => {
                Err(self.table.error(format!("{:e} is beyond any sensor's range", vector.amax())))
            }
            vector => Ok(vector),
        }
    }
}
