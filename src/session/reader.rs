//! Reads a session's messages, whether the file is whole, unfinished or damaged.
//!
//! It looks for chunks by their signature and trusts each only after its checksum, so no wrong
//! length or missing index can cost more than the chunk that it is in.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use mcap::records::{Record, op};
use mcap::sans_io::{LinearReadEvent, LinearReader, LinearReaderOptions};

use super::format::{Message, SETUP_CHANNEL, StoredSetup};
use crate::progress::Progress;
use crate::time::Monotonic;

/// The compression field of a chunk's header, by which chunks are found.
const SIGNATURE: &[u8] = b"\x03\0\0\0lz4";
/// The bytes from a chunk's opcode to that field.
const SIGNATURE_OFFSET: usize = 37;
const RECORD_HEADER_BYTES: usize = 9;
const CHUNK_HEADER_BYTES: usize = SIGNATURE_OFFSET + SIGNATURE.len() + 8;
/// A longer chunk is taken for damage, so that a corrupt length cannot exhaust memory.
const MAX_CHUNK_BYTES: usize = 16 << 20;
const READ_BYTES: u64 = 256 * 1024;
/// The offset of the library field in the file's header record, and how navd's value there begins.
const LIBRARY: (usize, &[u8]) = (29, b"navd ");

pub struct SessionReader {
    path: PathBuf,
    file: File,
    buffer: Vec<u8>,
    cursor: usize,
    progress: Progress,
    /// The file has its footer, so its writer closed it cleanly.
    pub finished: bool,
    /// The file is still growing, so a chunk that runs past its end is waited for.
    pub following: bool,
    pub damaged_chunks: u64,
    pub bytes: u64,
}

impl SessionReader {
    /// Opens a session, and returns it with the first setup in it that can be read.
    pub fn open(path: &Path) -> Result<(Self, StoredSetup)> {
        let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
        let mut reader = Self {
            path: path.to_owned(),
            progress: Progress::of_file(path, &file),
            file,
            buffer: Vec::new(),
            cursor: 0,
            finished: false,
            following: false,
            damaged_chunks: 0,
            bytes: 0,
        };
        let setup = reader.find_setup().with_context(|| path.display().to_string())?;
        Ok((reader, setup))
    }

    /// The messages of the next undamaged chunk, or `None` at the end.
    pub fn next_chunk(&mut self) -> Result<Option<Vec<Message>>> {
        self.scan().with_context(|| format!("cannot read {}", self.path.display()))
    }

    /// The session's length. It reads only the first and the last chunks, so it is quick however
    /// long the file is.
    pub fn duration_s(mut self) -> Result<Option<f64>> {
        let first = self.next_chunk()?.and_then(|messages| Some(messages.first()?.time));
        let (mut last, mut tail) = (None, READ_BYTES);
        while last.is_none() && tail / 4 < self.bytes.max(READ_BYTES) {
            self.seek(self.bytes.saturating_sub(tail))?;
            while let Some(messages) = self.next_chunk()? {
                last = messages.last().map(|message| message.time).or(last);
            }
            tail *= 4;
        }
        Ok(first.zip(last).map(|(first, last)| last.seconds_since(first)))
    }

    fn seek(&mut self, offset: u64) -> Result<()> {
        self.file.seek(SeekFrom::Start(offset))?;
        (self.buffer, self.cursor, self.damaged_chunks) = (Vec::new(), 0, 0);
        Ok(())
    }

