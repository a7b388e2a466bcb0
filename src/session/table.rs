//! The one reader of numeric tables. It streams, and finds the encoding, separator and header itself.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use csv::ByteRecord;
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::progress::Watched;
use crate::time::{Monotonic, NANOS_PER_SECOND};

/// The header must lie within this many bytes of the start, and no line may be longer.
const MAX_LINE_BYTES: usize = 64 * 1024;
/// About 285 years: more would overflow integer nanoseconds.
const MAX_SECONDS: f64 = 9e9;

/// A table with a time column `t`, read a row at a time.
pub struct Table {
    path: PathBuf,
    reader: csv::Reader<Lines>,
    names: Vec<String>,
    time_column: usize,
    lines_before_header: u64,
    decimal_comma: bool,
    row: ByteRecord,
}

impl Table {
    pub fn open(path: &Path) -> Result<Self> {
        let cannot_read = || format!("cannot read {}", path.display());
        let file = Watched::new(path, File::open(path).with_context(cannot_read)?);
        let decoded =
            DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(file);
        let mut text = Lines::new(decoded);
        let mut head = Vec::new();
        (&mut text).take(MAX_LINE_BYTES as u64).read_to_end(&mut head).with_context(cannot_read)?;
        let Some(header) = find_header(&head) else {
            bail!("{}: {}", path.display(), why_no_header(&head));
        };
        let rest = Cursor::new(head.split_off(header.end)).chain(text);
        let reader = csv::ReaderBuilder::new()
            .delimiter(header.separator)
            .has_headers(false)
            .flexible(true)
            .comment(Some(b'#'))
            .from_reader(Lines::new(rest));
        Ok(Self {
            path: path.to_owned(),
            reader,
            names: header.names,
            time_column: header.time_column,
            lines_before_header: header.index as u64,
            decimal_comma: header.separator != b',',
            row: ByteRecord::new(),
        })
    }

    /// The positions of columns that belong together: all of them, or none.
    pub fn optional_columns<const N: usize>(&self, names: [&str; N]) -> Result<Option<[usize; N]>> {
        if names.iter().any(|name| self.names.iter().any(|found| found == name)) {
            return self.columns(names).map(Some);
        }
        Ok(None)
    }

    pub fn columns<const N: usize>(&self, names: [&str; N]) -> Result<[usize; N]> {
        let mut columns = [0; N];
        for (column, name) in columns.iter_mut().zip(names) {
            let mut found = (0..self.names.len()).filter(|&index| self.names[index] == name);
            let (path, header) = (self.path.display(), self.names.join(","));
            *column = found.next().ok_or_else(|| {
                anyhow!(
                    "{path}: no column `{name}` in the header `{header}`; it needs {}",
                    names.join(",")
                )
            })?;
            if found.next().is_some() {
                bail!("{path}: the column `{name}` appears twice; remove or rename one");
            }
        }
        Ok(columns)
    }

    /// Moves to the next row that holds anything; false at the end.
    pub fn advance(&mut self) -> Result<bool> {
        loop {
            let more = self.reader.read_byte_record(&mut self.row);
            if !more.map_err(|error| self.error(error))? {
                return Ok(false);
            }
            if memchr::memchr(b'\n', self.row.as_slice()).is_some() {
                let lines = self.row.as_slice().iter().filter(|&&byte| byte == b'\n').count();
                return Err(self.error(format!(
                    "a quote that was opened {lines} line(s) earlier runs over rows; close it"
                )));
            }
            if self.row.iter().all(|cell| cell.trim_ascii().is_empty()) {
                continue;
            }
            let (cells, expected) = (self.row.len(), self.names.len());
            if cells < expected && self.reader.get_ref().ended_in_mid_line {
                tracing::warn!("{}", self.error("the last line is cut short, and is left out"));
                return Ok(false);
            }
            if cells < expected
                || self.row.iter().skip(expected).any(|cell| !cell.trim_ascii().is_empty())
            {
                return Err(self.error(format!("{cells} cells, but the header names {expected}")));
            }
            return Ok(true);
        }
    }

