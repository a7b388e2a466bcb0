//! Takes a chip from whatever state it was left in to configured and settled.

use embedded_hal::delay::DelayNs;
use embedded_hal::i2c::I2c;

use super::chip::{Chip, Magnetometer, SelfTest, Setup};
use super::error::Fault;
use super::registers::{self, Registers};
use super::sampling::set_sampling;
use super::settings::MpuSettings;
use super::{magnetometer, self_test};

const DEVICE_RESET: u8 = 0x80;
const CLOCK_FROM_GYRO: u8 = 0x01;

/// Leaves the FIFO and the auxiliary master ready to be turned on.
pub fn configure(
    mpu: &mut Registers<impl I2c>,
    delay: &mut impl DelayNs,
    settings: &MpuSettings,
) -> Result<Setup, Fault> {
    // Nothing is written before this, since real-time clocks use the same address.
    let chip = identify(mpu)?;
    reset_and_wake(mpu, delay)?;

    let sampling = settings.sampling;
    let mut setup = Setup {
        chip,
        sampling,
        magnetometer: Magnetometer::TurnedOff,
        magnetometer_stride: magnetometer::MEASUREMENT_MS.div_ceil(sampling.period_ms),
        fuses: [0; 3],
        self_test: SelfTest::default(),
    };
    if settings.self_test {
        setup.self_test = self_test::run(mpu, delay, chip)?;
    }
    if settings.magnetometer {
        magnetometer::prepare(mpu, delay, &mut setup)?;
    }
    if setup.magnetometer.is_running() {
        magnetometer::hand_to_master(mpu, &setup)?;
    }
    set_sampling(mpu, chip, sampling, false)?;
    // The filter still holds values in the previous range.
    delay.delay_ms(20 + (10_000.0 * chip.filter_delay_s(sampling)) as u32);
    Ok(setup)
}

fn identify(mpu: &mut Registers<impl I2c>) -> Result<Chip, Fault> {
    let (address, other) = (mpu.address, mpu.address ^ 1);
    match mpu.read(registers::WHO_AM_I) {
        Ok([who_am_i]) => Chip::identify(who_am_i).ok_or(Fault::UnknownChip { address, who_am_i }),
        Err(Fault::Bus { cause, .. }) => Err(match mpu.at(other).read(registers::WHO_AM_I) {
            Ok([id]) if Chip::identify(id).is_some() => Fault::AtOtherAddress { address, other },
            _ => Fault::Absent { address, cause },
        }),
        Err(fault) => Err(fault),
    }
}

fn reset_and_wake(mpu: &mut Registers<impl I2c>, delay: &mut impl DelayNs) -> Result<(), Fault> {
    // A reset in the middle of an auxiliary transfer could leave the magnetometer holding its bus.
    mpu.write(registers::USER_CTRL, 0)?;
    delay.delay_ms(5);
    mpu.write(registers::PWR_MGMT_1, DEVICE_RESET)?;
    delay.delay_ms(100);
    mpu.write(registers::PWR_MGMT_1, 0)?;
    mpu.write(registers::PWR_MGMT_2, 0)?;
    // The gyro has to be running before it can serve as the clock.
    delay.delay_ms(60);
    mpu.write(registers::PWR_MGMT_1, CLOCK_FROM_GYRO)
}
