//! WitMotion modules (JY901, WT901, HWT905), which send each quantity in a frame of 11 bytes.

use serde::{Deserialize, Serialize};

use crate::axes::Axes;
use crate::driver::STANDARD_GRAVITY;
use crate::framed::{Protocol, at, sum, triad, turned};
use crate::window::Front;
use crate::{Imu, OptionsError, Reading, Timing, options};

const LENGTH: usize = 11;
const ACCELERATION: u8 = 0x51;
const RATE: u8 = 0x52;
const FIELD: u8 = 0x54;
const FULL_SCALE: f64 = 32_768.0;
const CLIPPED_COUNTS: f64 = 32_600.0;
/// No live gyro reads exactly zero on every axis so often in a row.
const CLAMPED_SAMPLES: u32 = 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    gyro_range_deg_s: f64,
    accel_range_g: f64,
    /// µT per count, which differs between models.
    mag_scale: Option<f64>,
    axes: Axes,
    filter_delay_ms: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            gyro_range_deg_s: 2000.0,
            accel_range_g: 16.0,
            mag_scale: None,
            axes: Axes::Y_FORWARD_Z_UP,
            filter_delay_ms: 0.0,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct WitMotion {
    options: Options,
    /// In counts, until the next rate: the force with the temperature, and the field.
    force: Option<([f64; 3], f64)>,
    field: Option<[f64; 3]>,
    zero_rates: u32,
}

impl Protocol for WitMotion {
    const BAUD: u32 = 9600;
    const BARREN: &str = "it sends no angular rate: switch that and the acceleration on in the \
                          maker's program";

    fn new(options: toml::Table) -> Result<Self, OptionsError> {
        let options: Options = options::parse(options)?;
        options::within("gyro_range_deg_s", options.gyro_range_deg_s, 1.0..=1e4)?;
        options::within("accel_range_g", options.accel_range_g, 1.0..=400.0)?;
        options::within("mag_scale", options.mag_scale.unwrap_or(1.0), 1e-6..=1e3)?;
        options::filter_delay_s(options.filter_delay_ms)?;
        Ok(Self { options, force: None, field: None, zero_rates: 0 })
    }

    fn front(&self, bytes: &[u8]) -> Front {
        match bytes {
            [0x55] => Front::NeedsMoreBytes,
            [0x55, 0x50..=0x5F, ..] => {
                Front::checked(bytes, LENGTH, |it| sum(&it[..LENGTH - 1]) == it[LENGTH - 1])
            }
            _ => Front::Noise,
        }
    }

    fn read(&mut self, frame: &[u8]) -> Option<Reading> {
        let word = |index: usize| at(frame, 2 + 2 * index).map(i16::from_le_bytes).map(f64::from);
        let counts = triad(word)?;
        match frame[1] {
            ACCELERATION => self.force = Some((counts, word(3)?)),
            FIELD => self.field = Some(counts),
            _ => {}
        }
        if frame[1] != RATE {
            return None;
        }
        self.zero_rates = if counts == [0.0; 3] { self.zero_rates.saturating_add(1) } else { 0 };
        let (options, (force, temperature)) = (&self.options, self.force.take().unzip());
        let scaled = |counts: [f64; 3], per_count: f64| counts.map(|count| count * per_count);
        let imu = Imu {
            gyro: scaled(counts, options.gyro_range_deg_s.to_radians() / FULL_SCALE),
            accel: force
                .map(|it| scaled(it, options.accel_range_g * STANDARD_GRAVITY / FULL_SCALE)),
            mag_ut: self.field.take().zip(options.mag_scale).map(|(it, scale)| scaled(it, scale)),
            temperature_c: temperature.map(|hundredths| hundredths / 100.0),
            clipped: counts
                .iter()
                .chain(force.iter().flatten())
                .any(|it| it.abs() > CLIPPED_COUNTS),
            ..Imu::default()
        };
        turned(imu, &options.axes)
    }

    fn interrupt(&mut self) {
        (self.force, self.field) = (None, None);
    }

    fn note(&self) -> Option<&'static str> {
        (self.zero_rates >= CLAMPED_SAMPLES).then_some(
            "the module clamps its gyros to zero at rest, which hides their bias and slow turns: \
             switch its automatic gyro calibration off",
        )
    }

    fn timing(&self) -> Timing {
        let filter_delay_s = self.options.filter_delay_ms * 1e-3;
        Timing { filter_delay_s, has_other_frames: true, ..Timing::default() }
    }
}
