//! What the virtual MPU's inertial chip and its compass have in common.

use navd_fusion::internal::measurement::ImuSample;

pub type World = dyn FnMut(f64) -> ImuSample + Send;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chip {
    Mpu9150,
    Mpu6050,
    Mpu9250,
}

/// A chip as the bus sees it.
pub trait Target {
    fn select(&mut self, register: u8);
    fn read_next(&mut self) -> u8;
    fn write_next(&mut self, value: u8);
}
