//! An InvenSense MPU at register level, behind an I2C bus. It shares nothing with the driver.

mod compass;
mod inertial;
mod parts;
#[cfg(test)]
mod rig;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use embedded_hal::i2c::{ErrorKind, ErrorType, I2c, Operation};

use inertial::Inertial;
use navd_fusion::internal::measurement::ImuSample;
pub use parts::Chip;
use parts::{Target, World};

/// A bus with one MPU on it, mounted face up with its x axis forward. Clones share the chip.
#[derive(Clone)]
pub struct VirtualMpu(Arc<Mutex<Board>>);

struct Board {
    address: u8,
    now: Box<dyn FnMut() -> f64 + Send>,
    world: Box<World>,
    mpu: Inertial,
}

impl VirtualMpu {
    /// A `clock_error` of 0.02 samples 2 % fast. `now` is in seconds, and `world` gives the
    /// forward-right-down values at such a time. Each sensor asks it separately, with its own
    /// delay, so the times that it sees are not quite in order.
    pub fn new(
        chip: Chip,
        address: u8,
        clock_error: f64,
        now: impl FnMut() -> f64 + Send + 'static,
        world: impl FnMut(f64) -> ImuSample + Send + 'static,
    ) -> Self {
        let mpu = Inertial::new(chip, clock_error);
        let board = Board { address, now: Box::new(now), world: Box::new(world), mpu };
        Self(Arc::new(Mutex::new(board)))
    }

    /// The board, with every sample up to the present taken.
    fn board(&self) -> MutexGuard<'_, Board> {
        let mut guard = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let Board { now, world, mpu, .. } = &mut *guard;
        mpu.run_until(now(), world);
        guard
    }
}

impl ErrorType for VirtualMpu {
    type Error = ErrorKind;
}

impl I2c for VirtualMpu {
    fn transaction(&mut self, address: u8, operations: &mut [Operation]) -> Result<(), ErrorKind> {
        let mut board = self.board();
        let target: &mut dyn Target = if address == board.address {
            &mut board.mpu
        } else {
            // A missing acknowledgement is `Other`, because a Raspberry Pi's driver gives it no
            // kind of its own.
            board.mpu.through_bypass(address).ok_or(ErrorKind::Other)?
        };
        for operation in operations {
            match operation {
                Operation::Read(into) => into.fill_with(|| target.read_next()),
                Operation::Write([]) => {}
                Operation::Write([register, values @ ..]) => {
                    target.select(*register);
                    values.iter().for_each(|&value| target.write_next(value));
                }
            }
        }
        Ok(())
    }
}
