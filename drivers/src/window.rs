//! The undecided bytes of a stream, and the tally of those already decided.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::Counts;

/// Drivers add a byte at a time and decide what they can after each, so that neither their
/// results nor this buffer's size depend on how the stream was split.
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

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn counts(&self) -> Counts {
        self.counts
    }

    pub(crate) fn bytes_since_frame(&self) -> u64 {
        self.offset - self.last_frame_end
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
