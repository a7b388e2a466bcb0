//! Splits a line into cells.

use csv_core::ReadRecordResult;

use super::text::words;

pub const MAX_COLUMNS: usize = 4096;
/// The separators, the preferred first. A space stands for any run of blanks.
pub const SEPARATORS: [u8; 5] = *b",;\t| ";
/// Spreadsheets write each of these after a `#`, so a row that starts with one must not be taken
/// for a comment.
const SPREADSHEET_ERRORS: [&str; 7] = ["VALUE!", "N/A", "REF!", "DIV/0!", "NAME?", "NUM!", "NULL!"];

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Unsplit {
    #[error("a quote that was opened here runs over rows; close it")]
    OpenQuote,
    #[error("more than {MAX_COLUMNS} columns")]
    TooMany,
}

pub struct Cells {
    pub separator: u8,
    parser: csv_core::Reader,
    /// The line as the parser takes it.
    input: Vec<u8>,
    bytes: Vec<u8>,
    ends: Vec<usize>,
    count: usize,
}

impl Cells {
    pub fn new(separator: u8) -> Self {
        let delimiter = if separator == b' ' { b'\t' } else { separator };
        let parser = csv_core::ReaderBuilder::new().delimiter(delimiter).build();
        let ends = vec![0; MAX_COLUMNS + 1];
        Self { separator, parser, input: Vec::new(), bytes: Vec::new(), ends, count: 0 }
    }

    pub fn split(&mut self, line: &[u8]) -> Result<(), Unsplit> {
        self.count = 0;
        self.input.clear();
        if line.trim_ascii().is_empty() {
            return Ok(());
        } else if self.separator == b' ' {
            blanks_to_tabs(line, &mut self.input);
        } else {
            self.input.extend_from_slice(line);
        }
        self.input.push(b'\n');
        self.bytes.resize(self.bytes.len().max(self.input.len() + 1), 0);
        let (result, _, _, count) =
            self.parser.read_record(&self.input, &mut self.bytes, &mut self.ends);
        if result == ReadRecordResult::Record && count <= MAX_COLUMNS {
            self.count = count;
            return Ok(());
        }
        self.parser.reset();
        Err(if count > MAX_COLUMNS { Unsplit::TooMany } else { Unsplit::OpenQuote })
    }

    /// The cells of a line, or none if it cannot be split.
    pub fn texts(&mut self, line: &[u8]) -> Vec<String> {
        let _ = self.split(line);
        self.iter().map(words).collect()
    }

    pub fn len(&self) -> usize {
        self.count
    }

    /// A cell without the blanks or quotes around it. It is empty if the line has no such cell.
    pub fn get(&self, index: usize) -> &[u8] {
        if index >= self.count {
            return &[];
        }
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        match self.bytes[start..self.ends[index]].trim_ascii() {
            [b'"', inside @ .., b'"'] | [b'\'', inside @ .., b'\''] => inside,
            cell => cell,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.count).map(|index| self.get(index))
    }
}

/// Turns the blanks between cells into tabs. A blank does not separate cells if it is within quotes
/// or brackets, before a unit, or between a date and its time.
fn blanks_to_tabs(line: &[u8], out: &mut Vec<u8>) {
    let (mut previous, mut is_open, mut start): (&[u8], _, _) = (&[], false, 0);
    for word in line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()) {
        let is_date = matches!(previous, [_, _, _, _, b'-' | b'/', _, _, b'-' | b'/', _, _]);
        let is_unit =
            matches!(word[0], b'(' | b'[') && !matches!(out.get(start), Some(b'(' | b'['));
        if is_open || is_unit && !out.is_empty() || is_date && word.contains(&b':') {
            out.push(b' ');
        } else if !out.is_empty() {
            out.push(b'\t');
            start = out.len();
        }
        out.extend_from_slice(word);
        let is_quoted = out[start] == b'"';
        for byte in word {
            match byte {
                b'"' if is_quoted => is_open = !is_open,
                b'(' | b'[' if !is_quoted => is_open = true,
                b')' | b']' if !is_quoted => is_open = false,
                _ => {}
            }
        }
        previous = word;
    }
}

/// The text of a comment line.
pub fn comment(line: &[u8]) -> Option<&[u8]> {
    match line.trim_ascii_start() {
        [b'#', text @ ..]
            if SPREADSHEET_ERRORS.iter().any(|it| text.starts_with(it.as_bytes())) =>
        {
            None
        }
        [b'#' | b'%', text @ ..] | [b'/', b'/', text @ ..] => Some(text),
        _ => None,
    }
}

/// Whether the line is something other than blank, a comment, or a ruled line such as `-----`.
pub fn holds_cells(line: &[u8]) -> bool {
    comment(line).is_none() && !line.iter().all(|byte| b" \t,;|\"-=+:_*`".contains(byte))
}
