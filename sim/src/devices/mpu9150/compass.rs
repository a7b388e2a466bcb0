//! The magnetometer die: an AK8975, or an AK8963 without its continuous modes.

use nalgebra::Vector3;

use super::parts::{Target, World};

const ADDRESS: u8 = 0x0C;
const STATUS_1: usize = 0x02;
const DATA: usize = 0x03;
const STATUS_2: usize = 0x09;
const CONTROL: usize = 0x0A;
const TEST_CONTROL: usize = 0x0C;
const FUSE_ROM: usize = 0x10;

const FUSES: [u8; 3] = [171, 148, 109];
const CONVERSION_S: f64 = 0.0073;

pub struct Compass {
    is_ak8963: bool,
    registers: [u8; 0x20],
    pointer: usize,
    time: f64,
    converting_since: Option<f64>,
    /// What the self-test coil produces, in the die's axes.
    pub test_field_ut: Vector3<f64>,
    #[cfg(test)]
    pub silent: bool,
}

impl Compass {
    pub fn new(is_ak8963: bool) -> Self {
        let mut registers = [0; 0x20];
        registers[0] = 0x48;
        Self {
            is_ak8963,
            registers,
            pointer: 0,
            time: 0.0,
            converting_since: None,
            test_field_ut: Vector3::new(4.0, -7.0, -210.0),
            #[cfg(test)]
            silent: false,
        }
    }

    pub fn acknowledges(&self, address: u8) -> bool {
        #[cfg(test)]
        if self.silent {
            return false;
        }
        address == ADDRESS
    }

    pub fn run_until(&mut self, time: f64, world: &mut World) {
        self.time = time;
        let Some(start) = self.converting_since.take_if(|start| time >= *start + CONVERSION_S)
        else {
            return;
        };
        let coil = f64::from(self.registers[TEST_CONTROL] >> 6 & 1) * self.test_field_ut;
        if self.mode() == 0x08 {
            self.publish(coil);
        } else {
            let body = world(start + CONVERSION_S / 2.0).mag_ut.unwrap_or_default();
            // The die's x points left, its y forward and its z down.
            self.publish(coil + Vector3::new(-body.y, body.x, body.z));
        }
        self.registers[CONTROL] &= 0xF0;
    }

    fn publish(&mut self, field_ut: Vector3<f64>) {
        let wide = self.is_ak8963 && self.registers[CONTROL] & 0x10 != 0;
        let (step_ut, end, overload_ut) = match (self.is_ak8963, wide) {
            (false, _) => (0.3, 4096.0, 2400.0),
            (true, false) => (0.6, 8191.0, 4912.0),
            (true, true) => (0.15, 32761.0, 4912.0),
        };
        for (axis, fuse) in FUSES.into_iter().enumerate() {
            let count = field_ut[axis] / step_ut / (0.5 + f64::from(fuse) / 256.0);
            let count = count.round().clamp(-end, end - 1.0) as i16;
            self.registers[DATA + 2 * axis..][..2].copy_from_slice(&count.to_le_bytes());
        }
        let overloaded = field_ut.abs().sum() >= overload_ut;
        self.registers[STATUS_1] = 1;
        self.registers[STATUS_2] = u8::from(wide) << 4 | u8::from(overloaded) << 3;
    }

    fn mode(&self) -> u8 {
        self.registers[CONTROL] & 0x0F
    }

    fn step_pointer(&mut self) -> usize {
        let at = self.pointer;
        self.select(at as u8 + 1);
        at
    }
}

impl Target for Compass {
    fn select(&mut self, register: u8) {
        self.pointer = usize::from(register) % self.registers.len();
    }

    fn read_next(&mut self) -> u8 {
        let at = self.step_pointer();
        let value = self.registers[at];
        match at {
            DATA..STATUS_2 => {
                self.registers[STATUS_1] = 0;
                if self.converting_since.is_some() && !self.is_ak8963 {
                    self.registers[STATUS_2] |= 0x04;
                }
            }
            STATUS_2 => self.registers[STATUS_2] &= !0x04,
            FUSE_ROM..0x13 if self.mode() == 0x0F => return FUSES[at - FUSE_ROM],
            _ => {}
        }
        value
    }

    fn write_next(&mut self, value: u8) {
        match self.step_pointer() {
            // Every change of mode has to go through power-down.
            CONTROL if self.mode() == 0 || value & 0x0F == 0 => {
                self.registers[CONTROL] = value;
                self.converting_since = matches!(self.mode(), 0x01 | 0x08).then_some(self.time);
            }
            TEST_CONTROL => self.registers[TEST_CONTROL] = value,
            _ => {}
        }
    }
}
