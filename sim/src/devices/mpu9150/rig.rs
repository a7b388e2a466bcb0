//! A test bench: the real driver on a virtual chip, over a bus that takes time and can fail.

use std::sync::{Arc, Mutex, MutexGuard};

use embedded_hal::delay::DelayNs;
use embedded_hal::i2c::{ErrorKind, ErrorType, I2c, Operation};
use nalgebra::Vector3;
use navd_drivers::{Decoder, Imu, Link, Mpu, MpuError, Reading};

use super::VirtualMpu;
use super::parts::Chip;
use navd_fusion::internal::measurement::ImuSample;
use navd_fusion::internal::time::Monotonic;

pub const GYRO: [f64; 3] = [0.1, -0.2, 0.3];
pub const ACCEL: [f64; 3] = [1.0, 2.0, -9.0];
pub const FIELD_UT: [f64; 3] = [20.0, -7.0, 43.0];
pub const CELSIUS: f64 = 31.0;

/// A world in which every axis has a value of its own.
pub fn steady(time: f64) -> ImuSample {
    ImuSample {
        mag_ut: Some(FIELD_UT.into()),
        temperature_c: Some(CELSIUS),
        ..ImuSample::new(Monotonic::from_seconds(time), GYRO.into(), Some(ACCEL.into()))
    }
}

pub fn distance(a: [f64; 3], b: [f64; 3]) -> f64 {
    (Vector3::from(a) - Vector3::from(b)).norm()
}

#[derive(Default)]
pub struct Conditions {
    pub now: f64,
    pub bus_hz: f64,
    /// How many of the next transfers fail before they reach the chip.
    pub failures: u32,
    /// How many of the next reads from this register fail after reaching the chip.
    pub broken_reads: (u8, u32),
}

#[derive(Clone)]
pub struct Wires {
    chip: VirtualMpu,
    conditions: Arc<Mutex<Conditions>>,
}

impl ErrorType for Wires {
    type Error = ErrorKind;
}

impl I2c for Wires {
    fn transaction(&mut self, address: u8, operations: &mut [Operation]) -> Result<(), ErrorKind> {
        let mut conditions = self.conditions.lock().unwrap();
        if conditions.failures > 0 {
            conditions.failures -= 1;
            return Err(ErrorKind::Other);
        }
        let (register, times) = conditions.broken_reads;
        if let [Operation::Write(first), Operation::Read(into)] = operations
            && **first == [register]
            && times > 0
        {
            conditions.broken_reads.1 -= 1;
            drop(conditions);
            self.chip.write_read(address, first, &mut into[..5])?;
            return Err(ErrorKind::Other);
        }
        drop(conditions);
        let outcome = self.chip.transaction(address, operations);
        let bytes = operations.iter().map(|operation| match operation {
            Operation::Read(bytes) => 1 + bytes.len(),
            Operation::Write(bytes) => 1 + bytes.len(),
        });
        let mut conditions = self.conditions.lock().unwrap();
        conditions.now += 9.0 * bytes.sum::<usize>() as f64 / conditions.bus_hz;
        outcome
    }
}

impl DelayNs for Wires {
    fn delay_ns(&mut self, ns: u32) {
        self.conditions.lock().unwrap().now += f64::from(ns) * 1e-9;
    }
}

pub struct Rig {
    pub chip: VirtualMpu,
    pub decoder: Decoder,
    pub samples: Vec<Imu>,
    /// When the latest poll counted the FIFO.
    pub stamp: f64,
    wires: Wires,
    driver: Option<Mpu<Wires>>,
}

impl Rig {
    /// The chip is at 0x68 on a 100 kHz bus, with its clock 2 % fast.
    pub fn new(chip: Chip, options: &str, world: fn(f64) -> ImuSample) -> Self {
        let conditions = Arc::new(Mutex::new(Conditions { bus_hz: 1e5, ..Conditions::default() }));
        let clock = Arc::clone(&conditions);
        let chip = VirtualMpu::new(chip, 0x68, 0.02, move || clock.lock().unwrap().now, world);
        let decoder = Decoder::new("mpu9150", options.parse().unwrap()).unwrap();
        let wires = Wires { chip: chip.clone(), conditions };
        Self { chip, decoder, samples: Vec::new(), stamp: 0.0, wires, driver: None }
    }

    pub fn started(chip: Chip, options: &str, world: fn(f64) -> ImuSample) -> Self {
        let mut rig = Self::new(chip, options, world);
        rig.start().unwrap();
        rig
    }

    pub fn conditions(&self) -> MutexGuard<'_, Conditions> {
        self.wires.conditions.lock().unwrap()
    }

    /// Returns the chip's identity.
    pub fn start(&mut self) -> Result<String, MpuError> {
        let Link::I2c(settings) = self.decoder.link() else { panic!("not an I2C driver") };
        self.decoder.restart();
        let driver = Mpu::start(self.wires.clone(), &mut self.wires, &settings)?;
        Ok(self.driver.insert(driver).identity())
    }

    /// Sleeps and polls, stalling between the count and the read.
    pub fn poll(&mut self, stall_s: f64) -> Result<(), MpuError> {
        let driver = self.driver.as_mut().unwrap();
        self.wires.conditions.lock().unwrap().now += driver.poll_interval().as_secs_f64();
        let bytes = driver.poll(|| {
            let mut conditions = self.wires.conditions.lock().unwrap();
            self.stamp = conditions.now;
            conditions.now += stall_s;
        })?;
        let mut decoded = Vec::new();
        self.decoder.push(&bytes, &mut decoded);
        self.samples.extend(decoded.into_iter().map(|decoded| match decoded.reading {
            Reading::Imu(imu) => imu,
            other => panic!("{other:?}"),
        }));
        Ok(())
    }

    pub fn run(&mut self, seconds: f64) -> Result<(), MpuError> {
        let end = self.conditions().now + seconds;
        while self.conditions().now < end {
            self.poll(0.0)?;
        }
        Ok(())
    }

    /// How many gaps the driver has flagged, apart from the one at every start.
    pub fn gaps(&self) -> usize {
        assert!(self.samples[0].after_gap);
        self.samples[1..].iter().filter(|sample| sample.after_gap).count()
    }

    pub fn fields(&self) -> usize {
        self.samples.iter().filter(|sample| sample.mag_ut.is_some()).count()
    }

    pub fn only_note(&self) -> String {
        let [note] = self.decoder.notes().try_into().unwrap();
        note
    }

    /// Every sample so far is that of [`steady`], to within a count.
    pub fn assert_steady(&self) {
        assert!(!self.samples.is_empty());
        for sample in &self.samples {
            let right = distance(sample.gyro, GYRO) < 1e-3
                && distance(sample.accel.unwrap(), ACCEL) < 5e-3
                && sample.mag_ut.is_none_or(|field| distance(field, FIELD_UT) < 0.3)
                && (sample.temperature_c.unwrap() - CELSIUS).abs() < 0.01
                && !sample.clipped;
            assert!(right, "{sample:?}");
        }
    }
}
