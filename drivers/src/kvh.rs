//! KVH 1750 and 1775 fibre-optic IMUs, in formats A, B and C.

use crc::{CRC_32_MPEG_2, Crc};
use serde::{Deserialize, Serialize};

use crate::axes::Axes;
use crate::driver::STANDARD_GRAVITY;
use crate::framed::{Protocol, at, sum, triad, turned};
use crate::window::Front;
use crate::{Counter, Imu, OptionsError, Reading, Timing, options};

const CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_MPEG_2);
const FORMAT_A: u8 = 0x55;
const FORMAT_B: u8 = 0x56;
const FORMAT_C: u8 = 0x57;
const ALL_VALID: u8 = 0x77;
const SEQUENCE: Counter = Counter { bits: 7, tick_s: None };
const MICROSECONDS: Counter = Counter { bits: 32, tick_s: Some(1e-6) };

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
enum GyroUnit {
    /// The angle turned since the last message.
    #[default]
    #[serde(rename = "rad")]
    Radians,
    #[serde(rename = "deg")]
    Degrees,
    #[serde(rename = "rad/s")]
    RadiansPerSecond,
    #[serde(rename = "deg/s")]
    DegreesPerSecond,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    rate_hz: f64,
    gyro_unit: GyroUnit,
    axes: Axes,
    filter_delay_ms: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            rate_hz: 1000.0,
            gyro_unit: GyroUnit::default(),
            axes: Axes::Z_UP,
            filter_delay_ms: 0.0,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Kvh {
    options: Options,
    has_stamps: bool,
    /// Format C sends one axis at a time; each is kept with the sequence number that brought it.
    field_ut: [Option<(u8, f64)>; 3],
}

impl Kvh {
    /// What a 1 from the gyros is in rad/s, and how long before the message that rate held.
    fn gyro_scale_and_delay(&self) -> (f64, f64) {
        let (rate_hz, degree) = (self.options.rate_hz, 1f64.to_radians());
        match self.options.gyro_unit {
            GyroUnit::Radians => (rate_hz, 0.5 / rate_hz),
            GyroUnit::Degrees => (rate_hz * degree, 0.5 / rate_hz),
            GyroUnit::RadiansPerSecond => (1.0, 0.0),
            GyroUnit::DegreesPerSecond => (degree, 0.0),
        }
    }

    /// The whole field, once three messages in a row have given its axes.
    fn gather_field(&mut self, sequence: u8, gauss: f64) -> Option<[f64; 3]> {
        let axis = usize::from(sequence % 4).checked_sub(1)?;
        self.field_ut[axis] = Some((sequence / 4, gauss * 100.0));
        let parts = if axis == 2 { std::mem::take(&mut self.field_ut) } else { [None; 3] };
        triad(|axis| parts[axis].filter(|(round, _)| *round == sequence / 4).map(|(_, it)| it))
    }
}

impl Protocol for Kvh {
    const BAUD: u32 = 921_600;
    const IS_FIBRE_OPTIC: bool = true;
    const BARREN: &str = "the unit marks its gyros or accelerometers as not valid: let it warm up, \
                          and run its built-in test";

    fn new(options: toml::Table) -> Result<Self, OptionsError> {
        let options: Options = options::parse(options)?;
        options::within("rate_hz", options.rate_hz, 1.0..=5000.0)?;
        options::filter_delay_s(options.filter_delay_ms)?;
        Ok(Self { options, has_stamps: false, field_ut: [None; 3] })
    }

    fn front(&self, bytes: &[u8]) -> Front {
        let data = |length| Front::checked(bytes, length, |frame| CRC.checksum(frame) == 0);
        let test =
            |length| Front::checked(bytes, length, |it| sum(&it[..length - 1]) == it[length - 1]);
        match bytes {
            [0xFE, 0x81, 0xFF, FORMAT_A, ..] => data(36),
            [0xFE, 0x81, 0xFF, FORMAT_B, ..] => data(40),
            [0xFE, 0x81, 0xFF, FORMAT_C, ..] => data(38),
            [0xFE, 0x81, 0x00, 0xAA, ..] => test(11),
            [0xFE, 0x81, 0x00, 0xAB, ..] => test(13),
            [0xFE] | [0xFE, 0x81] | [0xFE, 0x81, _] => Front::NeedsMoreBytes,
            _ => Front::Noise,
        }
    }

    fn read(&mut self, frame: &[u8]) -> Option<Reading> {
        let format = frame[3];
        let float = |offset| at(frame, offset).map(f32::from_be_bytes).map(f64::from);
        let after = if format == FORMAT_A { 28 } else { 32 };
        let [status, sequence, high, low] = at(frame, after)?;
        if status != ALL_VALID {
            return None;
        }
        self.has_stamps = format == FORMAT_B;
        let stamp = at(frame, 28).map(u32::from_be_bytes).filter(|_| self.has_stamps);
        let (mag_ut, temperature_c) = match format {
            FORMAT_C => {
                (self.gather_field(sequence, float(28)?), float(28).filter(|_| sequence % 4 == 0))
            }
            _ => (None, Some(i16::from_be_bytes([high, low]).into())),
        };
        let scale = self.gyro_scale_and_delay().0;
        let imu = Imu {
            gyro: triad(|axis| Some(float(4 + 4 * axis)? * scale))?,
            accel: triad(|axis| Some(float(16 + 4 * axis)? * STANDARD_GRAVITY)),
            mag_ut,
            temperature_c,
            counter: Some(stamp.map_or((sequence & 0x7F).into(), u64::from)),
            ..Imu::default()
        };
        turned(imu, &self.options.axes)
    }

    fn timing(&self) -> Timing {
        Timing {
            counter: Some(if self.has_stamps { MICROSECONDS } else { SEQUENCE }),
            rate_hz: Some(self.options.rate_hz),
            filter_delay_s: self.options.filter_delay_ms * 1e-3 + self.gyro_scale_and_delay().1,
            has_other_frames: false,
        }
    }
}
