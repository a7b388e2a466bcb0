//! What the navigator must be told about the rig.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use crate::measurement::ImuNoise;
use crate::mechanization::noise::{Grade, Priors};
use crate::modes::kwon::KwonSettings;

/// What carries the IMU.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Platform {
    /// Assume nothing
    #[default]
    Free,
    /// Wheels that do not slip sideways or leave the road
    Car,
    /// Heaves about a steady water level, and never stands still
    Boat,
    /// Stays near the ground, and keeps its pace while it takes steps
    Walk,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// From the IMU to the antenna, in body axes.
    pub lever: Vector3<f64>,
    /// The axes whose attitude a receiver with several antennas gives.
    pub antennas_to_body: UnitQuaternion<f64>,
    pub platform: Platform,
    pub grade: Grade,
    /// Measured noise, which stands in for what the grade suggests.
    pub noise: ImuNoise,
    /// Kwon's method, instead of the error-state filter.
    pub kwon: Option<KwonSettings>,
    /// Keep what a backward pass needs, which grows with time.
    pub keeps_forward_log: bool,
}

impl Settings {
    pub fn priors(&self) -> Priors {
        Priors {
            gyro: self.grade.gyro().measured_as(self.noise.gyro),
            accel: self.grade.accel().measured_as(self.noise.accel),
        }
    }
}
