//! Reads a table's times and numbers a row at a time.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};

use super::cells::{self, Cells, MAX_COLUMNS, SEPARATORS, Unsplit};
use super::flags::Hints;
use super::header::Header;
use super::layout::{self, Layout};
use super::names::Spelling;
use super::text::{Lines, MAX_LINE_BYTES, Text, words};
use super::time_scale::{FirstDate, TimeScale};
use super::units::{self, Unit};
use super::{clock, number};
use crate::time::Monotonic;

/// Where one of navd's columns is in a file, and in what unit.
#[derive(Clone, Copy)]
pub struct Column {
    index: usize,
    unit: Unit,
}

/// A table with a time column, read a row at a time.
pub struct Table {
    path: PathBuf,
    lines: Lines,
    cells: Cells,
    layout: Layout,
    header_lines: Vec<Vec<u8>>,
    scale: TimeScale,
    /// The latest row's time, on the file's own scale.
    latest_ns: Option<i64>,
    /// The seconds that the row's increments are summed over.
    interval_s: Option<f64>,
}

impl Table {
    pub fn new(path: &Path, text: Text, hints: &Hints) -> Result<Self> {
        let name = path.display().to_string();
        let cannot_read = || format!("cannot read {name}");
        let first_lines = text.first_lines();
        let Some(mut header) = Header::find(&first_lines).filter(|_| !is_binary(&first_lines))
        else {
            bail!("{name}: {}", why_no_table(&text.head, &first_lines));
        };
        let layout = Layout::new(&mut header, hints).with_context(|| name.clone())?;
        layout.notes.iter().for_each(|note| tracing::warn!("{name}: {note}"));
        let mut lines = Lines::new(text.into_reader());
        for _ in 0..header.lines_before_rows {
            lines.advance().with_context(cannot_read)?;
        }
        Ok(Self {
            path: path.to_owned(),
            lines,
            cells: Cells::new(header.separator),
            layout,
            header_lines: header.own_lines,
            scale: hints.time_scale.unwrap_or_default(),
            latest_ns: None,
            interval_s: None,
        })
    }

    /// The first row's time as the file has it, in nanoseconds.
    pub fn first_ns(&self) -> Option<i64> {
        self.layout.first_ns
    }

    /// The first row's time in nanoseconds, if it is a plain count and not a date.
    pub fn undated_start_ns(&self) -> Option<i64> {
        self.first_ns().filter(|_| self.layout.first_date.is_none())
    }

    /// Takes the rows' plain counts as UTC dates, so that they can be put on another time scale.
    pub fn treat_times_as_utc(&mut self) {
        self.layout.first_date = self.first_ns().map(|nanos| FirstDate { nanos, is_gps: false });
    }

    /// Puts this table's dates on a GPS time scale, if the file `other` starts near them on one.
    pub fn follow_time_scale(&mut self, other: &Path, other_start_ns: i64) {
        let date = self.layout.first_date;
        if let Some((scale, name)) = date.and_then(|date| date.gps_scale_near(other_start_ns)) {
            let path = other.display();
            tracing::warn!("{path}: its times are taken as {name}; --time-scale sets another");
            self.scale = scale;
        }
    }

    /// Whether a column has this meaning, under any spelling.
    pub fn has(&self, name: &str) -> bool {
        self.layout.columns.iter().filter_map(|it| it.meaning.as_ref()).any(|it| it.name == name)
    }

    /// Finds columns that belong together: all of them, or none. If they cannot be used, that is an
    /// error only under navd's own names. Under other names it is a warning, as the file may have
    /// them for another purpose.
    pub fn optional_columns<const N: usize>(
        &self,
        names: [&str; N],
    ) -> Result<Option<[Column; N]>> {
        let meanings = self.layout.columns.iter().filter_map(|it| it.meaning.as_ref());
        let plainest = meanings.filter(|it| names.contains(&&*it.name)).map(|it| it.spelling).min();
        match plainest.map(|spelling| (spelling, self.columns(names))) {
            Some((Spelling::Usual | Spelling::Indirect, Err(error))) => {
                tracing::warn!("{error:#}; going on without {}", names.join(","));
                Ok(None)
            }
            found => found.map(|(_, columns)| columns).transpose(),
        }
    }

    pub fn columns<const N: usize>(&self, names: [&str; N]) -> Result<[Column; N]> {
        let all = &self.layout.columns;
        let find = |name| {
            let (index, meaning) = layout::find(all, name)?.ok_or_else(|| {
                let (missing, names) = (layout::missing(all, name), names.join(","));
                anyhow!("{missing}; it needs {names}, which --columns can name")
            })?;
            let unit = meaning.unit().map_err(|cause| anyhow!("`{}` {cause}", all[index].label))?;
            anyhow::Ok(Column { index, unit })
        };
        let mut columns = [Column { index: 0, unit: units::times(1.0) }; N];
        for (column, name) in columns.iter_mut().zip(names) {
            *column = find(name).with_context(|| self.path.display().to_string())?;
        }
        Ok(columns)
    }

