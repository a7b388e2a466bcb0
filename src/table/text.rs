//! A file as lines of text, whatever its encoding and line ends.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::progress::Watched;

/// No line may be longer, and the header must lie within this many bytes of the start.
pub const MAX_LINE_BYTES: usize = 64 * 1024;

/// A stream whose start can be looked at before it is read, even from a pipe.
pub struct Text {
    pub head: Vec<u8>,
    rest: Box<dyn Read>,
}

impl Text {
    pub fn open(path: &Path) -> io::Result<Self> {
        let raw = Self::new(Watched::new(path, File::open(path)?))?;
        let marked = Cursor::new(missing_mark(&raw.head)).chain(raw.into_reader());
        Self::new(DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(marked))
    }

    pub fn new(mut source: impl Read + 'static) -> io::Result<Self> {
        let mut head = Vec::new();
        (&mut source).take(MAX_LINE_BYTES as u64).read_to_end(&mut head)?;
        Ok(Self { head, rest: Box::new(source) })
    }

    /// The head's whole lines, numbered as `Lines` will give them.
    pub fn first_lines(&self) -> Vec<Vec<u8>> {
        let mut lines = Lines::new(Cursor::new(self.head.clone()));
        let is_whole_file = self.head.len() < MAX_LINE_BYTES;
        let mut found = Vec::new();
        while lines.advance().is_ok_and(|more| more && (lines.is_ended || is_whole_file)) {
            found.push(lines.line.clone());
        }
        found
    }

    pub fn into_reader(self) -> impl Read {
        Cursor::new(self.head).chain(self.rest)
    }
}

/// The byte-order mark that UTF-16 text needs if it was saved without one. Such text shows itself
/// by a zero in every other byte.
fn missing_mark(head: &[u8]) -> &'static [u8] {
    let start = head.first_chunk::<16>().map_or(&[][..], |start| start.as_chunks::<2>().0);
    let zeros_at = |high: usize| {
        !start.is_empty() && start.iter().all(|unit| unit[high] == 0 && unit[1 - high] != 0)
    };
    match (zeros_at(1), zeros_at(0)) {
        (true, _) => &[0xFF, 0xFE],
        (_, true) => &[0xFE, 0xFF],
        _ => &[],
    }
}

/// Text that is not UTF-8 is taken as Latin-1, which has `°`, `µ` and `²` where Windows has them.
pub fn words(bytes: &[u8]) -> String {
    str::from_utf8(bytes).map_or_else(|_| bytes.iter().map(|&it| it as char).collect(), Into::into)
}

pub struct Lines {
    source: BufReader<Box<dyn Read>>,
    after_carriage_return: bool,
    /// The current line, without its line end.
    pub line: Vec<u8>,
    /// The current line's number, counted from 1.
    pub number: u64,
    /// False if the file stops within this line.
    pub is_ended: bool,
}

impl Lines {
    pub fn new(source: impl Read + 'static) -> Self {
        Self {
            source: BufReader::with_capacity(MAX_LINE_BYTES, Box::new(source)),
            after_carriage_return: false,
            line: Vec::new(),
            number: 0,
            is_ended: false,
        }
    }

    /// Moves to the next line. Returns false at the end of the file.
    pub fn advance(&mut self) -> io::Result<bool> {
        self.line.clear();
        (self.number, self.is_ended) = (self.number + 1, false);
        while !self.is_ended {
            let buffer = self.source.fill_buf()?;
            let Some(&first) = buffer.first() else { break };
            if std::mem::take(&mut self.after_carriage_return) && first == b'\n' {
                self.source.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let length = end.unwrap_or(buffer.len());
            self.line.extend_from_slice(&buffer[..length]);
            self.after_carriage_return = buffer.get(length) == Some(&b'\r');
            self.is_ended = end.is_some();
            self.source.consume(length + usize::from(self.is_ended));
            if self.line.len() > MAX_LINE_BYTES {
                return Err(io::Error::other(format!("a line runs past {MAX_LINE_BYTES} bytes")));
            }
        }
        // A power cut can leave zeros at a file's end, and DOS programs leave a Ctrl-Z.
        while self.line.pop_if(|byte| matches!(byte, 0 | 0x1A)).is_some() {}
        Ok(self.is_ended || !self.line.is_empty())
    }
}
