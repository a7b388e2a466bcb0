//! The queue of the master's solutions. They are checked, thinned, and held until the slave's
//! samples have reached their time.

use std::collections::VecDeque;
use std::f64::consts::FRAC_PI_2;

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::tuning::{DEFAULT_MASTER_POSITION_SD, MAX_QUEUED_MASTER_SAMPLES, MIN_MASTER_INTERVAL};
use crate::earth::euler_zyx;
use crate::measurement::within;
use crate::mechanization::gaps::Cadence;
use crate::mechanization::strapdown::Kinematics;
use crate::output::solution::Solution;
use crate::time::Monotonic;
use crate::tuning::SILENCE_SECONDS;

/// The part of a master's solution that the aligner uses.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct MasterSample {
    pub time: Monotonic,
    pub state: Kinematics,
    pub position_variance: Vector3<f64>,
    /// The variance of the master's slowly varying velocity error, in NED. It is zero if the master
    /// gives no sigmas.
    pub velocity_variance: Vector3<f64>,
    /// The same for its attitude error, as a small rotation in NED.
    pub attitude_variance: Vector3<f64>,
    /// The master's attitude integrated from its rates alone, if it gives its IMU's readings. The
    /// master's own corrections do not move this.
    pub gyro_attitude: Option<UnitQuaternion<f64>>,
}

/// Why a master's solution cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Unusable {
    /// It has no position or no velocity.
    Position,
    /// It has no heading.
    Heading,
    /// Its numbers are not finite, or are out of range.
    Impossible,
}

impl Unusable {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Position => "the master has no position and velocity: it needs GNSS",
            Self::Heading => "the master has no heading: it needs to move",
            Self::Impossible => "the master's numbers are impossible: check its units",
        }
    }
}

impl MasterSample {
    fn of(solution: &Solution) -> Result<Self, Unusable> {
        let (position, velocity) =
            solution.position.zip(solution.velocity_ned).ok_or(Unusable::Position)?;
        let attitude =
            solution.body_to_ned.filter(|_| solution.heading_known).ok_or(Unusable::Heading)?;
        let place = position.value;
        let possible = place.latitude.abs() < FRAC_PI_2
            && place.longitude.is_finite()
            && place.height.abs() < 1e6
            && within(1e4)(&velocity.value)
            && attitude.value.norm().is_finite()
            && [position.sd, velocity.sd, attitude.sd].iter().flatten().all(within(1e12));
        // Converts the sigmas of Euler angles to variances of tilt and heading. Those of roll and
        // yaw grow without bound as the pitch nears 90°, although the attitude is no worse.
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
            position_variance: squared(
                position.sd.unwrap_or(Vector3::repeat(DEFAULT_MASTER_POSITION_SD)),
            ),
            velocity_variance: velocity.sd.map(squared).unwrap_or_default(),
            attitude_variance: attitude.sd.map(in_ned).unwrap_or_default(),
            gyro_attitude: None,
        };
        possible.then_some(sample).ok_or(Unusable::Impossible)
    }
}

/// The master's samples that wait to be matched, and what is known of its stream.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Master {
    waiting: VecDeque<MasterSample>,
    /// The stamp of the latest usable solution.
    pub latest_stamp: Option<Monotonic>,
    /// The stamp of the latest solution that was queued.
    kept: Option<Monotonic>,
    /// The usual interval between queued solutions.
    cadence: Cadence,
    /// The master's latest angular rate, and the attitude integrated from its rates.
    gyros: (Vector3<f64>, UnitQuaternion<f64>),
    /// Why the latest solution could not be used, if it could not.
    pub unusable: Option<Unusable>,
    /// The fixes' time scale minus the master's, in seconds.
    pub gnss_offset: f64,
    pub gnss_offset_sd: f64,
}

impl Master {
    pub fn push(&mut self, solution: &Solution) {
        let sample = MasterSample::of(solution);
        self.unusable = sample.err();
        let Ok(mut sample) = sample else { return };
        let since = |then: Monotonic| solution.time.seconds_since(then);
        if solution.force.is_some() {
            let (rate, attitude) = self.gyros;
            let turn = (rate + solution.rate) * (self.latest_stamp.map_or(0.0, since) / 2.0);
            self.gyros = (solution.rate, attitude * UnitQuaternion::new(turn));
            sample.gyro_attitude = Some(self.gyros.1);
        }
        self.latest_stamp = Some(sample.time);
        self.gnss_offset = solution.gnss_time.seconds_since(solution.time);
        self.gnss_offset_sd = solution.gnss_latency.map_or(0.0, |it| it.sd);
        match self.kept.map(since) {
            Some(0.0..MIN_MASTER_INTERVAL) => return,
            // Time has stepped back. The queued samples are now in the future, and would block all
            // that follow.
            Some(..0.0) => self.waiting.clear(),
            Some(interval) => self.cadence.observe(interval.min(SILENCE_SECONDS)),
            None => {}
        }
        if self.waiting.len() == MAX_QUEUED_MASTER_SAMPLES {
            self.waiting.pop_front();
        }
        self.kept = Some(sample.time);
        self.waiting.push_back(sample);
    }

    /// Removes and returns the oldest sample, if it is stamped no later than `stamp`.
    pub fn pop_due(&mut self, stamp: Monotonic) -> Option<MasterSample> {
        self.waiting.front().filter(|sample| sample.time <= stamp)?;
        self.waiting.pop_front()
    }

    /// Whether a silence of this length means that the master is missing.
    pub fn is_overdue(&self, seconds: f64) -> bool {
        if self.cadence.interval > 0.0 {
            self.cadence.is_gap(seconds)
        } else {
            seconds > SILENCE_SECONDS
        }
    }
}
