//! One virtual device of a vehicle: what it measures, how it says so, and when that arrives.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use nalgebra::{UnitQuaternion, Vector3};
use rand::rngs::StdRng;

use crate::array::ArrayModel;
use crate::devices::crossbow::VirtualCrossbow;
use crate::devices::dynamixel::VirtualServos;
use crate::devices::elm327::VirtualElm327;
use crate::devices::{gnss, lines, speed_log};
use crate::drive::Drive;
use crate::motion::Motion;
use crate::rig::START;
use crate::sensors::{GnssModel, ImuModel, gaussian};
use crate::ship::in_gimbals;
use navd_fusion::internal::earth::{Geodetic, euler_zyx, standard_pressure};
use navd_fusion::internal::measurement::{Gimbals, ImuSample};

/// The servos, which two devices share: they answer on one line, and turn the IMU that is on
/// another.
#[derive(Clone)]
pub struct SharedServos(Arc<Mutex<VirtualServos>>);

impl Default for SharedServos {
    fn default() -> Self {
        Self::new()
    }
}

impl SharedServos {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(VirtualServos::new())))
    }

    pub fn lock(&self) -> MutexGuard<'_, VirtualServos> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub enum Kind {
    /// A fibre-optic IMU, with the gimbals that carry it, if any, and their angles at its last
    /// sample.
    Fog(VirtualCrossbow, ImuModel, Option<(SharedServos, [f64; 2])>),
    Board(ImuModel),
    Array(ArrayModel),
    /// A GNSS receiver, with the sigma of its attitude if it has several antennas.
    Receiver(GnssModel, Option<f64>),
    Servos(SharedServos),
    Obd(VirtualElm327, Speedometer),
    SpeedLog(Speedometer),
    /// A board that prints hectopascals. The weather makes it read this many metres too high.
    Barometer(f64),
}

/// A vehicle's own idea of its speed.
pub struct Speedometer {
    pub drive: Arc<Drive>,
    /// What it reads, over the true speed.
    pub scale: f64,
}

impl Speedometer {
    fn read(&self, t: f64) -> f64 {
        self.drive.forward_speed(t) * self.scale
    }
}

pub struct Device {
    kind: Kind,
    /// The seconds during which the device fails: an array loses a channel, and any other device
    /// its cable.
    outage: Range<f64>,
    number: u64,
    pending: Vec<u8>,
    pub due: f64,
}

impl Device {
    pub fn new(kind: Kind) -> Self {
        Self { kind, outage: 0.0..0.0, number: 0, pending: Vec::new(), due: 0.0 }
    }

    pub fn failing(self, outage: Range<f64>) -> Self {
        Self { outage, ..self }
    }

    /// Messages a second, and the baud rate. Servos and an OBD-II adapter send nothing unasked, but
    /// listen this often.
    fn rates(&self) -> (f64, f64) {
        match self.kind {
            Kind::Fog(..) => (125.0, 38_400.0),
            Kind::Board(_) => (200.0, 230_400.0),
            Kind::Array(_) => (100.0, 230_400.0),
            Kind::Receiver(..) => (10.0, 115_200.0),
            Kind::Servos(_) => (1000.0, 1e6),
            Kind::Obd(..) => (50.0, 38_400.0),
            Kind::SpeedLog(_) => (2.0, 4800.0),
            Kind::Barometer(_) => (20.0, 115_200.0),
        }
    }

    pub fn entry(&self, port: &str) -> String {
        let (name, role, driver, columns) = match &self.kind {
            Kind::Fog(..) => ("fog", "reference", "crossbow", Vec::new()),
            Kind::Board(_) => ("mems", "target", "lines", lines::COLUMNS.map(String::from).into()),
            Kind::Array(model) => {
                let channels = (1..=model.channels.len()).map(|number| format!("a{number}"));
                ("cube", "array", "lines", ["time_us".into()].into_iter().chain(channels).collect())
            }
            Kind::Receiver(..) => ("gps", "gnss", "gnss", Vec::new()),
            Kind::Servos(_) => ("servos", "gimbal", "dynamixel", Vec::new()),
            Kind::Obd(..) => ("obd", "wheel", "elm327", Vec::new()),
            Kind::SpeedLog(_) => ("log", "wheel", "speed_log", Vec::new()),
            Kind::Barometer(_) => ("baro", "baro", "lines", vec!["pressure".into()]),
        };
        let columns =
            if columns.is_empty() { String::new() } else { format!("columns = {columns:?}\n") };
        let unit = if let Kind::Barometer(_) = self.kind { "pressure_unit = 'hPa'\n" } else { "" };
        let baud = self.rates().1;
        format!(
            "[[sensor]]\nname = '{name}'\nrole = '{role}'\ndriver = '{driver}'\n\
             port = '{port}'\nbaud = {baud}\n{columns}{unit}\n"
        )
    }

