//! The AK8975 or AK8963: set up directly through the bypass, then left to the MPU's auxiliary
//! master, which puts its output in the FIFO beside the inertial samples.

use std::array::from_fn;
use std::sync::{Mutex, PoisonError};

use embedded_hal::delay::DelayNs;
use embedded_hal::i2c::I2c;

use super::chip::{Chip, MAGNETIC_BYTES, Magnetometer, Setup};
use super::error::Fault;
use super::registers::{self, Registers};
use super::self_test::failed_axes;

/// A measurement takes up to 9 ms, and the MPU's clock may run 2 % fast.
pub const MEASUREMENT_MS: u8 = 10;

const ADDRESS: u8 = 0x0C;
const WIA: u8 = 0x00;
const ST1: u8 = 0x02;
const CNTL: u8 = 0x0A;
const ASTC: u8 = 0x0C;
const ASA: u8 = 0x10;

const AKM_ID: u8 = 0x48;
const POWER_DOWN: u8 = 0x00;
const MEASURE_ONCE: u8 = 0x01;
const SELF_TEST: u8 = 0x08;
const FUSE_ACCESS: u8 = 0x0F;
const SIXTEEN_BITS: u8 = 0x10;
const TEST_FIELD_ON: u8 = 0x40;
const DATA_READY: u8 = 0x01;
const READ_ERROR: u8 = 0x04;
const OVERLOAD: u8 = 0x08;

const BYPASS: u8 = 0x02;
const PROBES: usize = 3;

/// Two MPUs can share a bus, but their magnetometers have one address between them.
static BYPASS_IN_USE: Mutex<()> = Mutex::new(());

/// Fills in the magnetometer's part of `setup`. Only a fault of the MPU itself is an error.
pub fn prepare(
    mpu: &mut Registers<impl I2c>,
    delay: &mut impl DelayNs,
    setup: &mut Setup,
) -> Result<(), Fault> {
    let model = match setup.chip {
        Chip::Mpu6500 => {
            setup.magnetometer = Magnetometer::NotFitted;
            return Ok(());
        }
        Chip::Mpu6050 => {
            // The MPU-9150's internal bus works at VDD rather than VLOGIC.
            mpu.write(registers::AUX_VDDIO_6050, 0x80)?;
            Magnetometer::Ak8975
        }
        Chip::Mpu9250 | Chip::Mpu9255 => Magnetometer::Ak8963,
    };
    setup.magnetometer = Magnetometer::NoAnswer;
    let _sole_user = BYPASS_IN_USE.lock().unwrap_or_else(PoisonError::into_inner);
    for _ in 0..PROBES {
        // Addressing the MPU each time tells a silent magnetometer from a failing bus.
        mpu.write(registers::INT_PIN_CFG, BYPASS)?;
        delay.delay_ms(3);
        if let Ok(Some(found)) = probe(&mut mpu.at(ADDRESS), delay, model, *setup) {
            *setup = found;
            break;
        }
    }
    mpu.write(registers::INT_PIN_CFG, 0)
}

fn probe(
    akm: &mut Registers<impl I2c>,
    delay: &mut impl DelayNs,
    model: Magnetometer,
    mut setup: Setup,
) -> Result<Option<Setup>, Fault> {
    if akm.read(WIA)? != [AKM_ID] {
        return Ok(None);
    }
    setup.magnetometer = model;
    // The MPU's reset does not reach this die, which may be in any mode.
    set_mode(akm, delay, POWER_DOWN)?;
    set_mode(akm, delay, FUSE_ACCESS)?;
    setup.fuses = akm.read(ASA)?;
    set_mode(akm, delay, POWER_DOWN)?;
    // Reading the output marks any leftover measurement as used.
    akm.read::<MAGNETIC_BYTES>(ST1)?;
    if setup.self_test.ran {
        akm.write(ASTC, TEST_FIELD_ON)?;
        set_mode(akm, delay, SELF_TEST | resolution(model))?;
        delay.delay_ms(2 * u32::from(MEASUREMENT_MS));
        setup.self_test.magnetometer = judge_self_test(&akm.read(ST1)?, &setup);
    }
    akm.write(ASTC, 0)?;
    set_mode(akm, delay, POWER_DOWN)?;
    Ok(Some(setup))
}

