//! The gyro's and accelerometer's self-test: the chip deflects its proof masses, and the change in
//! output is compared with the one that the factory measured.

use std::array::from_fn;
use std::ops::RangeInclusive;

use embedded_hal::delay::DelayNs;
use embedded_hal::i2c::I2c;

use super::chip::{Chip, InertialCounts, Sampling, SelfTest};
use super::error::Fault;
use super::registers::{ACCEL_XOUT, GYRO_TRIM_6500, Registers, SELF_TEST_TRIM};
use super::sampling::set_sampling;

const SETTLE_MS: u32 = 50;
const SAMPLES: u32 = 20;

/// Acceptable sizes of response: gyro x, y and z in deg/s, then accelerometer x, y and z in g.
type Limits = [RangeInclusive<f64>; 6];

/// Leaves the test's own ranges in the chip.
pub fn run(
    mpu: &mut Registers<impl I2c>,
    delay: &mut impl DelayNs,
    chip: Chip,
) -> Result<SelfTest, Fault> {
    let (limits, accel_range) = if chip.is_6500_family() {
        (limits_6500(mpu.read(GYRO_TRIM_6500)?, mpu.read(SELF_TEST_TRIM)?), 0)
    } else {
        (limits_6050(mpu.read(SELF_TEST_TRIM)?), 2)
    };
    let sampling = Sampling { period_ms: 1, gyro_range: 0, accel_range, low_pass: 2 };
    let mut measure = |deflected| {
        set_sampling(mpu, chip, sampling, deflected)?;
        mean_output(mpu, delay, sampling)
    };
    // A baseline on each side cancels motion that changes steadily.
    let (before, during, after) = (measure(false)?, measure(true)?, measure(false)?);
    let passed: [bool; 6] =
        from_fn(|i| limits[i].contains(&(during[i] - (before[i] + after[i]) / 2.0).abs()));
    Ok(SelfTest {
        ran: true,
        gyro: failed_axes(&passed[..3]),
        accel: failed_axes(&passed[3..]),
        magnetometer: 0,
    })
}

pub fn failed_axes(passed: &[bool]) -> u8 {
    passed.iter().enumerate().map(|(axis, &passed)| u8::from(!passed) << axis).sum()
}

fn mean_output(
    mpu: &mut Registers<impl I2c>,
    delay: &mut impl DelayNs,
    sampling: Sampling,
) -> Result<[f64; 6], Fault> {
    delay.delay_ms(SETTLE_MS);
    let mut sums = [0.0; 6];
    for _ in 0..SAMPLES {
        delay.delay_ms(sampling.period_ms.into());
        let counts = InertialCounts::from(&mpu.read(ACCEL_XOUT)?);
        for axis in 0..3 {
            sums[axis] += f64::from(counts.gyro[axis]) / sampling.counts_per_deg_s();
            sums[3 + axis] += f64::from(counts.accel[axis]) / sampling.counts_per_g();
        }
    }
    Ok(sums.map(|sum| sum / f64::from(SAMPLES)))
}

/// A code of zero means that the factory stored nothing, so any clear response has to do.
fn limits_6050(trim: [u8; 4]) -> Limits {
    let near = |expected: f64| 0.86 * expected..=1.14 * expected;
    let gyro = |axis: usize| match trim[axis] & 0x1F {
        0 => 10.0..=f64::MAX,
        code => near(25.0 * 1.046_f64.powi(i32::from(code) - 1)),
    };
    let accel = |axis: usize| match (trim[axis] >> 5 << 2) | (trim[3] >> (4 - 2 * axis) & 3) {
        0 => 0.2..=f64::MAX,
        code => near(0.34 * (0.92_f64 / 0.34).powf(f64::from(code - 1) / 30.0)),
    };
    [gyro(0), gyro(1), gyro(2), accel(0), accel(1), accel(2)]
}

/// The limits on response that InvenSense's motion driver applies to this generation.
fn limits_6500(gyro_trim: [u8; 3], accel_trim: [u8; 3]) -> Limits {
    let counts = |code: u8| 2620.0 * 1.01_f64.powi(i32::from(code) - 1);
    let [gx, gy, gz] = gyro_trim.map(|code| match code {
        0 => 60.0..=f64::MAX,
        _ => 0.5 * counts(code) / 131.0..=f64::MAX,
    });
    let [ax, ay, az] = accel_trim.map(|code| match code {
        0 => 0.225..=0.675,
        _ => 0.5 * counts(code) / 16384.0..=1.5 * counts(code) / 16384.0,
    });
    [gx, gy, gz, ax, ay, az]
}