    pub fn time(&self) -> Result<Monotonic> {
        if let Some(exact) =
            exact_nanos(self.row[self.time_column].trim_ascii(), self.decimal_comma)
        {
            return Ok(Monotonic(exact));
        }
        match self.number(self.time_column)? {
            Some(seconds) if seconds.abs() < MAX_SECONDS => Ok(Monotonic::from_seconds(seconds)),
            Some(large) => Err(self.error(format!("t is {large:e}; it must be in seconds"))),
            None => Err(self.error("t is empty")),
        }
    }

    /// `None` for an empty cell or NaN.
    pub fn number(&self, column: usize) -> Result<Option<f64>> {
        let cell = self.row[column].trim_ascii();
        if cell.is_empty() {
            return Ok(None);
        }
        let value = fast_float2::parse(cell).ok().or_else(|| {
            let text = str::from_utf8(cell).ok().filter(|_| self.decimal_comma)?;
            text.replace(',', ".").parse::<f64>().ok()
        });
        match value {
            Some(value) if value.is_nan() => Ok(None),
            Some(value) if value.is_finite() => Ok(Some(value)),
            _ => {
                let shown: String = String::from_utf8_lossy(cell).chars().take(40).collect();
                Err(self
                    .error(format!("{} is {shown:?}, which is not a number", self.names[column])))
            }
        }
    }

    /// `None` if the columns are absent or any of their cells is empty.
    pub fn numbers<const N: usize>(&self, columns: Option<[usize; N]>) -> Result<Option<[f64; N]>> {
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
    pub fn error(&self, cause: impl std::fmt::Display) -> anyhow::Error {
        // The reader has passed the row's line end, unless the file lacks one there.
        let unended = u64::from(self.reader.get_ref().ended_in_mid_line);
        let line = self.lines_before_header + self.reader.position().line() + unended;
        anyhow!("{} line {line}: {cause}", self.path.display())
    }
}

struct Header {
    index: usize,
    end: usize,
    separator: u8,
    names: Vec<String>,
    time_column: usize,
}

/// The first line with a cell `t` among others, under any separator.
fn find_header(head: &[u8]) -> Option<Header> {
    let mut end = 0;
    head.split_inclusive(|&byte| byte == b'\n').enumerate().find_map(|(index, line)| {
        end += line.len();
        let line = String::from_utf8_lossy(line);
        [b',', b';', b'\t'].into_iter().find_map(|separator| {
            let mut cells = csv::ReaderBuilder::new()
                .delimiter(separator)
                .has_headers(false)
                .from_reader(line.trim_start_matches('#').as_bytes());
            let record = cells.records().next()?.ok()?;
            let mut names: Vec<_> = record.iter().map(|name| name.trim().to_lowercase()).collect();
            while names.pop_if(|name| name.is_empty()).is_some() {}
            let time_column = names.iter().position(|name| name == "t")?;
            (names.len() > 1).then_some(Header { index, end, separator, names, time_column })
        })
    })
}

fn why_no_header(head: &[u8]) -> &'static str {
    if head.trim_ascii().is_empty() {
        "the file is empty"
    } else if head.starts_with(mcap::MAGIC) {
        "this is a session, not a CSV file; give it without a flag"
    } else if head.contains(&0) {
        "this is not a text file (UTF-16 needs its byte-order mark)"
    } else {
        "no header line with a column `t` (seconds), separated by commas, semicolons or tabs"
    }
}

/// Plain decimal seconds, without the rounding that a float would bring to a UTC time.
fn exact_nanos(cell: &[u8], decimal_comma: bool) -> Option<i64> {
    let point = cell.iter().position(|&byte| byte == b'.' || (decimal_comma && byte == b','))?;
    let (whole, fraction) = (&cell[..point], &cell[point + 1..]);
    let digits = |text: &[u8]| {
        text.iter().try_fold(0i64, |sum, byte| {
            sum.checked_mul(10)?.checked_add(i64::from((*byte as char).to_digit(10)?))
        })
    };
    let padding = 10i64.pow(9u32.checked_sub(u32::try_from(fraction.len()).ok()?)?);
    let nanos =
        digits(whole)?.checked_mul(NANOS_PER_SECOND)?.checked_add(digits(fraction)? * padding)?;
    (!whole.is_empty()).then_some(nanos)
}

/// Text with every kind of line end turned into `\n`, and a limit on the length of a line.
struct Lines {
    source: Box<dyn Read>,
    line_length: usize,
    after_carriage_return: bool,
    ended_in_mid_line: bool,
}

