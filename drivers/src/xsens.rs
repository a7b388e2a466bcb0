//! Xsens MTi units, which send MTData2 messages on the XBus protocol.

use serde::{Deserialize, Serialize};

use crate::axes::Axes;
use crate::framed::{BARREN_FRAMES, MANY_BARREN_FRAMES, Protocol, at, sum, triad, turned};
use crate::window::Front;
use crate::{Counter, Imu, Measures, OptionsError, Reading, Timing, options, scalar};

const HEADER: [u8; 2] = [0xFA, 0xFF];
const MT_DATA_2: u8 = 0x36;
/// In place of a length: a longer one follows.
const EXTENDED: u8 = 0xFF;
const LONGEST_PAYLOAD: usize = 2048;

const TEMPERATURE: u16 = 0x0810;
const PACKET_COUNTER: u16 = 0x1020;
const SAMPLE_TIME: u16 = 0x1060;
/// In whole pascals, whatever its format bits say.
const PRESSURE: u16 = 0x3010;
const ACCELERATION: u16 = 0x4020;
const RATE: u16 = 0x8020;
const HIGH_RATE_ACCELERATION: u16 = 0x4040;
const HIGH_RATE_RATE: u16 = 0x8040;
const FIELD: u16 = 0xC020;
const STATUS: u16 = 0xE020;
const INERTIAL_CLIPPING: u32 = 0x3F << 8;
/// The unit gives the field as a share of the one that it was calibrated in, which is about this.
const UT_PER_UNIT: f64 = 50.0;
const NO_PRESSURE: &str = "its messages hold no pressure: switch it on in MT Manager";

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    axes: Axes,
    filter_delay_ms: f64,
    /// Whether to read the pressure, in place of the inertial sensors.
    barometer: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { axes: Axes::Z_UP, filter_delay_ms: 0.0, barometer: false }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Xsens {
    options: Options,
    counter: Option<Counter>,
    /// High-rate accelerations come in messages of their own.
    accel: Option<[f64; 3]>,
    mag_ut: Option<[f64; 3]>,
    /// Once the usual rate has been seen, the high-rate one is left out.
    has_usual_rate: bool,
}

/// A message's items: each an id, a size and its data.
#[derive(Clone, Copy)]
struct Items<'a>(&'a [u8]);

impl<'a> Items<'a> {
    /// The number format, and the data.
    fn find(self, wanted: u16) -> Option<(u16, &'a [u8])> {
        let mut rest = self.0;
        while let [high, low, size, tail @ ..] = rest {
            let (id, (data, next)) =
                (u16::from_be_bytes([*high, *low]), tail.split_at_checked((*size).into())?);
            if id & 0xFFF0 == wanted {
                return Some((id & 3, data));
            }
            rest = next;
        }
        None
    }

    fn number(self, id: u16, index: usize) -> Option<f64> {
        Some(match self.find(id)? {
            (0, data) => f32::from_be_bytes(at(data, 4 * index)?).into(),
            (1, data) => f64::from(i32::from_be_bytes(at(data, 4 * index)?)) / 2f64.powi(20),
            (2, data) => {
                let fraction = f64::from(u32::from_be_bytes(at(data, 6 * index)?)) / 2f64.powi(32);
                fraction + f64::from(i16::from_be_bytes(at(data, 6 * index + 4)?))
            }
            (_, data) => f64::from_be_bytes(at(data, 8 * index)?),
        })
    }

    fn vector(self, id: u16) -> Option<[f64; 3]> {
        triad(|axis| self.number(id, axis))
    }

    fn bytes<const N: usize>(self, id: u16) -> Option<[u8; N]> {
        at(self.find(id)?.1, 0)
    }
}

impl Protocol for Xsens {
    const BAUD: u32 = 115_200;
    const BARREN: &str = "its messages hold no rate of turn: switch on Rate of Turn, Acceleration \
                          and Sample Time Fine in MT Manager";

    fn new(options: toml::Table) -> Result<Self, OptionsError> {
        let options: Options = options::parse(options)?;
        options::filter_delay_s(options.filter_delay_ms)?;
        Ok(Self { options, counter: None, accel: None, mag_ut: None, has_usual_rate: false })
    }

