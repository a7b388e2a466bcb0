//! What is known of a sensor's port: whether it is open, and when each byte was sent.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::time::Monotonic;

/// This many reads are remembered, which reaches back to the start of a GNSS epoch even if each
/// read is one byte.
const MAX_READS: usize = 4096;
/// A read is forgotten after this many seconds. No frame or epoch takes that long to arrive.
const MAX_READ_AGE_S: f64 = 3.0;
/// The kernel can hand over this many buffered bytes at once, whatever the baud rate.
const KERNEL_BUFFER_BYTES: u64 = 8192;
/// A start bit, eight data bits and a stop bit.
const BITS_PER_BYTE: f64 = 10.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Port {
    pub baud: Option<u32>,
    /// Why the port is not open.
    pub failure: Option<String>,
    pub opened: Option<Monotonic>,
    pub latest_bytes: Option<Monotonic>,
    pub batching_s: f64,
    /// The seconds that one byte takes on the line. Zero if there is no real serial line.
    byte_s: f64,
    /// The stream offset just past each recent read, and its stamp.
    reads: VecDeque<(u64, Monotonic)>,
    offset: u64,
    offset_when_opened: u64,
}

impl Port {
    pub fn new(baud: Option<u32>) -> Self {
        Self { baud, ..Self::default() }
    }

    pub fn open(&mut self, now: Monotonic, batching_s: f64, has_wire: bool) {
        let byte_s =
            self.baud.filter(|_| has_wire).map_or(0.0, |baud| BITS_PER_BYTE / f64::from(baud));
        let (offset, opened) = (self.offset, Some(now));
        *self = Self {
            opened,
            batching_s,
            byte_s,
            offset,
            offset_when_opened: offset,
            ..Self::new(self.baud)
        };
    }

    pub fn close(&mut self, cause: &str) {
        (self.failure, self.opened) = (Some(cause.to_owned()), None);
    }

    pub fn note_read(&mut self, now: Monotonic, length: usize) {
        // A session can begin long after the port was opened, and then holds no event for the
        // opening.
        if self.opened.is_none() {
            self.open(now, 0.0, true);
        }
        self.latest_bytes = Some(now);
        self.offset += length as u64;
        self.reads.push_back((self.offset, now));
        while self.reads.len() > MAX_READS || now.seconds_since(self.reads[0].1) > MAX_READ_AGE_S {
            self.reads.pop_front();
        }
    }

    /// Checks whether more bytes have come than the baud rate allows, with 5 % to spare. If so,
    /// there is no real serial line, and bytes are taken to need no time from now on. It is true
    /// only once.
    pub fn proves_to_have_no_wire(&mut self, now: Monotonic) -> bool {
        let sent = (self.offset - self.offset_when_opened).saturating_sub(KERNEL_BUFFER_BYTES);
        let open_s = self.opened.map_or(0.0, |opened| now.seconds_since(opened).max(0.0));
        let too_fast = sent as f64 * self.byte_s > 1.05 * open_s;
        if too_fast {
            self.byte_s = 0.0;
        }
        too_fast
    }

    /// The latest instant at which the frame between these offsets can have begun to be sent.
    /// Frames must be asked for in order.
    pub fn sent_by(&mut self, start: u64, end: u64) -> Monotonic {
        while self.reads.len() > 1 && self.reads[0].0 < end {
            self.reads.pop_front();
        }
        let (read_end, time) = self.reads.front().copied().unwrap_or_default();
        time.plus_seconds(-(read_end.saturating_sub(start) as f64) * self.byte_s)
    }
}
