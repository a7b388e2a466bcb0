//! Sets the chip's sample rate, filter and ranges.

use embedded_hal::i2c::I2c;

use super::chip::{Chip, Sampling};
use super::error::Fault;
use super::registers;
use super::registers::Registers;

const DEFLECT_ALL_AXES: u8 = 0xE0;

/// Reads the settings back, because a wrong range would scale every sample and show no other sign.
pub fn set_sampling(
    mpu: &mut Registers<impl I2c>,
    chip: Chip,
    sampling: Sampling,
    deflected: bool,
) -> Result<(), Fault> {
    let test_bits = if deflected { DEFLECT_ALL_AXES } else { 0 };
    let values = [
        sampling.period_ms - 1,
        sampling.low_pass,
        test_bits | sampling.gyro_range << 3,
        test_bits | sampling.accel_range << 3,
    ];
    mpu.write_from(registers::SMPLRT_DIV, &values)?;
    if chip.is_6500_family() {
        mpu.write(registers::ACCEL_LOW_PASS_6500, sampling.low_pass)?;
    }
    if mpu.read(registers::SMPLRT_DIV)? != values {
        return Err(Fault::LostSettings { address: mpu.address });
    }
    Ok(())
}
