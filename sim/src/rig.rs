//! The full rig, turned by hand and carried round a loop: four sensors that speak their real protocols.

use nalgebra::Vector3;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::devices::crossbow::VirtualCrossbow;
use crate::devices::mpu9150::Chip;
use crate::devices::mpu9150::VirtualMpu;
use crate::devices::{gnss, lines};
use crate::motion::HandTurned;
use crate::sensors::{GnssModel, ImuModel, TriadErrors, uniform};
use crate::wired::{Wired, earliest};
use navd_fusion::internal::time::{NANOS_PER_SECOND, Utc};

/// The serial sensors' places in the config. The MPU-9150 comes after them.
pub const REFERENCE: usize = 0;
pub const TARGET: usize = 1;
pub const RECEIVER: usize = 2;

const RATES_HZ: [f64; 3] = [125.0, 200.0, 5.0];
const BAUDS: [f64; 3] = [38_400.0, 230_400.0, 115_200.0];
/// Each serial sensor's seconds from the instant of a measurement to its first byte.
pub const LATENCIES_S: [f64; 3] = [0.0, 0.002, 0.06];
/// The rig starts at 2026-06-15 03:00 UTC.
pub const START: Utc = Utc(1_781_492_400 * NANOS_PER_SECOND);
/// The Earth's field where the rig is, µT.
const FIELD_NED: Vector3<f64> = Vector3::new(29.4, -4.7, 41.6);
const ANTENNA_LEVER: [f64; 3] = [0.0, 0.0, -0.1];
const LOOP_RADIUS_M: f64 = 8.0;

pub struct Rig {
    pub motion: HandTurned,
    pub target: ImuModel,
    pub crossbow: VirtualCrossbow,
    /// How much faster than the host's each serial sensor's clock runs.
    pub skews: [f64; 3],
    reference: ImuModel,
    aux: ImuModel,
    receiver: GnssModel,
    random: StdRng,
    /// For each serial sensor: the number of its next message, when the last byte of it arrives, and its bytes.
    pending: [(u64, f64, Vec<u8>); 3],
}

impl Rig {
    pub fn new(seed: u64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let mut mems = |matrix_limit: f64, mag| ImuModel {
            gyro: TriadErrors::random(&mut random, matrix_limit, 0.03, 0.05f64.to_radians()),
            accel: TriadErrors::random(&mut random, matrix_limit, 0.3, 0.02),
            lever: uniform(&mut random, 0.08),
            mag,
        };
        let (target, aux) =
            (mems(0.02, None), mems(0.005, Some((TriadErrors::noise_only(0.4), FIELD_NED))));
        let reference = ImuModel {
            gyro: TriadErrors::noise_only(0.01f64.to_radians()),
            accel: TriadErrors::noise_only(0.005),
            lever: Vector3::zeros(),
            mag: None,
        };
        let mut rig = Self {
            motion: HandTurned::random(&mut random, 1.0, LOOP_RADIUS_M),
            skews: [random.random_range(-5e-5..5e-5), random.random_range(-1e-4..1e-4), 0.0],
            receiver: GnssModel {
                position_sd_ned: Vector3::new(1.0, 1.0, 2.0),
                velocity_sd: 0.05,
                lever: ANTENNA_LEVER.into(),
            },
            crossbow: VirtualCrossbow::default(),
            pending: Default::default(),
            target,
            reference,
            aux,
            random,
        };
        [REFERENCE, TARGET, RECEIVER].into_iter().for_each(|sensor| rig.prepare(sensor, 0));
        rig
    }

    /// The chip on its I2C bus. `now` gives the seconds since the rig's start.
    pub fn mpu(&mut self, now: impl FnMut() -> f64 + Send + 'static) -> VirtualMpu {
        let (model, motion, mut random) =
            (self.aux, self.motion.clone(), StdRng::from_rng(&mut self.random));
        VirtualMpu::new(Chip::Mpu9150, 0x68, 0.004, now, move |t| {
            model.sample(&mut random, &motion, t)
        })
    }

    fn prepare(&mut self, sensor: usize, number: u64) {
        let own_s = number as f64 / RATES_HZ[sensor];
        let t = own_s / (1.0 + self.skews[sensor]);
        let (random, motion) = (&mut self.random, &self.motion);
        let bytes = match sensor {
            REFERENCE => self.crossbow.packet(&self.reference.sample(random, motion, t), own_s),
            TARGET if number == 0 => lines::BANNER.to_vec(),
            // The board's microsecond counter wraps a few seconds in.
            TARGET => lines::line(&self.target.sample(random, motion, t), own_s + 4290.0),
            _ => {
                let (fix, utc) = (self.receiver.fix(random, motion, t), START.plus_seconds(own_s));
                [gnss::ubx_epoch(&fix, utc), gnss::nmea_epoch(&fix, utc)].concat()
            }
        };
        let due = t + LATENCIES_S[sensor] + bytes.len() as f64 * 10.0 / BAUDS[sensor];
        self.pending[sensor] = (number, due, bytes);
    }
}

impl Wired for Rig {
    fn line_count(&self) -> usize {
        self.pending.len()
    }

    fn config(&self, ports: &[&str]) -> String {
        let [reference, target, receiver] = [REFERENCE, TARGET, RECEIVER].map(|line| ports[line]);
        let (columns, [_, target_baud, receiver_baud]) = (lines::COLUMNS, BAUDS);
        format!(
            "[[sensor]]\nname = 'fog'\nrole = 'reference'\ndriver = 'crossbow'\nport = '{reference}'\n\n\
             [[sensor]]\nname = 'mems'\nrole = 'target'\ndriver = 'lines'\nport = '{target}'\n\
             baud = {target_baud}\ncolumns = {columns:?}\n\n\
             [[sensor]]\nname = 'gps'\nrole = 'gnss'\ndriver = 'gnss'\nport = '{receiver}'\nbaud = {receiver_baud}\n\n\
             [[sensor]]\nname = 'mpu'\nrole = 'aux'\ndriver = 'mpu9150'\nport = '/dev/i2c-simulated'\n\n\
             [navigation]\nlever_m = {ANTENNA_LEVER:?}\n"
        )
    }

    fn next_due(&self) -> (usize, f64) {
        earliest(self.pending.iter().map(|(_, due, _)| *due))
    }

    fn take(&mut self, line: usize) -> Vec<u8> {
        let (number, _, bytes) = std::mem::take(&mut self.pending[line]);
        self.prepare(line, number + 1);
        if line == REFERENCE && !self.crossbow.streaming() { Vec::new() } else { bytes }
    }

    fn answer(&mut self, line: usize, heard: &[u8]) -> Vec<u8> {
        let commands = heard.iter().filter(|_| line == REFERENCE);
        commands.flat_map(|&byte| self.crossbow.command(byte)).collect()
    }
}
