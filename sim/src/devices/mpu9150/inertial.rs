//! The gyro and accelerometer die, with its sample clock, FIFO and auxiliary I2C master.

use std::collections::VecDeque;

use nalgebra::Vector3;

use super::compass::Compass;
use super::parts::{Chip, Target, World};

const DIVIDER: usize = 0x19;
const FILTER: usize = 0x1A;
const GYRO_CONFIG: usize = 0x1B;
const ACCEL_CONFIG: usize = 0x1C;
const ACCEL_FILTER: usize = 0x1D;
const FIFO_SOURCES: usize = 0x23;
const SLAVES: usize = 0x25;
const SLAVE_SKIP: usize = 0x34;
const MASTER_STATUS: usize = 0x36;
const PIN_CONFIG: usize = 0x37;
const INTERRUPT_MASK: usize = 0x38;
const INTERRUPTS: usize = 0x3A;
const ACCEL_OUT: usize = 0x3B;
const TEMPERATURE_OUT: usize = 0x41;
const GYRO_OUT: usize = 0x43;
const SLAVE_IN: usize = 0x49;
const SLAVE_OUT: usize = 0x63;
const SKIPPING_SLAVES: usize = 0x67;
const USER_CONTROL: usize = 0x6A;
const POWER: usize = 0x6B;
const FIFO_COUNT_HIGH: usize = 0x72;
const FIFO_COUNT_LOW: usize = 0x73;
const FIFO_PORT: usize = 0x74;
const IDENTITY: usize = 0x75;

const GYRO_TRIM: [u8; 3] = [14, 9, 21];
const ACCEL_TRIM: [u8; 3] = [13, 18, 23];
const RESET_S: f64 = 0.05;
/// After a long pause only this many of the missed samples are made, which is more than fill any
/// FIFO.
const MAX_CATCH_UP_SAMPLES: f64 = 1100.0;

pub struct Inertial {
    chip: Chip,
    clock_error: f64,
    registers: [u8; 0x80],
    pointer: usize,
    fifo: VecDeque<u8>,
    last_popped: u8,
    time: f64,
    deaf_until: f64,
    last_sample_time: f64,
    samples: u64,
    pub identity: u8,
    pub gyro_response_deg_s: Vector3<f64>,
    pub accel_response_g: Vector3<f64>,
    pub compass: Option<Compass>,
}

impl Inertial {
    pub fn new(chip: Chip, clock_error: f64) -> Self {
        let is_9250 = chip == Chip::Mpu9250;
        let steps = |trim: [u8; 3]| Vector3::from(trim.map(|code| f64::from(code - 1)));
        let (gyro, accel) = (steps(GYRO_TRIM), steps(ACCEL_TRIM));
        let (gyro_response_deg_s, accel_response_g) = if is_9250 {
            (gyro.map(|n| 20.0 * 1.01_f64.powf(n)), accel.map(|n| 0.16 * 1.01_f64.powf(n)))
        } else {
            let signs = Vector3::new(1.0, -1.0, 1.0);
            (
                gyro.map(|n| 25.0 * 1.046_f64.powf(n)).component_mul(&signs),
                accel.map(|n| 0.34 * (0.92_f64 / 0.34).powf(n / 30.0)),
            )
        };
        let mut die = Self {
            chip,
            clock_error,
            registers: [0; 0x80],
            pointer: 0,
            fifo: VecDeque::new(),
            last_popped: 0,
            time: 0.0,
            deaf_until: f64::MIN,
            last_sample_time: 0.0,
            samples: 0,
            identity: if is_9250 { 0x71 } else { 0x68 },
            gyro_response_deg_s,
            accel_response_g,
            compass: (chip != Chip::Mpu6050).then(|| Compass::new(is_9250)),
        };
        die.load_power_on_state();
        die
    }

    pub fn load_power_on_state(&mut self) {
        self.fifo.clear();
        self.registers = [0; 0x80];
        self.registers[POWER] = 0x40;
        for axis in 0..3 {
            let (gyro, accel) = (GYRO_TRIM[axis], ACCEL_TRIM[axis]);
            if self.chip == Chip::Mpu9250 {
                self.registers[axis] = gyro;
                self.registers[0x0D + axis] = accel;
            } else {
                self.registers[0x0D + axis] = (accel / 4) << 5 | gyro;
                self.registers[0x10] = self.registers[0x10] << 2 | (accel % 4);
            }
        }
    }

