//! The MPU's register map, and access to it that rides out a lone bus error.

use embedded_hal::i2c::I2c;

use super::error::Fault;

pub const GYRO_TRIM_6500: u8 = 0x00;
pub const AUX_VDDIO_6050: u8 = 0x01;
pub const SELF_TEST_TRIM: u8 = 0x0D;
pub const SMPLRT_DIV: u8 = 0x19;
pub const ACCEL_LOW_PASS_6500: u8 = 0x1D;
pub const FIFO_EN: u8 = 0x23;
pub const I2C_MST_CTRL: u8 = 0x24;
pub const I2C_SLV0_ADDR: u8 = 0x25;
pub const I2C_SLV1_ADDR: u8 = 0x28;
pub const I2C_SLV4_CTRL: u8 = 0x34;
pub const I2C_MST_STATUS: u8 = 0x36;
pub const INT_PIN_CFG: u8 = 0x37;
pub const INT_ENABLE: u8 = 0x38;
pub const ACCEL_XOUT: u8 = 0x3B;
pub const I2C_SLV1_DO: u8 = 0x64;
pub const I2C_MST_DELAY_CTRL: u8 = 0x67;
pub const USER_CTRL: u8 = 0x6A;
pub const PWR_MGMT_1: u8 = 0x6B;
pub const PWR_MGMT_2: u8 = 0x6C;
pub const FIFO_COUNT: u8 = 0x72;
pub const FIFO_R_W: u8 = 0x74;
pub const WHO_AM_I: u8 = 0x75;

const ATTEMPTS: usize = 3;

/// One chip on a bus.
pub struct Registers<'bus, I> {
    pub bus: &'bus mut I,
    pub address: u8,
}

impl<I: I2c> Registers<'_, I> {
    /// For reads that change the chip's state, and so cannot simply be repeated.
    pub fn read_once(&mut self, first: u8, into: &mut [u8]) -> Result<(), Fault> {
        self.bus.write_read(self.address, &[first], into).map_err(|error| self.fault(error))
    }

    pub fn read<const N: usize>(&mut self, first: u8) -> Result<[u8; N], Fault> {
        let mut values = [0; N];
        retry(|| self.read_once(first, &mut values))?;
        Ok(values)
    }

    pub fn write(&mut self, register: u8, value: u8) -> Result<(), Fault> {
        retry(|| self.bus.write(self.address, &[register, value]).map_err(|e| self.fault(e)))
    }

    pub fn write_from(&mut self, first: u8, values: &[u8]) -> Result<(), Fault> {
        (first..).zip(values).try_for_each(|(register, &value)| self.write(register, value))
    }

    /// Another chip on the same bus.
    pub fn at(&mut self, address: u8) -> Registers<'_, I> {
        Registers { bus: self.bus, address }
    }

    fn fault(&self, error: I::Error) -> Fault {
        Fault::Bus { address: self.address, cause: format!("{error:?}") }
    }
}

fn retry(mut transfer: impl FnMut() -> Result<(), Fault>) -> Result<(), Fault> {
    (1..ATTEMPTS).fold(transfer(), |outcome, _| outcome.or_else(|_| transfer()))
}
