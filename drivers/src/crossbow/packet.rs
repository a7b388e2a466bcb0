//! The layout of a VG700 packet: 0xFF, big-endian words, and the sum of their bytes.

use serde::{Deserialize, Serialize};

pub(super) const HEADER: u8 = 0xFF;

/// About 14 °C: no case warms that much between packets, but a misaligned word jumps further.
const LARGEST_TEMPERATURE_STEP: u16 = 256;

/// Nothing but a packet's length tells its mode.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Mode {
    Scaled,
    /// Roll and pitch come before the words of scaled mode.
    Angle,
}

impl Mode {
    pub(super) fn packet_length(self) -> usize {
        match self {
            Self::Scaled => 18,
            Self::Angle => 22,
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Packet {
    pub mode: Mode,
    pub rate: [i16; 3],
    pub accel: [i16; 3],
    pub temperature: u16,
    pub timer: u16,
}

impl Packet {
    /// `frame` has the mode's length.
    pub(super) fn parse(mode: Mode, frame: &[u8]) -> Option<Self> {
        let words: &[u8; 16] = checked_body(frame)?.last_chunk()?;
        let word = |index: usize| u16::from_be_bytes([words[2 * index], words[2 * index + 1]]);
        Some(Self {
            mode,
            rate: [0, 1, 2].map(|index| word(index).cast_signed()),
            accel: [3, 4, 5].map(|index| word(index).cast_signed()),
            temperature: word(6),
            timer: word(7),
        })
    }

    /// Backs up the 8-bit checksum, which passes one misaligned packet in 256 and any stuck line
    /// that it passed once.
    pub(super) fn can_follow(&self, previous: &Self) -> bool {
        self.timer != previous.timer
            && self.temperature.abs_diff(previous.temperature) <= LARGEST_TEMPERATURE_STEP
    }

    pub(super) fn clipped(&self) -> bool {
        self.rate.iter().chain(&self.accel).any(|count| count.unsigned_abs() >= 32767)
    }

    pub(super) fn temperature_c(&self) -> f64 {
        let volts = f64::from(self.temperature) * 5.0 / 4096.0;
        (volts - 1.375) * 44.44
    }
}

/// What lies between header and checksum, if both are right. Replies are framed like packets.
pub(super) fn checked_body(frame: &[u8]) -> Option<&[u8]> {
    let [HEADER, body @ .., checksum] = frame else { return None };
    (body.iter().fold(0, |sum: u8, byte| sum.wrapping_add(*byte)) == *checksum).then_some(body)
}
