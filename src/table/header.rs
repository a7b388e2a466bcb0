//! Finds the separator, the header and the first rows among a file's first lines.

use super::cells::{Cells, SEPARATORS, comment, holds_cells};
use super::clock::{date, time_of_day};
use super::names::{Meaning, key, meaning};
use super::number::is_number;
use super::text::words;
use crate::calibration::median;

/// This many rows are sampled to find a file's decimal mark, time unit and usual interval.
const SAMPLE_ROWS: usize = 200;

pub struct Column {
    /// The heading as the file has it.
    pub label: String,
    pub meaning: Option<Meaning>,
}

impl Column {
    pub fn new(label: &str) -> Self {
        Self { label: label.to_owned(), meaning: meaning(label) }
    }
}

pub struct Header {
    pub separator: u8,
    /// Empty if the file has no header.
    pub columns: Vec<Column>,
    /// The text above the header.
    pub preamble: String,
    /// The header's line and the line of units. They are skipped if they recur, as in files that
    /// were concatenated.
    pub own_lines: Vec<Vec<u8>>,
    pub lines_before_rows: usize,
    pub sample: Vec<Vec<String>>,
}

fn is_value(cell: &str) -> bool {
    is_number(cell) || date(cell).is_some() || time_of_day(cell).is_some()
}

/// By how many a line's numbers and times outnumber its other cells. `None` if the line cannot be a
/// row.
fn lead_of_values(cells: &[String]) -> Option<usize> {
    let values = cells.iter().filter(|cell| is_value(cell)).count();
    let others = cells.iter().filter(|cell| !cell.is_empty()).count() - values;
    values.checked_sub(others).filter(|_| values > 1)
}

impl Header {
    /// Takes for the header the line that names the most columns that navd knows, or else the line
    /// above the rows.
    pub fn find(lines: &[Vec<u8>]) -> Option<Self> {
        let mut splitters = SEPARATORS.map(Cells::new);
        let (mut best, mut most, mut first_row) = (None, 2, None);
        for (index, line) in lines.iter().enumerate() {
            let separator = holds_cells(line).then(|| separator_of_row(&mut splitters, line));
            if let Some(separator) = separator.flatten() {
                first_row.get_or_insert((index, separator));
                if best.is_some() || first_row.is_some_and(|(it, _)| index > it + SAMPLE_ROWS) {
                    break;
                }
                continue;
            }
            for cells in splitters.iter_mut().rev() {
                let columns = columns_of(cells, line);
                let known = Vec::from_iter(columns.iter().filter_map(|it| it.meaning.as_ref()));
                let has_own_time = columns.iter().any(|it| it.label.eq_ignore_ascii_case("t"));
                let score = known.len() + usize::from(has_own_time && columns.len() > 1);
                if score >= most {
                    (best, most) = (Some((index, cells.separator, columns)), score);
                }
            }
        }
        if let Some((index, separator, columns)) = best {
            return Some(Self::at(lines, index, separator, columns));
        }
        let (row, separator) = first_row?;
        let mut cells = Cells::new(separator);
        let width = cells.texts(&lines[row]).iter().rposition(|it| !it.is_empty())? + 1;
        let mut above = (0..row).rev().map(|index| (index, columns_of(&mut cells, &lines[index])));
        // RTKLIB has a single heading over the two columns of the week and its seconds.
        let span = |column: &Column| if column.label == "GPST" { 2 } else { 1 };
        Some(match above.find(|(_, columns)| columns.iter().map(span).sum::<usize>() >= width) {
            Some((index, columns)) => Self::at(lines, index, separator, columns),
            None => Self::with_rows_from(lines, row, separator, Vec::new()),
        })
    }

