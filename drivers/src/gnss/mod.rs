//! GNSS receivers that speak NMEA, u-blox UBX, or both on one port.
//!
//! `frame` finds messages, `sentence` and `ubx` read each into a `report`, `epochs` groups the
//! reports, and `merge` makes one reading of each group.

mod cycle;
mod epochs;
mod frame;
mod merge;
mod report;
mod sentence;
#[cfg(test)]
mod tests;
mod ubx;

use serde::{Deserialize, Serialize};

use epochs::Epochs;
use frame::Front;
pub(crate) use merge::typical_sd;
pub(crate) use report::{FASTEST_M_S, attitude, spread};
use ubx::UbxParser;

use crate::driver::Driver;
use crate::window::Window;
use crate::{Counts, Decoded, Link, Measures, OptionsError, options};

const UNCHECKED_BEFORE_COMPLAINT: u32 = 3;
/// Several epochs of the most talkative receiver.
const FRAMES_BEFORE_COMPLAINT: u32 = 300;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Gnss {
    window: Window,
    ubx: UbxParser,
    epochs: Epochs,
    unchecked_since_frame: u32,
    frames_since_position: u32,
}

impl Gnss {
    /// Decides about the front of the window. False if that takes more bytes.
    fn advance(&mut self, idle: bool, out: &mut Vec<Decoded>) -> bool {
        let (report, length) = match frame::front(self.window.bytes(), idle) {
            Front::Sentence { body, length } => (sentence::parse(body), length),
            Front::Ubx { message, payload, length } => (self.ubx.parse(message, payload), length),
            Front::NeedsMoreBytes => return false,
            Front::Noise if matches!(self.window.bytes(), [b'\r' | b'\n', ..]) => {
                self.window.skip_line_end();
                return true;
            }
            // Only the first byte goes, because a whole frame may begin inside a damaged one.
            refused => {
                if refused == Front::Unchecked {
                    self.unchecked_since_frame = self.unchecked_since_frame.saturating_add(1);
                }
                if refused != Front::Noise {
                    self.window.count_bad_frame();
                }
                self.window.skip(1);
                return true;
            }
        };
        let frame = self.window.accept(length);
        self.unchecked_since_frame = 0;
        self.frames_since_position = self.frames_since_position.saturating_add(1);
        if let Some(report) = report {
            if report.kind.carries_position() {
                self.frames_since_position = 0;
            }
            self.epochs.add(report, frame, out);
        }
        true
    }
}

impl Driver for Gnss {
    fn new(options: toml::Table) -> Result<Self, OptionsError> {
        options::parse(options).map(|Options {}| Self::default())
    }

    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>) {
        for &byte in bytes {
            self.window.push(byte);
            while self.advance(false, out) {}
        }
    }

    fn flush(&mut self, out: &mut Vec<Decoded>) {
        while self.advance(true, out) {}
        self.epochs.flush(out);
    }

    fn restart(&mut self) {
        self.window.skip_all();
        self.ubx = UbxParser::default();
        self.epochs.restart();
    }

    fn counts(&self) -> Counts {
        self.window.counts()
    }

    fn notes(&self) -> Vec<String> {
        let note = if self.unchecked_since_frame >= UNCHECKED_BEFORE_COMPLAINT {
            "sentences have no checksums, so none is used: turn checksums on in the receiver"
        } else if self.frames_since_position > FRAMES_BEFORE_COMPLAINT {
            "no message carries a position: turn on GGA and RMC, or UBX NAV-PVT, in the receiver"
        } else if self.epochs.lacks_geoid() {
            "the receiver sends no geoid separation, so heights may be above sea level instead of \
             the ellipsoid: turn its geoid model on"
        } else {
            return Vec::new();
        };
        vec![note.into()]
    }

    fn measures(&self) -> Measures {
        Measures::Position
    }

    fn link(&self) -> Link {
        Link::Serial { default_baud: 9600, handshake: None }
    }
}
