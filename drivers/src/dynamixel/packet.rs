//! Dynamixel Protocol 2.0: `FF FF FD 00`, id, length, instruction, parameters, CRC-16.

use crc::{CRC_16_UMTS, Crc};

use crate::window::{Front, Window};

const HEADER: [u8; 4] = [0xFF, 0xFF, 0xFD, 0x00];
/// Inside a packet these bytes are followed by an extra 0xFD.
const STUFFED: [u8; 3] = [0xFF, 0xFF, 0xFD];
const BEFORE_BODY: usize = 7;
/// navd asks for nothing longer.
const LONGEST_BODY: usize = 128;
const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_UMTS);

pub const BROADCAST: u8 = 0xFE;
pub const PING: u8 = 0x01;
pub const READ: u8 = 0x02;
pub const WRITE: u8 = 0x03;
pub const STATUS: u8 = 0x55;
pub const SYNC_READ: u8 = 0x82;
pub const SYNC_WRITE: u8 = 0x83;

#[derive(Clone, Debug, PartialEq)]
pub struct Packet {
    pub id: u8,
    pub instruction: u8,
    /// A status packet's begin with its error byte.
    pub parameters: Vec<u8>,
}

impl Packet {
    pub fn encode(&self) -> Vec<u8> {
        let mut body = vec![self.instruction];
        for &byte in &self.parameters {
            body.push(byte);
            if body.ends_with(&STUFFED) {
                body.push(0xFD);
            }
        }
        let length = (body.len() as u16 + 2).to_le_bytes();
        let mut bytes = [&HEADER[..], &[self.id], &length, &body].concat();
        bytes.extend(CRC.checksum(&bytes).to_le_bytes());
        bytes
    }

    /// Takes the next whole packet from the window, with where it lay.
    pub fn take(window: &mut Window) -> Option<(Self, std::ops::Range<u64>)> {
        let length = window.seek_frame(Self::front)?;
        let bytes = window.bytes();
        let packet = Self::unstuffed(bytes[4], &bytes[BEFORE_BODY..length - 2]);
        Some((packet, window.accept(length)))
    }

    fn front(bytes: &[u8]) -> Front {
        if let Some(front) = Front::unless_after(&HEADER, bytes) {
            return front;
        }
        let [_, _, _, _, _, low, high, ..] = *bytes else { return Front::NeedsMoreBytes };
        match usize::from(u16::from_le_bytes([low, high])) {
            body @ 3..=LONGEST_BODY => Front::checked(bytes, BEFORE_BODY + body, |packet| {
                let (covered, crc) = packet.split_at(packet.len() - 2);
                CRC.checksum(covered).to_le_bytes() == crc
            }),
            _ => Front::Damaged,
        }
    }

    fn unstuffed(id: u8, body: &[u8]) -> Self {
        let kept = (1..body.len()).filter(|&at| !body[..at].ends_with(&STUFFED));
        Self { id, instruction: body[0], parameters: kept.map(|at| body[at]).collect() }
    }

    /// The error byte and the data, if it is a servo's reply.
    pub fn reply(&self) -> Option<(u8, &[u8])> {
        let (error, data) = self.parameters.split_first().filter(|_| self.instruction == STATUS)?;
        Some((*error, data))
    }
}