    pub fn through_bypass(&mut self, address: u8) -> Option<&mut Compass> {
        let open = self.is_set(PIN_CONFIG, 0x02) && !self.is_set(USER_CONTROL, 0x20);
        self.compass.as_mut().filter(|compass| open && compass.acknowledges(address))
    }

    pub fn run_until(&mut self, time: f64, world: &mut World) {
        self.time = time;
        if self.is_set(POWER, 0x40) {
            self.last_sample_time = time;
        }
        let base_hz = if matches!(self.registers[FILTER] & 7, 0 | 7) { 8000.0 } else { 1000.0 };
        let period =
            (1.0 + f64::from(self.registers[DIVIDER])) / (base_hz * (1.0 + self.clock_error));
        let due = ((time - self.last_sample_time) / period).floor();
        self.last_sample_time += (due - MAX_CATCH_UP_SAMPLES).max(0.0) * period;
        for _ in 0..due.min(MAX_CATCH_UP_SAMPLES) as u32 {
            self.last_sample_time += period;
            self.samples += 1;
            self.measure(world);
            self.run_master(world);
            self.fill_fifo();
        }
        if let Some(compass) = &mut self.compass {
            compass.run_until(time, world);
        }
    }

    /// The delays of the gyro's filter and of the accelerometer's.
    fn filter_delays_ms(&self) -> (f64, f64) {
        let code = |register: usize| usize::from(self.registers[register] & 7).min(6);
        if self.chip == Chip::Mpu9250 {
            let gyro = [0.97, 2.9, 3.9, 5.9, 9.9, 17.85, 33.48];
            let accel = [1.94, 5.8, 7.8, 11.8, 19.8, 35.7, 66.96];
            (gyro[code(FILTER)], accel[code(ACCEL_FILTER)])
        } else {
            let gyro = [0.98, 1.9, 2.8, 4.8, 8.3, 13.4, 18.6];
            let accel = [0.0, 2.0, 3.0, 4.9, 8.5, 13.8, 19.0];
            (gyro[code(FILTER)], accel[code(FILTER)])
        }
    }

    fn measure(&mut self, world: &mut World) {
        let (gyro_delay_ms, accel_delay_ms) = self.filter_delays_ms();
        let force = world(self.last_sample_time - accel_delay_ms * 1e-3).accel.unwrap_or_default();
        let sample = world(self.last_sample_time - gyro_delay_ms * 1e-3);

        let (rate, response) = (sample.gyro.map(f64::to_degrees), self.gyro_response_deg_s);
        self.convert(GYRO_CONFIG, GYRO_OUT, rate, response, [131.0, 65.5, 32.8, 16.4]);
        let (force, response) = (force / 9.80665, self.accel_response_g);
        self.convert(ACCEL_CONFIG, ACCEL_OUT, force, response, [16384.0, 8192.0, 4096.0, 2048.0]);

        let celsius = sample.temperature_c.unwrap_or(25.0);
        let count = match self.chip {
            Chip::Mpu9250 => (celsius - 21.0) * 333.87,
            _ => (celsius - 36.53) * 340.0,
        };
        self.store(TEMPERATURE_OUT, count);
        self.raise(0x01);
    }

    fn convert(
        &mut self,
        config: usize,
        output: usize,
        body: Vector3<f64>,
        test_response: Vector3<f64>,
        sensitivities: [f64; 4],
    ) {
        let sensitivity = sensitivities[usize::from(self.registers[config] >> 3 & 3)];
        // The die's y points left and its z up.
        for (axis, mut value) in [body.x, -body.y, -body.z].into_iter().enumerate() {
            if self.is_set(config, 0x80 >> axis) {
                value += test_response[axis];
            }
            self.store(output + 2 * axis, value * sensitivity);
        }
    }

    /// The cast saturates, as the converter does.
    fn store(&mut self, register: usize, count: f64) {
        self.registers[register..][..2].copy_from_slice(&(count.round() as i16).to_be_bytes());
    }

