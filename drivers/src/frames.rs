//! A home-made board's binary packet of fixed length, as its options describe it.

use crc::Crc;
use serde::de::IntoDeserializer;
use serde::{Deserialize, Serialize};

use crate::columns::{Cell, Format};
use crate::framed::{BARREN_FRAMES, MANY_BARREN_FRAMES, Protocol, sum, xor};
use crate::window::Front;
use crate::{Measures, OptionsError, Reading, Timing, options};

const OWN_KEYS: [&str; 6] =
    ["header", "fields", "byte_order", "checksum", "checksum_from", "footer"];
const COUNTERS: [&str; 4] = ["time_us", "time_ms", "time_s", "count"];
const LONGEST_FRAME: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    U8,
    I8,
    U16,
    I16,
    U24,
    I24,
    U32,
    I32,
    U64,
    F32,
    F64,
}

impl Kind {
    fn size(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 => 2,
            Self::U24 | Self::I24 => 3,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::F64 => 8,
        }
    }

    fn value(self, bits: u64) -> Value {
        let unused = 64 - 8 * self.size();
        match self {
            Self::F32 => Value::Real(f32::from_bits(bits as u32).into()),
            Self::F64 => Value::Real(f64::from_bits(bits)),
            Self::I8 | Self::I16 | Self::I24 | Self::I32 => {
                Value::Whole(((bits << unused) as i64 >> unused).into())
            }
            Self::U8 | Self::U16 | Self::U24 | Self::U32 | Self::U64 => Value::Whole(bits.into()),
        }
    }
}

enum Value {
    Whole(i128),
    Real(f64),
}

impl Cell for Value {
    fn number(&self) -> Option<f64> {
        Some(match *self {
            Self::Whole(whole) => whole as f64,
            Self::Real(real) => real,
        })
    }