    /// Gives the message that is due, and prepares the next.
    pub fn take(&mut self, random: &mut StdRng, motion: &dyn Motion) -> Vec<u8> {
        let (hertz, baud) = self.rates();
        self.number += 1;
        let (t, mut latency) = (self.number as f64 / hertz, 0.0);
        let fails = self.outage.contains(&t);
        let next = match &mut self.kind {
            Kind::Fog(crossbow, model, gimbals) => {
                let sample = match gimbals {
                    Some((servos, before)) => {
                        let angles = servos.lock().advance(t + 0.5 / hertz);
                        let turning = Turning { hull: motion, t, hertz, from: *before, to: angles };
                        *before = angles;
                        model.sample(random, &turning, t)
                    }
                    None => model.sample(random, motion, t),
                };
                packet(crossbow, &sample, t, fails)
            }
            Kind::Board(_) | Kind::Receiver(..) | Kind::SpeedLog(_) | Kind::Barometer(_)
                if fails =>
            {
                Vec::new()
            }
            Kind::Board(model) => lines::line(&model.sample(random, motion, t), t),
            Kind::Array(model) => {
                let mut sample = model.sample(random, motion, t);
                sample.forces[0].take_if(|_| fails);
                lines::array_line(&sample, t)
            }
            Kind::Receiver(model, attitude_sd) => {
                let (fix, utc) = (model.fix(random, motion, t), START.plus_seconds(t));
                let attitude = attitude_sd.map(|sd| {
                    let euler = euler_zyx(&motion.pose(t).1) + gaussian(random, sd);
                    gnss::attitude_sentence(&euler, sd, utc)
                });
                latency = 0.04;
                [gnss::ubx_epoch(&fix, utc), attitude.unwrap_or_default()].concat()
            }
            Kind::SpeedLog(log) => {
                speed_log::sentence((log.read(t) + gaussian(random, 0.03).x).abs())
            }
            Kind::Barometer(offset) => {
                let height = motion.origin().moved(&motion.pose(t).0).height + *offset;
                let pressure_pa = standard_pressure(height) + gaussian(random, 2.0).x;
                format!("{:.3}\r\n", pressure_pa / 100.0).into_bytes()
            }
            Kind::Servos(_) | Kind::Obd(..) => Vec::new(),
        };
        self.due = t + latency + next.len() as f64 * 10.0 / baud;
        std::mem::replace(&mut self.pending, next)
    }

    pub fn answer(&mut self, heard: &[u8]) -> Vec<u8> {
        match &mut self.kind {
            _ if self.outage.contains(&self.due) => Vec::new(),
            Kind::Fog(crossbow, ..) => heard.iter().flat_map(|&it| crossbow.command(it)).collect(),
            Kind::Servos(servos) => servos.lock().answer(self.due, heard),
            Kind::Obd(adapter, wheels) => adapter.answer(heard, Some(wheels.read(self.due))),
            _ => Vec::new(),
        }
    }
}

fn packet(crossbow: &mut VirtualCrossbow, sample: &ImuSample, t: f64, fails: bool) -> Vec<u8> {
    if crossbow.streaming() && !fails { crossbow.packet(sample, t) } else { Vec::new() }
}

/// The inner gimbal's motion over the sample at `t`.
struct Turning<'a> {
    hull: &'a dyn Motion,
    t: f64,
    hertz: f64,
    from: [f64; 2],
    to: [f64; 2],
}

impl Motion for Turning<'_> {
    fn origin(&self) -> Geodetic {
        self.hull.origin()
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        let (place, hull_to_ned) = self.hull.pose(t);
        let share = 0.5 + (t - self.t) * self.hertz;
        let [inner, outer] = [0, 1].map(|it| self.from[it] + (self.to[it] - self.from[it]) * share);
        (place, in_gimbals(&hull_to_ned, Gimbals { inner, outer }))
    }
}
