//! The master's solutions: screened, thinned, and held until the slave has reached their time.

use std::collections::VecDeque;
use std::f64::consts::FRAC_PI_2;

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use crate::earth::euler_zyx;
use crate::measurement::within;
use crate::mechanization::gaps::Cadence;
use crate::mechanization::strapdown::Kinematics;
use crate::output::solution::Solution;
use crate::time::Monotonic;
use crate::tuning::SILENCE_SECONDS;

/// Just under a round number, so that the common rates do not hover on it.
const LEAST_INTERVAL: f64 = 0.095;
const CAPACITY: usize = 32;
/// For a master that gives none.
const POSITION_SD: f64 = 1.0;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct MasterSample {
    pub time: Monotonic,
    pub state: Kinematics,
    pub position_variance: Vector3<f64>,
    /// Of its lasting errors, in NED; zero where it gives no sigmas.
    pub velocity_variance: Vector3<f64>,
    pub attitude_variance: Vector3<f64>,
    /// Its attitude by its gyros alone, where it gives their readings. No correction moves this.
    pub by_gyros: Option<UnitQuaternion<f64>>,
}

/// Why a solution cannot serve.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Lack {
    Position,
    Heading,
    Sense,
}

impl Lack {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Position => "the master has no position and velocity: it needs GNSS",
            Self::Heading => "the master has no heading: it needs to move",
            Self::Sense => "the master's numbers are impossible: check its units",
        }
    }
}

impl MasterSample {
    fn of(solution: &Solution) -> Result<Self, Lack> {
        let (position, velocity) =
            solution.position.zip(solution.velocity_ned).ok_or(Lack::Position)?;
        let attitude =
            solution.body_to_ned.filter(|_| solution.heading_known).ok_or(Lack::Heading)?;
        let place = position.value;
        let possible = place.latitude.abs() < FRAC_PI_2
            && place.longitude.is_finite()
            && place.height.abs() < 1e6
            && within(1e4)(&velocity.value)
            && attitude.value.norm().is_finite()
            && [position.sd, velocity.sd, attitude.sd].iter().flatten().all(within(1e12));
        // Euler angles' sigmas swell as the nose rises; those of tilt and heading do not.
        let in_ned = |sd: Vector3<f64>| {
            let (sin, cos) = euler_zyx(&attitude.value).y.sin_cos();
            let tilt = ((sd.x * cos).powi(2) + sd.y * sd.y) / 2.0;
            let heading = (sd.z * sd.z - (sd.x * sin).powi(2)).max((sd.z * cos).powi(2));
            Vector3::new(tilt, tilt, heading)
        };
        let squared = |sd: Vector3<f64>| sd.component_mul(&sd);
        let sample = Self {
            time: solution.time,
            state: Kinematics {
                position: place,
                velocity_ned: velocity.value,
                body_to_ned: attitude.value,
            },
            position_variance: squared(position.sd.unwrap_or(Vector3::repeat(POSITION_SD))),
            velocity_variance: velocity.sd.map(squared).unwrap_or_default(),
            attitude_variance: attitude.sd.map(in_ned).unwrap_or_default(),
            by_gyros: None,
        };
        possible.then_some(sample).ok_or(Lack::Sense)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Master {
    waiting: VecDeque<MasterSample>,
    /// The stamps of the latest usable solution, and of the latest that was kept.
    pub heard: Option<Monotonic>,
    kept: Option<Monotonic>,
    /// Of those that were kept.
    cadence: Cadence,
    /// The latest rate, and the attitude that the rates have led to.
    gyros: (Vector3<f64>, UnitQuaternion<f64>),
    pub lack: Option<Lack>,
    /// The fixes' time scale less the master's, and its sigma.
    pub gnss_offset: (f64, f64),
}

impl Master {
    pub fn push(&mut self, solution: &Solution) {
        let sample = MasterSample::of(solution);
        self.lack = sample.err();
        let Ok(mut sample) = sample else { return };
        let since = |then: Monotonic| solution.time.seconds_since(then);
        if solution.force.is_some() {
            let (rate, attitude) = self.gyros;
            let turn = (rate + solution.rate) * (self.heard.map_or(0.0, since) / 2.0);
            self.gyros = (solution.rate, attitude * UnitQuaternion::new(turn));
            sample.by_gyros = Some(self.gyros.1);
        }
        self.heard = Some(sample.time);
        let offset_sd = solution.gnss_latency.map_or(0.0, |(_, sd)| sd);
        self.gnss_offset = (solution.gnss_time.seconds_since(solution.time), offset_sd);
        match self.kept.map(since) {
            Some(0.0..LEAST_INTERVAL) => return,
            // Those that wait were stamped too late, and would hold up all the rest.
            Some(..0.0) => self.waiting.clear(),
            Some(interval) => self.cadence.observe(interval.min(SILENCE_SECONDS)),
            None => {}
        }
        if self.waiting.len() == CAPACITY {
            self.waiting.pop_front();
        }
        self.kept = Some(sample.time);
        self.waiting.push_back(sample);
    }

    pub fn pop_due(&mut self, stamp: Monotonic) -> Option<MasterSample> {
        self.waiting.front().filter(|sample| sample.time <= stamp)?;
        self.waiting.pop_front()
    }

    /// A silence of this length means that the master is missing.
    pub fn is_overdue(&self, seconds: f64) -> bool {
        if self.cadence.interval > 0.0 {
            self.cadence.is_gap(seconds)
        } else {
            seconds > SILENCE_SECONDS
        }
    }
}