    fn whole(&self) -> Option<i128> {
        if let Self::Whole(whole) = self { Some(*whole) } else { None }
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum ByteOrder {
    #[default]
    Little,
    Big,
}

impl ByteOrder {
    fn read(self, bytes: &[u8]) -> u64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        match self {
            Self::Little => bytes.iter().rev().fold(0, append),
            Self::Big => bytes.iter().fold(0, append),
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Checksum {
    None,
    Sum8,
    Xor8,
    Sum16,
    Crc8,
    Crc16Ccitt,
    Crc16Xmodem,
    Crc16Modbus,
    Crc32,
}

impl Checksum {
    fn size(self) -> usize {
        match self {
            Self::None => 0,
            Self::Sum8 | Self::Xor8 | Self::Crc8 => 1,
            Self::Sum16 | Self::Crc16Ccitt | Self::Crc16Xmodem | Self::Crc16Modbus => 2,
            Self::Crc32 => 4,
        }
    }

    fn of(self, bytes: &[u8]) -> u64 {
        match self {
            Self::None => 0,
            Self::Sum8 => sum(bytes).into(),
            Self::Xor8 => xor(bytes).into(),
            Self::Sum16 => bytes.iter().map(|&byte| u64::from(byte)).sum::<u64>() & 0xFFFF,
            Self::Crc8 => const { &Crc::<u8>::new(&crc::CRC_8_SMBUS) }.checksum(bytes).into(),
            Self::Crc16Ccitt => {
                const { &Crc::<u16>::new(&crc::CRC_16_IBM_3740) }.checksum(bytes).into()
            }
            Self::Crc16Xmodem => {
                const { &Crc::<u16>::new(&crc::CRC_16_XMODEM) }.checksum(bytes).into()
            }
            Self::Crc16Modbus => {
                const { &Crc::<u16>::new(&crc::CRC_16_MODBUS) }.checksum(bytes).into()
            }
            Self::Crc32 => const { &Crc::<u32>::new(&crc::CRC_32_ISO_HDLC) }.checksum(bytes).into(),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Packet {
    header: Vec<u8>,
    /// Each as `name:type`.
    fields: Vec<String>,
    #[serde(default)]
    byte_order: ByteOrder,
    checksum: Checksum,
    /// The first byte that the checksum covers; by default, the one after the header.
    checksum_from: Option<usize>,
    #[serde(default)]
    footer: Vec<u8>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Frames {
    packet: Packet,
    kinds: Vec<Kind>,
    /// The offset just past the last field.
    fields_end: usize,
    format: Format,
}

fn field(text: &str) -> Result<(&str, Kind), OptionsError> {
    let wrong = |problem: &dyn std::fmt::Display| {
        OptionsError::bad_value("fields", format!("{text:?}: {problem}"))
    };
    let (name, kind) = text.split_once(':').ok_or_else(|| wrong(&"write it as \"gx:i16\""))?;
    let kind = Kind::deserialize(kind.trim().into_deserializer());
    Ok((name.trim(), kind.map_err(|error: serde::de::value::Error| wrong(&error))?))
}

impl Protocol for Frames {
    const BAUD: u32 = 115_200;
    const BARREN: &str = "its values are not numbers, or too large to be real: check `fields` and \
                          `byte_order`, and give raw counts a `gyro_scale` and an `accel_scale`";

    fn new(options: toml::Table) -> Result<Self, OptionsError> {
        let (own, mut shared): (toml::Table, toml::Table) =
            options.into_iter().partition(|(key, _)| OWN_KEYS.contains(&key.as_str()));
        let packet: Packet = options::parse(own)?;
        options::within("header's length", packet.header.len() as f64, 1.0..=16.0)?;
        options::within("footer's length", packet.footer.len() as f64, 0.0..=16.0)?;
        let fields = packet.fields.iter().map(|text| field(text)).collect::<Result<Vec<_>, _>>()?;
        let fields_end =
            packet.header.len() + fields.iter().map(|(_, it)| it.size()).sum::<usize>();
        options::within("the packet's length", fields_end as f64, 2.0..=LONGEST_FRAME as f64)?;
        options::within(
            "checksum_from",
            packet.checksum_from.unwrap_or(0) as f64,
            0.0..=fields_end as f64 - 1.0,
        )?;

        let names: Vec<&str> = fields.iter().map(|(name, _)| *name).collect();
        if shared.insert("columns".into(), names.into()).is_some() {
            return Err(OptionsError::bad_value("columns", "a packet has `fields` instead"));
        }
        let counter =
            COUNTERS.iter().find_map(|wanted| fields.iter().find(|(name, _)| name == wanted));
        if let Some((_, kind)) = counter {
            shared.entry("counter_bits").or_insert((8 * kind.size() as i64).into());
        }
        if let Some((_, kind)) = fields.iter().find(|(name, _)| *name == "ticks") {
            shared.entry("tick_bits").or_insert((8 * kind.size() as i64).into());
        }
        let format = Format::new(shared)
            .map_err(|it| OptionsError(it.0.replace("`columns`", "`fields`")))?;
        Ok(Self {
            kinds: fields.iter().map(|(_, kind)| *kind).collect(),
            packet,
            fields_end,
            format,
        })
    }

    fn front(&self, bytes: &[u8]) -> Front {
        let Packet { header, byte_order, checksum, checksum_from, footer, .. } = &self.packet;
        let length = self.fields_end + checksum.size() + footer.len();
        Front::unless_after(header, bytes).unwrap_or_else(|| {
            Front::checked(bytes, length, |frame| {
                let (covered, rest) = frame.split_at(self.fields_end);
                let (stated, end) = rest.split_at(checksum.size());
                let covered = &covered[checksum_from.unwrap_or(header.len())..];
                end == footer && checksum.of(covered) == byte_order.read(stated)
            })
        })
    }

    fn read(&mut self, frame: &[u8]) -> Option<Reading> {
        let mut rest = &frame[self.packet.header.len()..];
        let value = |kind: &Kind| {
            Some(kind.value(self.packet.byte_order.read(rest.split_off(..kind.size())?)))
        };
        self.format.sample(&self.kinds.iter().map(value).collect::<Option<Vec<_>>>()?).ok()?
    }

    fn interrupt(&mut self) {
        self.format.interrupt();
    }

    fn barren(&self, frames: u32) -> Option<&'static str> {
        match self.format.scalar_remedy() {
            Some(remedy) => (frames >= MANY_BARREN_FRAMES).then_some(remedy),
            None => (frames >= BARREN_FRAMES).then_some(Self::BARREN),
        }
    }

    fn timing(&self) -> Timing {
        self.format.timing()
    }

    fn measures(&self) -> Measures {
        self.format.measures()
    }
}