    fn at(lines: &[Vec<u8>], index: usize, separator: u8, mut columns: Vec<Column>) -> Self {
        let mut own = vec![index];
        let is_blank = |line: &[u8]| !holds_cells(comment(line).unwrap_or(line));
        if let Some(next) = (index + 1..lines.len()).find(|&it| !is_blank(&lines[it])) {
            let line = &lines[next];
            let cells = Cells::new(separator).texts(comment(line).unwrap_or(line));
            if take_units(&mut columns, &cells) {
                own.push(next);
            }
        }
        Self {
            preamble: words(&lines[..index].join(&b'\n')),
            own_lines: own.iter().map(|&it| lines[it].clone()).collect(),
            ..Self::with_rows_from(lines, own[own.len() - 1] + 1, separator, columns)
        }
    }

    fn with_rows_from(lines: &[Vec<u8>], row: usize, separator: u8, columns: Vec<Column>) -> Self {
        let mut cells = Cells::new(separator);
        let rows = lines[row..].iter().filter(|line| holds_cells(line)).map(|it| cells.texts(it));
        let sample =
            rows.filter(|row| row.iter().any(|it| is_value(it))).take(SAMPLE_ROWS).collect();
        let (preamble, own_lines) = Default::default();
        Self { separator, columns, preamble, own_lines, lines_before_rows: row, sample }
    }

    /// The column with this label, whatever its case and punctuation.
    pub fn position(&self, label: &str) -> Option<usize> {
        self.columns.iter().position(|column| key(&column.label) == key(label))
    }

    /// A column's cells in the first rows, where it has any.
    pub fn cells(&self, column: usize) -> impl Iterator<Item = &str> {
        let cells = self.sample.iter().filter_map(move |row| row.get(column));
        cells.map(String::as_str).filter(|cell| !cell.is_empty())
    }

    pub fn numbers(&self, column: usize) -> Vec<f64> {
        let numbers = self.cells(column).filter_map(|cell| cell.replace(',', ".").parse().ok());
        numbers.filter(|number: &f64| number.is_finite()).collect()
    }

    /// The median change from row to row.
    pub fn usual_step(&self, column: usize) -> Option<f64> {
        let numbers = self.numbers(column);
        (numbers.len() > 1).then(|| median(numbers.windows(2).map(|pair| pair[1] - pair[0])))
    }
}

fn separator_of_row(splitters: &mut [Cells], line: &[u8]) -> Option<u8> {
    let leads =
        splitters.iter_mut().map(|it| Some((lead_of_values(&it.texts(line))?, it.separator)));
    leads.flatten().rev().max_by_key(|(lead, _)| *lead).map(|(_, separator)| separator)
}

fn columns_of(cells: &mut Cells, line: &[u8]) -> Vec<Column> {
    let mut columns = Vec::<Column>::new();
    for label in cells.texts(comment(line).unwrap_or(line)) {
        // Even where spaces separate the cells, `Gyro X` is one heading.
        let last = columns.last_mut().filter(|it| cells.separator == b' ' && it.meaning.is_none());
        match last.map(|last| (Column::new(&format!("{} {label}", last.label)), last)) {
            Some((joined, last)) if joined.meaning.is_some() && meaning(&label).is_none() => {
                *last = joined;
            }
            _ => columns.push(Column::new(&label)),
        }
    }
    while columns.pop_if(|column| column.label.is_empty()).is_some() {}
    columns
}

/// If the cells are a row of units, gives those to the columns and returns true.
fn take_units(columns: &mut [Column], cells: &[String]) -> bool {
    let is_unit = |(column, cell): (&Column, &String)| {
        column.meaning.as_ref().is_some_and(|it| it.quantity.unit(cell).is_some())
    };
    if cells.iter().any(|cell| is_value(cell)) || !columns.iter().zip(cells).any(is_unit) {
        return false;
    }
    for (column, cell) in columns.iter_mut().zip(cells).filter(|(_, cell)| !key(cell).is_empty()) {
        if let Some(meaning) = &mut column.meaning {
            meaning.stated = Some(cell.clone());
        }
    }
    true
}