    /// Moves to the next row, and gives its time.
    pub fn advance(&mut self) -> Result<Option<Monotonic>> {
        loop {
            if !self.lines.advance().map_err(|error| self.error(error))? {
                return Ok(None);
            }
            let line = &self.lines.line;
            let unmarked = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
            if cells::holds_cells(unmarked) && !self.header_lines.iter().any(|it| it == unmarked) {
                break;
            }
        }
        let split = self.cells.split(&self.lines.line);
        if !self.lines.is_ended && split != Err(Unsplit::TooMany) && self.is_cut_short() {
            tracing::warn!("{}", self.error("the last line is cut short, and is left out"));
            return Ok(None);
        }
        split.map_err(|cause| self.error(cause))?;
        let (cells, expected) = (self.cells.len(), self.layout.columns.len());
        if cells < expected || cells > expected && !self.ends_after(expected) {
            return Err(self.error(format!("{cells} cells, but the header names {expected}")));
        }
        self.time().map(Some)
    }

    /// Whether the first `count` cells are followed by nothing but empty cells and a comment.
    fn ends_after(&self, count: usize) -> bool {
        let mut beyond = self.cells.iter().skip(count).take_while(|it| !it.starts_with(b"#"));
        self.cells.get(count - 1).contains(&b'#') || beyond.all(<[u8]>::is_empty)
    }

    fn time(&mut self) -> Result<Monotonic> {
        let Layout { clock, first_date, usual_interval_s, columns, .. } = &self.layout;
        let read = clock.read(|column| self.cells.get(column));
        let nanos =
            read.map_err(|it| self.error(format!("{} {it}", columns[clock.column].label)))?;
        let nanos = clock.unwrapped(nanos, self.latest_ns);
        let step = self.latest_ns.replace(nanos).map(|it| nanos.saturating_sub(it) as f64 * 1e-9);
        // After a lost row, an increment still spans one interval.
        self.interval_s = usual_interval_s
            .filter(|&usual| usual > 0.0)
            .map(|usual| step.filter(|step| (step / usual - 1.0).abs() < 0.5).unwrap_or(usual));
        let shift = first_date.map_or(0, |date| date.on(self.scale).saturating_sub(date.nanos));
        Ok(Monotonic(nanos.saturating_add(shift)))
    }

    /// Whether a last line that has no line end was cut off. Many whole files lack that line end
    /// too, so the cells must show it.
    fn is_cut_short(&self) -> bool {
        let Layout { columns, clock, last_decimals, .. } = &self.layout;
        let last = columns.len() - 1;
        let cell = self.cells.get(last);
        let is_broken = match &columns[last].meaning {
            _ if last == clock.column => clock.read(|column| self.cells.get(column)).is_err(),
            Some(meaning) if meaning.name != "date" => {
                cell == b"-" || clock.mark.number(cell).is_err()
            }
            _ => false,
        };
        let has_fewer_decimals =
            self.cells.len() == last + 1 && number::decimals(cell) < *last_decimals;
        self.cells.len() <= last || is_broken || has_fewer_decimals
    }

    /// A cell's value in navd's unit. `None` for an empty cell or NaN.
    pub fn number(&self, Column { index, unit }: Column) -> Result<Option<f64>> {
        let cell = self.cells.get(index);
        let fault = |cause: &dyn Display| {
            let label = &self.layout.columns[index].label;
            self.error(format!("{label} is {:?}, {cause}", clock::shown(&words(cell))))
        };
        let Some(number) = self.layout.clock.mark.number(cell).map_err(|it| fault(&it))? else {
            return Ok(None);
        };
        let per_second = match self.interval_s {
            _ if !unit.is_increment => 1.0,
            Some(interval) => 1.0 / interval,
            None => return Err(fault(&"an increment, but the rows have no usual interval")),
        };
        let scaled = number * unit.scale * per_second;
        match if unit.offset == 0.0 { scaled } else { scaled + unit.offset } {
            value if value.is_finite() => Ok(Some(value)),
            _ => Err(fault(&"which is too large")),
        }
    }

    /// `None` if the columns are absent or any of their cells is empty.
    pub fn numbers<const N: usize>(
        &self,
        columns: Option<[Column; N]>,
    ) -> Result<Option<[f64; N]>> {
        let Some(columns) = columns else { return Ok(None) };
        let mut values = [0.0; N];
        for (value, column) in values.iter_mut().zip(columns) {
            let Some(number) = self.number(column)? else { return Ok(None) };
            *value = number;
        }
        Ok(Some(values))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// An error that names the file and the current line.
    pub fn error(&self, cause: impl Display) -> anyhow::Error {
        anyhow!("{} line {}: {cause}", self.path.display(), self.lines.number)
    }
}

fn is_binary(lines: &[Vec<u8>]) -> bool {
    lines.first().is_some_and(|line| line.contains(&0))
}

fn why_no_table(head: &[u8], lines: &[Vec<u8>]) -> String {
    let is_wide = |line: &Vec<u8>| {
        SEPARATORS.iter().any(|&it| memchr::memchr_iter(it, line).count() >= MAX_COLUMNS)
    };
    if head.trim_ascii().is_empty() {
        "the file is empty".into()
    } else if head.starts_with(b"PK\x03\x04") {
        "this is a workbook or an archive; save it as CSV".into()
    } else if head.starts_with(&[0x1F, 0x8B]) {
        "this is compressed; unpack it first".into()
    } else if head.contains(&0) {
        "this is not a text file, nor a log of NMEA or UBX".into()
    } else if lines.is_empty() {
        format!("a line runs past {MAX_LINE_BYTES} bytes")
    } else if lines.iter().any(is_wide) {
        Unsplit::TooMany.to_string()
    } else {
        format!(
            "no header with a column `t`, and no rows of numbers, in the first {MAX_LINE_BYTES} bytes"
        )
    }
}
