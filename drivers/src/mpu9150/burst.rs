//! The stored form of one FIFO read. Sessions hold these bytes, so version 1 must stay readable
//! and any change needs a new version. docs/mpu9150.md gives the layout.

use super::chip::{Chip, Magnetometer, Sampling, SelfTest, Setup};

pub const HEADER_BYTES: usize = 24;
pub const CHECKSUM_BYTES: usize = 2;
const MAGIC: &[u8; 3] = b"MPU";
const VERSION: u8 = 1;

/// What happened on the bus since the previous burst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Events {
    /// The FIFO was reset before this burst's first record.
    pub gap: bool,
    pub overflow: bool,
    pub magnetometer_nack: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub setup: Setup,
    /// Counts bursts, which shows any that were dropped on the way to the decoder.
    pub sequence: u16,
    pub events: Events,
}

/// What lies at the front of some bytes.
pub enum Front<'bytes> {
    Burst(Header, &'bytes [u8]),
    Incomplete,
    Noise,
    Damaged,
    UnknownVersion,
}

impl Header {
    pub fn encode(&self, records: &[u8]) -> Vec<u8> {
        let Self { setup, sequence, events } = *self;
        let test = setup.self_test;
        let flags = u8::from(events.gap)
            | u8::from(events.overflow) << 1
            | u8::from(events.magnetometer_nack) << 2
            | u8::from(test.ran) << 3;
        let mut bytes = Vec::with_capacity(HEADER_BYTES + records.len() + CHECKSUM_BYTES);
        bytes.extend(MAGIC);
        bytes.push(VERSION);
        bytes.extend((records.len() as u16).to_le_bytes());
        bytes.extend(sequence.to_le_bytes());
        bytes.extend([flags, setup.chip as u8]);
        bytes.extend(<[u8; 4]>::from(setup.sampling));
        bytes.extend([setup.magnetometer as u8, setup.magnetometer_stride]);
        bytes.extend(setup.fuses);
        bytes.extend([test.gyro, test.accel, test.magnetometer]);
        bytes.extend(crc16(&bytes).to_be_bytes());
        bytes.extend(records);
        bytes.extend(crc16(records).to_be_bytes());
        bytes
    }

    fn decode(bytes: &[u8; HEADER_BYTES]) -> Option<Self> {
        let flag = |bit: u8| bytes[8] >> bit & 1 != 0;
        let setup = Setup {
            chip: Chip::identify(bytes[9])?,
            sampling: Sampling::try_from([bytes[10], bytes[11], bytes[12], bytes[13]]).ok()?,
            magnetometer: Magnetometer::from_code(bytes[14])?,
            magnetometer_stride: bytes[15],
            fuses: [bytes[16], bytes[17], bytes[18]],
            self_test: SelfTest {
                ran: flag(3),
                gyro: bytes[19],
                accel: bytes[20],
                magnetometer: bytes[21],
            },
        };
        let events = Events { gap: flag(0), overflow: flag(1), magnetometer_nack: flag(2) };
        Some(Self { setup, sequence: u16::from_le_bytes([bytes[6], bytes[7]]), events })
    }
}

pub fn parse(bytes: &[u8]) -> Front<'_> {
    if bytes.iter().zip(MAGIC).any(|(byte, magic)| byte != magic) {
        return Front::Noise;
    }
    let Some(head) = bytes.first_chunk::<HEADER_BYTES>() else { return Front::Incomplete };
    // Its own checksum keeps a damaged length from holding up the bursts behind it.
    if crc16(head) != 0 {
        return Front::Damaged;
    }
    if head[3] != VERSION {
        return Front::UnknownVersion;
    }
    let length = usize::from(u16::from_le_bytes([head[4], head[5]]));
    let fits = |Header { setup, .. }: &Header| {
        length <= setup.chip.fifo_bytes() && length.is_multiple_of(setup.record_bytes())
    };
    let Some(header) = Header::decode(head).filter(fits) else { return Front::Damaged };
    match bytes[HEADER_BYTES..].get(..length + CHECKSUM_BYTES) {
        None => Front::Incomplete,
        Some(body) if crc16(body) != 0 => Front::Damaged,
        Some(body) => Front::Burst(header, &body[..length]),
    }
}

/// CRC-16/IBM-3740. Bytes followed by their own CRC, high byte first, give zero.
pub fn crc16(bytes: &[u8]) -> u16 {
    bytes.iter().fold(0xFFFF, |crc, &byte| {
        (0..8).fold(crc ^ u16::from(byte) << 8, |crc, _| (crc << 1) ^ ((crc >> 15) * 0x1021))
    })
}