fn set_mode(
    akm: &mut Registers<impl I2c>,
    delay: &mut impl DelayNs,
    mode: u8,
) -> Result<(), Fault> {
    akm.write(CNTL, mode)?;
    delay.delay_us(200);
    Ok(())
}

fn resolution(model: Magnetometer) -> u8 {
    if model == Magnetometer::Ak8963 { SIXTEEN_BITS } else { 0 }
}

fn judge_self_test(output: &[u8; MAGNETIC_BYTES], setup: &Setup) -> u8 {
    let (sideways, along) = match setup.magnetometer {
        Magnetometer::Ak8963 => (200.0, -3200.0..=-800.0),
        _ => (100.0, -1000.0..=-300.0),
    };
    let passed = adjusted_counts(output, setup).map_or([false; 3], |[x, y, z]| {
        [y.abs() <= sideways, x.abs() <= sideways, along.contains(&z)]
    });
    failed_axes(&passed)
}

/// On every stride, slave 0 fetches the last measurement and slave 1 starts the next.
pub fn hand_to_master(mpu: &mut Registers<impl I2c>, setup: &Setup) -> Result<(), Fault> {
    const WAIT_FOR_SLAVES: u8 = 0x40;
    const CLOCK_400_KHZ: u8 = 0x0D;
    const READ: u8 = 0x80;
    const ENABLE: u8 = 0x80;
    const BOTH_SLAVES: u8 = 0x03;

    let fetch = [READ | ADDRESS, ST1, ENABLE | MAGNETIC_BYTES as u8];
    mpu.write(registers::I2C_MST_CTRL, WAIT_FOR_SLAVES | CLOCK_400_KHZ)?;
    mpu.write_from(registers::I2C_SLV0_ADDR, &fetch)?;
    mpu.write_from(registers::I2C_SLV1_ADDR, &[ADDRESS, CNTL, ENABLE | 1])?;
    mpu.write(registers::I2C_SLV1_DO, MEASURE_ONCE | resolution(setup.magnetometer))?;
    mpu.write(registers::I2C_SLV4_CTRL, setup.magnetometer_stride - 1)?;
    mpu.write(registers::I2C_MST_DELAY_CTRL, BOTH_SLAVES)
}

/// The field in the accelerometer's axes, unless the status bytes void it.
pub fn field_ut(output: &[u8; MAGNETIC_BYTES], setup: &Setup) -> Option<[f64; 3]> {
    let ut_per_count = if setup.magnetometer == Magnetometer::Ak8963 { 0.15 } else { 0.3 };
    let [x, y, z] = adjusted_counts(output, setup)?.map(|count| count * ut_per_count);
    Some([y, x, -z])
}

pub fn is_overloaded([.., st2]: &[u8; MAGNETIC_BYTES]) -> bool {
    st2 & OVERLOAD != 0
}

fn adjusted_counts(output: &[u8; MAGNETIC_BYTES], setup: &Setup) -> Option<[f64; 3]> {
    let [st1, data @ .., st2] = output;
    let counts: [i16; 3] = from_fn(|axis| i16::from_le_bytes([data[2 * axis], data[2 * axis + 1]]));
    let in_range = setup.magnetometer == Magnetometer::Ak8963
        || counts.iter().all(|count| (-4096..4096).contains(count));
    let valid = st1 & DATA_READY != 0 && st2 & (READ_ERROR | OVERLOAD) == 0 && in_range;
    let gain = |axis: usize| (f64::from(setup.fuses[axis]) + 128.0) / 256.0;
    valid.then(|| from_fn(|axis| f64::from(counts[axis]) * gain(axis)))
}
