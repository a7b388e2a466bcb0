//! A text table, such as CSV. Its columns may be those of any kind of measurement, or of a pose.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::input::{Format, Input};
use super::pose_table::PoseCsv;
use super::recording::{LoggedSensor, Poses, Recording, all_imu_samples};
use crate::config::Role;
use crate::kinds::{self, Stream};
use crate::measurement::ImuSample;
use crate::session::imu_samples::ImuChoice;
use crate::table::Table;

pub const FORMAT: Format = Format {
    recognises: |_| Ok(true),
    open: |input| table(input).map(recording),
    is_log: false,
    offers_replay: false,
};

pub fn table(mut input: Input) -> Result<Table> {
    let text = input.take_text()?;
    Table::new(&input.path, text, &input.hints)
}

pub fn recording(table: Table) -> Box<dyn Recording> {
    Box::new(TextTable { path: table.path().to_owned(), table: Some(table) })
}

struct TextTable {
    path: PathBuf,
    /// The one stream takes this, because it may be a pipe that cannot be read again.
    table: Option<Table>,
}

impl TextTable {
    fn take(&mut self) -> Result<Table> {
        self.table.take().with_context(|| format!("{} has been read already", self.path.display()))
    }
}

impl Recording for TextTable {
    fn path(&self) -> &Path {
        &self.path
    }

    fn sensors(&self) -> &[LoggedSensor] {
        &[]
    }

    fn stream(&mut self, _: usize, role: Role) -> Result<Box<dyn Stream>> {
        (kinds::of(role).read_table)(self.take()?)
    }

    fn poses(&mut self) -> Result<Box<dyn Poses>> {
        Ok(Box::new(PoseCsv::new(self.take()?)?))
    }

    fn undated_start_ns(&self) -> Option<i64> {
        self.table.as_ref()?.undated_start_ns()
    }

    fn follow_time_scale(&mut self, other: &Path, other_start_ns: i64) {
        self.table.iter_mut().for_each(|table| table.follow_time_scale(other, other_start_ns));
    }

    fn read_imus(&mut self, _: &[ImuChoice]) -> Result<Vec<Vec<ImuSample>>> {
        let samples = all_imu_samples(&mut *self.stream(0, Role::Target)?)?;
        ensure!(!samples.is_empty(), "{}: no samples below the header", self.path.display());
        Ok(vec![samples])
    }
}