impl Lines {
    fn new(source: impl Read + 'static) -> Self {
        Self {
            source: Box::new(source),
            line_length: 0,
            after_carriage_return: false,
            ended_in_mid_line: false,
        }
    }

    /// Returns how many bytes are left.
    fn replace_returns(&mut self, bytes: &mut [u8]) -> usize {
        let mut kept = 0;
        for index in 0..bytes.len() {
            let byte = bytes[index];
            let follows_return = std::mem::replace(&mut self.after_carriage_return, byte == b'\r');
            if byte != b'\n' || !follows_return {
                bytes[kept] = if byte == b'\r' { b'\n' } else { byte };
                kept += 1;
            }
        }
        kept
    }
}

impl Read for Lines {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.source.read(buffer)?;
            if count == 0 {
                self.ended_in_mid_line = self.line_length > 0;
                return Ok(0);
            }
            let plain =
                !self.after_carriage_return && memchr::memchr(b'\r', &buffer[..count]).is_none();
            let kept = if plain { count } else { self.replace_returns(&mut buffer[..count]) };
            let last_end = memchr::memrchr(b'\n', &buffer[..kept]);
            self.line_length = last_end.map_or(self.line_length + kept, |end| kept - end - 1);
            if self.line_length > MAX_LINE_BYTES {
                let cause = format!("a line runs past {MAX_LINE_BYTES} bytes");
                return Err(io::Error::other(cause));
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<Vec<(i64, Option<f64>)>> {
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("table.csv");
        std::fs::write(&path, bytes)?;
        let (mut table, mut rows) = (Table::open(&path)?, Vec::new());
        let [column] = table.columns(["gx"])?;
        while table.advance()? {
            rows.push((table.time()?.0, table.number(column)?));
        }
        Ok(rows)
    }

    #[test]
    fn a_table_reads_alike_however_it_was_saved() {
        let clean = "t,gx\n1781492400.123456789,-1.5\n1781492401,\n";
        let utf16: Vec<u8> = "\u{feff}"
            .encode_utf16()
            .chain(clean.encode_utf16())
            .flat_map(u16::to_le_bytes)
            .collect();
        let forms = [
            clean.to_owned(),
            format!("\u{feff}{}", clean.replace('\n', "\r\n")),
            clean.replace('\n', "\r"),
            clean.replace(',', "\t"),
            clean.replace(',', ";").replace('.', ","),
            format!(
                "A 5\" title\n\n# {}",
                clean.replace("t,gx", " T , \"GX\"").replace(" \"", "\"")
            ),
            clean.replace("5\n", "5\n,\n\n# a 5\" comment\n"),
            format!("{clean}17814"),
        ];
        let wanted = [(1_781_492_400_123_456_789, Some(-1.5)), (1_781_492_401_000_000_000, None)];
        for bytes in forms.iter().map(String::as_bytes).chain([&utf16[..]]) {
            assert_eq!(read(bytes).unwrap(), wanted, "{}", String::from_utf8_lossy(bytes));
        }
    }

    #[test]
    fn an_error_names_the_line_and_the_cause() {
        let endless = format!("t,gx\n0,{}", "1".repeat(200_000));
        let cases = [
            ("", "is empty"),
            ("time,gx\n0,1\n", "no header line with a column `t`"),
            ("t,gy\n0,1\n", "no column `gx`"),
            ("t,gx,gx\n0,1,2\n", "appears twice"),
            ("title\nt,gx\n0,1\n\n1,one\n2,2\n", "line 5: gx is \"one\""),
            ("t,gx\r\n0,1\r\n1,inf", "line 3: gx is \"inf\""),
            ("t,gx\n0,1,5\n", "line 2: 3 cells"),
            ("t,gx\n1781492400123456789,1\n", "must be in seconds"),
            ("t,gx,note\n0,1,\"open\n1,2,x\n", "a quote that was opened"),
            (&endless, "runs past"),
        ];
        for (text, wanted) in cases {
            let cause = format!("{:#}", read(text.as_bytes()).unwrap_err());
            assert!(cause.contains("table.csv") && cause.contains(wanted), "{cause}");
        }
    }
}
