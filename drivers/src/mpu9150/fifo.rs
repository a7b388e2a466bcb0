//! The bus half: drains the FIFO into bursts, and never passes on bytes of doubtful alignment.

use std::time::Duration;

use embedded_hal::delay::DelayNs;
use embedded_hal::i2c::I2c;

use super::burst::{Events, Header};
use super::chip::Setup;
use super::error::{Fault, MpuError};
use super::registers::{self, Registers};
use super::settings::MpuSettings;
use super::start;

const FIFO_ON: u8 = 0x40;
const MASTER_ON: u8 = 0x20;
const FIFO_RESET: u8 = 0x04;
const QUEUE_INERTIAL: u8 = 0xF8;
const QUEUE_SLAVE_0: u8 = 0x01;
const FIFO_OVERFLOW: u8 = 0x10;
const SLAVE_NACKS: u8 = 0x03;

/// A count can catch a record half written, but not this many times running.
const COUNT_READS: usize = 8;
const MAX_FAILED_READS: u32 = 5;
/// Longer than two sample periods at the lowest rate.
const MAX_SILENCE: Duration = Duration::from_millis(750);

/// A running MPU on an I2C bus. It reads no clock, and sleeps only in [`Mpu::start`].
#[derive(Debug)]
pub struct Mpu<I> {
    bus: I,
    address: u8,
    setup: Setup,
    sequence: u16,
    /// What the next burst has to report.
    events: Events,
    failed_reads: u32,
    /// The time since the FIFO last held a usable count, reckoned in poll intervals.
    silence: Duration,
}

impl<I: I2c> Mpu<I> {
    /// Resets, tests and configures the chip, which takes up to about a second.
    pub fn start(
        mut bus: I,
        delay: &mut impl DelayNs,
        settings: &MpuSettings,
    ) -> Result<Self, MpuError> {
        let address = settings.address;
        let setup = start::configure(&mut Registers { bus: &mut bus, address }, delay, settings)
            .map_err(MpuError)?;
        let mut mpu = Self {
            bus,
            address,
            setup,
            sequence: 0,
            events: Events::default(),
            failed_reads: 0,
            silence: Duration::ZERO,
        };
        mpu.registers().write(registers::INT_ENABLE, FIFO_OVERFLOW).map_err(MpuError)?;
        mpu.restart_fifo().map_err(MpuError)?;
        Ok(mpu)
    }

    /// The part and its address, such as "MPU-9150 at 0x68".
    pub fn identity(&self) -> String {
        format!("{} at {:#04x}", self.setup.part_name(), self.address)
    }

    /// How long to sleep between polls. Its ratio to the sample period keeps polls sweeping through
    /// every phase of the chip's clock, so that some come just after a sample.
    pub fn poll_interval(&self) -> Duration {
        const GOLDEN_FRACTION: f64 = 0.618_034;
        let period_ms = self.setup.sampling.period_ms;
        let periods = f64::from(5 / period_ms) + GOLDEN_FRACTION;
        Duration::from_millis(period_ms.into()).mul_f64(periods)
    }

    /// Returns a burst for the `mpu9150` decoder, or no bytes if nothing has happened.
    ///
    /// `counted` is called once the FIFO's count is known: the burst holds exactly the samples that
    /// existed then, or none. After an error, start again.
    pub fn poll(&mut self, counted: impl FnOnce()) -> Result<Vec<u8>, MpuError> {
        let records = self.drain(counted).map_err(MpuError)?;
        // An overflow is reported at once, or a bus too slow for any record would never say why.
        if records.is_empty() && !self.events.overflow {
            return Ok(Vec::new());
        }
        let header = Header { setup: self.setup, sequence: self.sequence, events: self.events };
        self.sequence = self.sequence.wrapping_add(1);
        self.events = Events { gap: records.is_empty(), ..Events::default() };
        Ok(header.encode(&records))
    }

    fn drain(&mut self, counted: impl FnOnce()) -> Result<Vec<u8>, Fault> {
        let count = self.count()?;
        counted();
        self.silence += self.poll_interval();
        if self.silence > MAX_SILENCE {
            return Err(Fault::Stopped { address: self.address });
        }
        if self.is_full(count) {
            self.silence = Duration::ZERO;
            self.events.overflow = true;
        }
        if !self.is_aligned(count) {
            return self.restart_fifo().map(|()| Vec::new());
        }

        let mut records = vec![0; count];
        if count > 0 {
            self.silence = Duration::ZERO;
            if let Err(fault) = self.registers().read_once(registers::FIFO_R_W, &mut records) {
                self.failed_reads += 1;
                if self.failed_reads >= MAX_FAILED_READS {
                    return Err(fault);
                }
                // There is no telling how many bytes left the FIFO.
                return self.restart_fifo().map(|()| Vec::new());
            }
            self.failed_reads = 0;
        }
        // The thread may have stalled since the count, so only a check after the read will do.
        if self.has_overflowed()? {
            self.events.overflow = true;
            return self.restart_fifo().map(|()| Vec::new());
        }
        Ok(records)
    }

    fn count(&mut self) -> Result<usize, Fault> {
        let mut count = 0;
        for _ in 0..COUNT_READS {
            count = u16::from_be_bytes(self.registers().read(registers::FIFO_COUNT)?).into();
            if self.is_aligned(count) || self.is_full(count) {
                break;
            }
        }
        Ok(count)
    }

    fn is_full(&self, count: usize) -> bool {
        count >= self.setup.chip.fifo_bytes()
    }

    fn is_aligned(&self, count: usize) -> bool {
        !self.is_full(count) && count.is_multiple_of(self.setup.record_bytes())
    }

    /// Reads and so clears the status registers, and checks that the chip is still configured.
    fn has_overflowed(&mut self) -> Result<bool, Fault> {
        let mut status = [0; 5];
        let mut misaligned = false;
        if self.registers().read_once(registers::I2C_MST_STATUS, &mut status).is_err() {
            status = self.registers().read(registers::I2C_MST_STATUS)?;
            // The failed read may have cleared the flag. No FIFO size is a whole number of
            // records, so an overflow also shows in the count.
            let count = self.count()?;
            misaligned = !self.is_aligned(count);
        }
        let [master_status, _, interrupts_enabled, _, interrupts] = status;
        if interrupts_enabled != FIFO_OVERFLOW {
            return Err(Fault::LostSettings { address: self.address });
        }
        self.events.magnetometer_nack |= master_status & SLAVE_NACKS != 0;
        Ok(misaligned || interrupts & FIFO_OVERFLOW != 0)
    }

    fn restart_fifo(&mut self) -> Result<(), Fault> {
        let (master, slave) =
            if self.setup.magnetometer.is_running() { (MASTER_ON, QUEUE_SLAVE_0) } else { (0, 0) };
        self.events.gap = true;
        self.registers().write(registers::FIFO_EN, 0)?;
        // The reset bit does nothing while the FIFO is on.
        self.registers().write(registers::USER_CTRL, master)?;
        self.registers().write(registers::USER_CTRL, master | FIFO_RESET)?;
        // Clears a flag that belongs to the discarded contents.
        self.has_overflowed()?;
        self.registers().write(registers::USER_CTRL, master | FIFO_ON)?;
        self.registers().write(registers::FIFO_EN, QUEUE_INERTIAL | slave)
    }

    fn registers(&mut self) -> Registers<'_, I> {
        Registers { bus: &mut self.bus, address: self.address }
    }
}
