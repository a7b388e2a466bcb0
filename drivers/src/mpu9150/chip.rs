//! The family's members, and how one of them has been set up.

use serde::{Deserialize, Serialize};

/// The choices of each setting, in the order of their register codes.
pub const GYRO_RANGES_DEG_S: [u16; 4] = [250, 500, 1000, 2000];
pub const ACCEL_RANGES_G: [u16; 4] = [2, 4, 8, 16];
/// Codes 1 to 6. Code 0 is left out: it changes the base rate, and differently in each generation.
pub const LOW_PASSES_HZ: [u16; 6] = [188, 98, 42, 20, 10, 5];

/// Accelerometer, temperature and gyro.
pub const INERTIAL_BYTES: usize = 14;
/// ST1, three axes and ST2.
pub const MAGNETIC_BYTES: usize = 8;

/// The discriminant is WHO_AM_I. An MPU-9150 is an MPU-6050 with a magnetometer in its package.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Chip {
    Mpu6050 = 0x68,
    Mpu6500 = 0x70,
    Mpu9250 = 0x71,
    Mpu9255 = 0x73,
}

impl Chip {
    pub fn identify(who_am_i: u8) -> Option<Self> {
        [Self::Mpu6050, Self::Mpu6500, Self::Mpu9250, Self::Mpu9255]
            .into_iter()
            .find(|&chip| chip as u8 == who_am_i)
    }

    pub fn is_6500_family(self) -> bool {
        self != Self::Mpu6050
    }

    pub fn fifo_bytes(self) -> usize {
        if self.is_6500_family() { 512 } else { 1024 }
    }

    pub fn temperature_c(self, count: i16) -> f64 {
        let (counts_per_c, at_zero) =
            if self.is_6500_family() { (333.87, 21.0) } else { (340.0, 36.53) };
        f64::from(count) / counts_per_c + at_zero
    }

    /// The gyro's delay. The accelerometer has a filter of its own.
    pub fn filter_delay_s(self, sampling: Sampling) -> f64 {
        let delays_ms = if self.is_6500_family() {
            [2.9, 3.9, 5.9, 9.9, 17.85, 33.48]
        } else {
            [1.9, 2.8, 4.8, 8.3, 13.4, 18.6]
        };
        delays_ms[usize::from(sampling.low_pass - 1)] / 1000.0
    }
}

/// The sample period, and the register codes of the ranges and the filter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "[u8; 4]", into = "[u8; 4]")]
pub struct Sampling {
    pub period_ms: u8,
    pub gyro_range: u8,
    pub accel_range: u8,
    pub low_pass: u8,
}

impl TryFrom<[u8; 4]> for Sampling {
    type Error = &'static str;

    fn try_from(codes: [u8; 4]) -> Result<Self, Self::Error> {
        let [period_ms @ 1..=255, gyro_range @ 0..4, accel_range @ 0..4, low_pass @ 1..=6] = codes
        else {
            return Err("no MPU has such a setting");
        };
        Ok(Self { period_ms, gyro_range, accel_range, low_pass })
    }
}

impl From<Sampling> for [u8; 4] {
    fn from(sampling: Sampling) -> Self {
        [sampling.period_ms, sampling.gyro_range, sampling.accel_range, sampling.low_pass]
    }
}

impl Sampling {
    pub fn rate_hz(self) -> f64 {
        1000.0 / f64::from(self.period_ms)
    }

    pub fn counts_per_deg_s(self) -> f64 {
        [131.0, 65.5, 32.8, 16.4][usize::from(self.gyro_range)]
    }

    pub fn counts_per_g(self) -> f64 {
        f64::from(16384 >> self.accel_range)
    }
}

/// What became of the magnetometer at start-up. The discriminants are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Magnetometer {
    TurnedOff = 0,
    NotFitted = 1,
    NoAnswer = 2,
    Ak8975 = 3,
    Ak8963 = 4,
}

impl Magnetometer {
    pub fn from_code(code: u8) -> Option<Self> {
        [Self::TurnedOff, Self::NotFitted, Self::NoAnswer, Self::Ak8975, Self::Ak8963]
            .into_iter()
            .find(|&state| state as u8 == code)
    }

    pub fn is_running(self) -> bool {
        matches!(self, Self::Ak8975 | Self::Ak8963)
    }
}

/// Bits 0 to 2 of each mark the axes that failed: x, y and z as printed on the MPU.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SelfTest {
    pub ran: bool,
    pub gyro: u8,
    pub accel: u8,
    pub magnetometer: u8,
}

/// Everything needed to interpret a FIFO record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Setup {
    pub chip: Chip,
    pub sampling: Sampling,
    pub magnetometer: Magnetometer,
    /// Samples from one magnetometer access to the next.
    pub magnetometer_stride: u8,
    /// Factory sensitivity adjustments, in the magnetometer's own axes.
    pub fuses: [u8; 3],
    pub self_test: SelfTest,
}

impl Setup {
    pub fn record_bytes(&self) -> usize {
        INERTIAL_BYTES + if self.magnetometer.is_running() { MAGNETIC_BYTES } else { 0 }
    }

    pub fn part_name(&self) -> &'static str {
        match self.chip {
            Chip::Mpu6050 if self.magnetometer.is_running() => "MPU-9150",
            Chip::Mpu6050 => "MPU-6050 or MPU-9150",
            Chip::Mpu6500 => "MPU-6500",
            Chip::Mpu9250 => "MPU-9250",
            Chip::Mpu9255 => "MPU-9255",
        }
    }
}

/// The counts in the sensor registers, which also open every FIFO record.
pub struct InertialCounts {
    pub accel: [i16; 3],
    pub temperature: i16,
    pub gyro: [i16; 3],
}

impl From<&[u8; INERTIAL_BYTES]> for InertialCounts {
    fn from(bytes: &[u8; INERTIAL_BYTES]) -> Self {
        let word = |at: usize| i16::from_be_bytes([bytes[at], bytes[at + 1]]);
        Self { accel: [0, 2, 4].map(word), temperature: word(6), gyro: [8, 10, 12].map(word) }
    }
}
