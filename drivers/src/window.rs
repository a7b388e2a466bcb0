//! The undecided bytes of a stream, and the tally of those already decided.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::Counts;

/// What the undecided bytes begin with.
pub(crate) enum Front {
    /// A frame of this length, which passes its checks.
    Frame(usize),
    Damaged,
    Noise,
    NeedsMoreBytes,
}

impl Front {
    /// For a frame whose length is known.
    pub(crate) fn checked(bytes: &[u8], length: usize, passes: impl Fn(&[u8]) -> bool) -> Self {
        match bytes.get(..length) {
            None => Self::NeedsMoreBytes,
            Some(frame) if passes(frame) => Self::Frame(length),
            Some(_) => Self::Damaged,
        }
    }

    /// What to say unless the bytes begin with the whole of this header.
    pub(crate) fn unless_after(header: &[u8], bytes: &[u8]) -> Option<Self> {
        if bytes.iter().zip(header).any(|(byte, wanted)| byte != wanted) {
            return Some(Self::Noise);
        }
        (bytes.len() < header.len()).then_some(Self::NeedsMoreBytes)
    }
}

/// Drivers add a few bytes at a time and decide what they can after each, so that neither their
/// results nor the bound on this buffer depend on how the stream was split.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Window {
    bytes: Vec<u8>,
    offset: u64,
    last_frame_end: u64,
    counts: Counts,
}

impl Window {
    pub(crate) fn push(&mut self, byte: u8) {
        self.bytes.push(byte);
    }

    pub(crate) fn extend(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn counts(&self) -> Counts {
        self.counts
    }

    pub(crate) fn bytes_since_frame(&self) -> u64 {
        self.offset - self.last_frame_end
    }

    /// The length of the next good frame, which is then at the front. Damage costs one byte at a
    /// time, so a frame that began inside a false one is still found.
    pub(crate) fn seek_frame(&mut self, front: impl Fn(&[u8]) -> Front) -> Option<usize> {
        while !self.bytes.is_empty() {
            match front(&self.bytes) {
                Front::Frame(length) => return Some(length),
                Front::NeedsMoreBytes => break,
                Front::Damaged => self.count_bad_frame(),
                Front::Noise => {}
            }
            self.skip(1);
        }
        None
    }

    /// Takes a good frame from the front, and returns where it lay.
    pub(crate) fn accept(&mut self, length: usize) -> Range<u64> {
        let start = self.offset;
        self.discard(length);
        self.counts.frames += 1;
        self.last_frame_end = self.offset;
        start..self.offset
    }

    pub(crate) fn skip(&mut self, length: usize) {
        self.counts.skipped_bytes += length as u64;
        self.discard(length);
    }

    pub(crate) fn skip_all(&mut self) {
        self.skip(self.bytes.len());
    }

    /// Takes a byte that trails a frame, such as the second of CR LF.
    pub(crate) fn skip_line_end(&mut self) {
        if self.counts.frames > 0 && self.bytes_since_frame() == 0 {
            self.discard(1);
            self.last_frame_end = self.offset;
        } else {
            self.skip(1);
        }
    }

    pub(crate) fn count_bad_frame(&mut self) {
        self.counts.bad_frames += 1;
    }

    fn discard(&mut self, length: usize) {
        self.bytes.drain(..length);
        self.offset += length as u64;
    }
}
