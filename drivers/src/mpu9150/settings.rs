//! The driver's options, checked and turned into register codes.

use serde::{Deserialize, Serialize};

use super::chip::{ACCEL_RANGES_G, GYRO_RANGES_DEG_S, LOW_PASSES_HZ, Sampling};
use crate::axes::Axes;
use crate::options::{self, OptionsError};

/// The divisors of 1 kHz that the chip's eight-bit divider can reach.
const RATES_HZ: [u16; 14] = [4, 5, 8, 10, 20, 25, 40, 50, 100, 125, 200, 250, 500, 1000];

/// How to set an MPU up. It comes from [`Link::I2c`](crate::Link::I2c).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MpuSettings {
    pub(super) address: u8,
    pub(super) sampling: Sampling,
    pub(super) magnetometer: bool,
    pub(super) self_test: bool,
}

impl MpuSettings {
    /// The chip's address on the bus.
    pub fn address(&self) -> u8 {
        self.address
    }

    /// Samples a second.
    pub fn rate_hz(&self) -> f64 {
        self.sampling.rate_hz()
    }
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    address: u8,
    rate_hz: f64,
    gyro_range_deg_s: f64,
    accel_range_g: f64,
    low_pass_hz: Option<f64>,
    magnetometer: bool,
    self_test: bool,
    axes: Axes,
}

impl Default for Options {
    fn default() -> Self {
        let face_up = Vec::from(["x", "-y", "-z"].map(String::from));
        Self {
            address: 0x68,
            rate_hz: 200.0,
            gyro_range_deg_s: 1000.0,
            accel_range_g: 8.0,
            low_pass_hz: None,
            magnetometer: true,
            self_test: true,
            axes: face_up.try_into().expect("half a turn about x is a rotation"),
        }
    }
}

pub fn parse(table: toml::Table) -> Result<(MpuSettings, Axes), OptionsError> {
    let options: Options = options::parse(table)?;
    let Options { address, magnetometer, self_test, axes, .. } = options;
    if !matches!(address, 0x68 | 0x69) {
        let problem = format!("{address:#04x} is not 0x68 (AD0 low) or 0x69 (AD0 high)");
        return Err(OptionsError::bad_value("address", problem));
    }
    let rate_hz = RATES_HZ[usize::from(choose("rate_hz", options.rate_hz, &RATES_HZ)?)];
    let low_pass_hz = options.low_pass_hz.unwrap_or(default_low_pass_hz(rate_hz).into());
    let sampling = Sampling {
        period_ms: (1000 / rate_hz) as u8,
        gyro_range: choose("gyro_range_deg_s", options.gyro_range_deg_s, &GYRO_RANGES_DEG_S)?,
        accel_range: choose("accel_range_g", options.accel_range_g, &ACCEL_RANGES_G)?,
        low_pass: 1 + choose("low_pass_hz", low_pass_hz, &LOW_PASSES_HZ)?,
    };
    Ok((MpuSettings { address, sampling, magnetometer, self_test }, axes))
}

/// The filter rolls off gently, so it has to start well below half the rate.
fn default_low_pass_hz(rate_hz: u16) -> u16 {
    let [.., narrowest] = LOW_PASSES_HZ;
    LOW_PASSES_HZ.into_iter().find(|&hz| 4 * hz <= rate_hz).unwrap_or(narrowest)
}

fn choose(key: &str, value: f64, choices: &[u16]) -> Result<u8, OptionsError> {
    let index = choices.iter().position(|&choice| f64::from(choice) == value);
    index
        .map(|index| index as u8)
        .ok_or_else(|| OptionsError::bad_value(key, format!("{value} is not one of {choices:?}")))
}