    fn find_setup(&mut self) -> Result<StoredSetup> {
        let metadata = self.file.metadata()?;
        ensure!(
            metadata.is_file(),
            "this is not a file; `navctl sessions list` shows the sessions in a folder"
        );
        self.bytes = metadata.len();
        ensure!(self.bytes > 0, "the file is empty");
        let mut tail = [0; mcap::MAGIC.len()];
        let tail_at = self.bytes.checked_sub(tail.len() as u64).filter(|&offset| offset > 0);
        self.finished = tail_at.is_some_and(|at| self.file.read_exact_at(&mut tail, at).is_ok())
            && tail == mcap::MAGIC;

        self.have(LIBRARY.0 + LIBRARY.1.len())?;
        let agrees = |offset: usize, wanted: &[u8]| {
            self.buffer.iter().skip(offset).zip(wanted).all(|(a, b)| a == b)
        };
        let (is_mcap, by_navd) = (agrees(0, mcap::MAGIC), agrees(LIBRARY.0, LIBRARY.1));
        ensure!(is_mcap || self.finished, "this is not a session: it is not an MCAP file");
        ensure!(by_navd || !is_mcap, "this MCAP file was not written by navd");
        while let Some(messages) = self.scan()? {
            if let Some(message) = messages.iter().find(|message| message.channel == SETUP_CHANNEL)
            {
                self.seek(0)?;
                return StoredSetup::decode(&message.data);
            }
        }
        bail!(
            "the session is cut short or damaged before its first data, so there is nothing to read"
        )
    }

    fn scan(&mut self) -> Result<Option<Vec<Message>>> {
        while self.have(CHUNK_HEADER_BYTES)? {
            let Some(length) = chunk_length(&self.buffer[self.cursor..]) else {
                self.cursor += 1;
                continue;
            };
            // A chunk that runs past the end of the file was still being written, and does not
            // count as damaged.
            if self.have(length)? {
                if let Some(messages) = unpack(&self.buffer[self.cursor..][..length]) {
                    self.cursor += length;
                    return Ok(Some(messages));
                }
                self.damaged_chunks += 1;
            } else if self.following {
                break;
            }
            self.cursor += 1;
        }
        Ok(None)
    }

    /// Reads until `length` bytes are buffered at the cursor. Returns false if the file ends first.
    fn have(&mut self, length: usize) -> Result<bool> {
        while self.buffer.len() - self.cursor < length {
            self.buffer.drain(..std::mem::take(&mut self.cursor));
            match (&self.file).take(READ_BYTES).read_to_end(&mut self.buffer)? {
                0 => return Ok(false),
                count => self.progress.advance(count as u64),
            }
        }
        Ok(true)
    }
}

/// The length of the chunk record that begins here, if one does.
fn chunk_length(bytes: &[u8]) -> Option<usize> {
    if bytes[0] != op::CHUNK || !bytes[SIGNATURE_OFFSET..].starts_with(SIGNATURE) {
        return None;
    }
    let length_at = |offset: usize| {
        let length = u64::from_le_bytes(*bytes[offset..].first_chunk()?);
        usize::try_from(length).ok().filter(|&length| length <= MAX_CHUNK_BYTES)
    };
    let length = RECORD_HEADER_BYTES + length_at(1)?;
    (length == CHUNK_HEADER_BYTES + length_at(CHUNK_HEADER_BYTES - 8)?).then_some(length)
}

fn unpack(mut chunk: &[u8]) -> Option<Vec<Message>> {
    let options = LinearReaderOptions::default()
        .with_skip_start_magic(true)
        .with_skip_end_magic(true)
        .with_prevalidate_chunk_crcs(true)
        .with_record_length_limit(MAX_CHUNK_BYTES);
    let mut reader = LinearReader::new_with_options(options);
    let mut messages = Vec::new();
    while let Some(event) = reader.next_event() {
        match event.ok()? {
            LinearReadEvent::ReadRequest(wanted) => {
                let count = chunk.read(reader.insert(wanted.min(chunk.len()))).ok()?;
                reader.notify_read(count);
            }
            LinearReadEvent::Record { opcode: op::MESSAGE, data } => {
                let Record::Message { header, data } =
                    mcap::parse_record(op::MESSAGE, data).ok()?
                else {
                    return None;
                };
                let time = Monotonic(header.log_time.try_into().ok()?);
                messages.push(Message {
                    channel: header.channel_id,
                    sequence: header.sequence,
                    published: Monotonic(header.publish_time.cast_signed()),
                    time,
                    data: data.into_owned(),
                });
            }
            LinearReadEvent::Record { .. } => {}
        }
    }
    Some(messages)
}
