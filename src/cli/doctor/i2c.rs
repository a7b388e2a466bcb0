//! Looks at an I2C bus. It only sees which addresses answer, because even asking a chip for its
//! identity would be a write.

use embedded_hal::i2c::I2c;
use linux_embedded_hal::I2cdev;
use navd_drivers::MpuSettings;

use super::identify::Heard;
use super::problem::Problem;
use super::system::System;
use crate::config::Role;

const ADDRESSES: [u8; 2] = [0x68, 0x69];
/// The bus's clock cycles for one sample and its share of the polling, with room to spare.
const CLOCKS_PER_SAMPLE: f64 = 400.0;
const USUAL_RATE_HZ: f64 = 200.0;

pub fn is_bus(port: &str) -> bool {
    port.rsplit('/').next().is_some_and(|name| name.starts_with("i2c-"))
}

pub fn examine(
    system: &System,
    port: &str,
    chip: Option<&MpuSettings>,
    problems: &mut Vec<Problem>,
) -> Result<Heard, Problem> {
    problems.extend(too_slow(system, port, chip.map_or(USUAL_RATE_HZ, MpuSettings::rate_hz)));
    // A read would take a byte from the FIFO that navd is draining.
    if let Some(holder) = system.holder(port) {
        return Err(holder);
    }
    let mut bus = I2cdev::new(port).map_err(|error| match system.cannot_open(port, &error.into()) {
        _ if !system.exists(port) => Problem::new(
            "it does not exist: I2C is switched off, or this is not the bus",
            "run `sudo raspi-config nonint do_i2c 0` and reboot; the header's bus is /dev/i2c-1",
        ),
        problem => problem,
    })?;
    let wanted = chip.map(MpuSettings::address);
    let mut candidates = wanted.into_iter().chain(ADDRESSES);
    let address =
        candidates.find(|&address| bus.read(address, &mut [0]).is_ok()).ok_or_else(|| {
            Problem::new(
                "nothing answers at 0x68 or 0x69",
                "check the power, and SDA on pin 3 and SCL on pin 5",
            )
        })?;
    let options =
        format!("address = {address:#x} # something answers here; navd checks that it is an MPU\n");
    Ok(Heard {
        fits_config: wanted == Some(address),
        ..Heard::new("mpu9150", Role::Target, options)
    })
}

pub(super) fn too_slow(system: &System, port: &str, rate_hz: f64) -> Option<Problem> {
    let hertz = system
        .i2c_clock_hz(port)
        .filter(|&hertz| f64::from(hertz) < rate_hz * CLOCKS_PER_SAMPLE)?;
    Some(Problem::new(
        format!("the bus runs at {} kHz, too slow for {rate_hz} samples a second", hertz / 1000),
        "add dtparam=i2c_arm_baudrate=400000 to /boot/firmware/config.txt and reboot, or lower `rate_hz`",
    ))
}