    /// Runs the auxiliary master for slaves 0 and 1. A slave that is skipped or does not answer
    /// leaves its old data in place.
    fn run_master(&mut self, world: &mut World) {
        if !self.is_set(USER_CONTROL, 0x20) {
            return;
        }
        let skipped = !self.samples.is_multiple_of(1 + u64::from(self.registers[SLAVE_SKIP] & 31));
        let mut free = SLAVE_IN;
        for slave in 0..2 {
            let [address, register, control] =
                [0, 1, 2].map(|field| self.registers[SLAVES + 3 * slave + field]);
            let inbox = free..free + self.bytes_read_by(slave);
            free = inbox.end;
            if control & 0x80 == 0 || skipped && self.is_set(SKIPPING_SLAVES, 1 << slave) {
                continue;
            }
            let Some(compass) = self.compass.as_mut().filter(|c| c.acknowledges(address & 0x7F))
            else {
                self.registers[MASTER_STATUS] |= 1 << slave;
                continue;
            };
            compass.run_until(self.last_sample_time, world);
            compass.select(register);
            if address & 0x80 == 0 {
                compass.write_next(self.registers[SLAVE_OUT + slave]);
            }
            self.registers[inbox].fill_with(|| compass.read_next());
        }
    }

    fn bytes_read_by(&self, slave: usize) -> usize {
        let (address, control) = (SLAVES + 3 * slave, SLAVES + 3 * slave + 2);
        let reads = self.is_set(address, 0x80) && self.is_set(control, 0x80);
        if reads { usize::from(self.registers[control] & 0x0F) } else { 0 }
    }

    fn fill_fifo(&mut self) {
        if !self.is_set(USER_CONTROL, 0x40) {
            return;
        }
        let sources = [
            (0x08, ACCEL_OUT, 6),
            (0x80, TEMPERATURE_OUT, 2),
            (0x40, GYRO_OUT, 2),
            (0x20, GYRO_OUT + 2, 2),
            (0x10, GYRO_OUT + 4, 2),
            (0x01, SLAVE_IN, self.bytes_read_by(0)),
        ];
        for (bit, first, length) in sources {
            if self.is_set(FIFO_SOURCES, bit) {
                self.fifo.extend(&self.registers[first..][..length]);
            }
        }
        let capacity = if self.chip == Chip::Mpu9250 { 512 } else { 1024 };
        if self.fifo.len() > capacity {
            self.fifo.drain(..self.fifo.len() - capacity);
            self.raise(0x10);
        }
    }

    fn raise(&mut self, interrupt: u8) {
        self.registers[INTERRUPTS] |= interrupt & self.registers[INTERRUPT_MASK];
    }

    fn is_set(&self, register: usize, bit: u8) -> bool {
        self.registers[register] & bit != 0
    }

    fn step_pointer(&mut self) -> usize {
        let at = self.pointer;
        if at != FIFO_PORT {
            self.select(at as u8 + 1);
        }
        at
    }
}

impl Target for Inertial {
    fn select(&mut self, register: u8) {
        self.pointer = usize::from(register) % self.registers.len();
    }

    fn read_next(&mut self) -> u8 {
        match self.step_pointer() {
            at @ (MASTER_STATUS | INTERRUPTS) => std::mem::take(&mut self.registers[at]),
            FIFO_COUNT_HIGH => {
                self.registers[FIFO_COUNT_LOW] = self.fifo.len() as u8;
                (self.fifo.len() >> 8) as u8
            }
            FIFO_PORT => {
                self.last_popped = self.fifo.pop_front().unwrap_or(self.last_popped);
                self.last_popped
            }
            IDENTITY => self.identity,
            at => self.registers[at],
        }
    }

    fn write_next(&mut self, value: u8) {
        match self.step_pointer() {
            _ if self.time < self.deaf_until => {}
            POWER if value & 0x80 != 0 => {
                self.load_power_on_state();
                self.deaf_until = self.time + RESET_S;
            }
            USER_CONTROL => {
                let fifo_is_off = (self.registers[USER_CONTROL] | value) & 0x40 == 0;
                if value & 0x04 != 0 && fifo_is_off {
                    self.fifo.clear();
                }
                self.registers[USER_CONTROL] = value & 0xF0;
            }
            MASTER_STATUS | INTERRUPTS..=0x60 | FIFO_COUNT_HIGH..=IDENTITY => {}
            at => self.registers[at] = value,
        }
    }
}