    fn front(&self, bytes: &[u8]) -> Front {
        let length = match (Front::unless_after(&HEADER, bytes), bytes) {
            (Some(front), _) => return front,
            (_, &[_, _, _, EXTENDED, high, low, ..]) => {
                match u16::from_be_bytes([high, low]).into() {
                    payload @ 255..=LONGEST_PAYLOAD => 7 + payload,
                    _ => return Front::Noise,
                }
            }
            (_, &[_, _, _, payload, ..]) if payload != EXTENDED => 5 + usize::from(payload),
            _ => return Front::NeedsMoreBytes,
        };
        Front::checked(bytes, length, |frame| sum(&frame[1..]) == 0)
    }

    fn read(&mut self, frame: &[u8]) -> Option<Reading> {
        let start = if frame[3] == EXTENDED { 6 } else { 4 };
        let items = Items(Some(&frame[start..frame.len() - 1]).filter(|_| frame[2] == MT_DATA_2)?);
        if self.options.barometer {
            return scalar::pressure(u32::from_be_bytes(items.bytes(PRESSURE)?).into());
        }
        self.has_usual_rate |= items.find(RATE).is_some();
        let (rate, acceleration) = if self.has_usual_rate {
            (RATE, ACCELERATION)
        } else {
            (HIGH_RATE_RATE, HIGH_RATE_ACCELERATION)
        };
        self.accel = items.vector(acceleration).or(self.accel);
        self.mag_ut = items.vector(FIELD).map(|it| it.map(|it| it * UT_PER_UNIT)).or(self.mag_ut);
        let gyro = items.vector(rate)?;

        let time = items.bytes(SAMPLE_TIME).map(u32::from_be_bytes);
        let time = time.map(|ticks| (ticks, Counter { bits: 32, tick_s: Some(1e-4) }));
        let count = items.bytes(PACKET_COUNTER).map(u16::from_be_bytes);
        let counter =
            time.or(count.map(|count| (count.into(), Counter { bits: 16, tick_s: None })));
        self.counter = counter.map(|(_, kind)| kind);
        let status = items.bytes(STATUS).map_or(0, u32::from_be_bytes);
        let imu = Imu {
            gyro,
            accel: self.accel.take(),
            mag_ut: self.mag_ut.take(),
            temperature_c: items.number(TEMPERATURE, 0),
            counter: counter.map(|(value, _)| value.into()),
            clipped: status & INERTIAL_CLIPPING != 0,
            after_gap: false,
        };
        turned(imu, &self.options.axes)
    }

    fn interrupt(&mut self) {
        (self.accel, self.mag_ut) = (None, None);
    }

    fn barren(&self, frames: u32) -> Option<&'static str> {
        match self.options.barometer {
            true => (frames >= MANY_BARREN_FRAMES).then_some(NO_PRESSURE),
            false => (frames >= BARREN_FRAMES).then_some(Self::BARREN),
        }
    }

    fn measures(&self) -> Measures {
        if self.options.barometer { Measures::Pressure } else { Measures::Inertial }
    }

    fn timing(&self) -> Timing {
        let filter_delay_s = self.options.filter_delay_ms * 1e-3;
        Timing { counter: self.counter, rate_hz: None, filter_delay_s, has_other_frames: true }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[ignore = "needs ../shared"]
    fn every_number_format_reads_as_the_vendors_software_does() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../shared/captures/xsens");
        let read = |name: &str| std::fs::read(format!("{folder}/{name}")).unwrap();
        let expected: Vec<serde_json::Value> =
            serde_json::from_slice(&read("decoded.json")).unwrap();
        let mut formats = std::collections::BTreeSet::new();
        for message in expected {
            let frame = read(message["file"].as_str().unwrap());
            for (id, values) in message["items"].as_object().unwrap() {
                let id = u16::from_str_radix(&id[2..], 16).unwrap();
                for (index, wanted) in values.as_array().into_iter().flatten().enumerate() {
                    let found =
                        Items(&frame[4..frame.len() - 1]).number(id & 0xFFF0, index).unwrap();
                    assert!((found - wanted.as_f64().unwrap()).abs() < 1e-9, "{id:x}");
                    formats.insert(id & 3);
                }
            }
        }
        assert_eq!(formats.len(), 4);
    }
}
