//! What the navigator knows at one instant.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use crate::earth::Geodetic;
use crate::time::Monotonic;

/// Which parts of the solution are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mode {
    /// Nothing yet.
    Levelling,
    /// Roll and pitch.
    Tilt,
    /// Roll, pitch and magnetic heading; no position.
    Attitude,
    /// Position, velocity, roll and pitch; the heading awaits motion.
    Aligning,
    /// Everything, aided by recent fixes.
    Navigating,
    /// Position by inertial navigation alone: the fixes have stopped.
    Coasting,
}

impl Mode {
    pub fn name(self) -> &'static str {
        match self {
            Self::Levelling => "levelling",
            Self::Tilt => "tilt",
            Self::Attitude => "attitude",
            Self::Aligning => "aligning",
            Self::Navigating => "navigating",
            Self::Coasting => "coasting",
        }
    }
}

/// A value with the sigmas of its three components.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate<T> {
    pub value: T,
    pub sd: Vector3<f64>,
}

/// The solution at an IMU sample. What is not known is `None`; every number is finite.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Solution {
    /// The IMU sample's time.
    pub time: Monotonic,
    /// The same instant on the scale of the fixes' stamps; always increasing.
    pub gnss_time: Monotonic,
    pub mode: Mode,
    /// Of the IMU; sigmas north, east and down.
    pub position: Option<Estimate<Geodetic>>,
    pub velocity_ned: Option<Estimate<Vector3<f64>>>,
    /// Sigmas of roll, pitch and yaw. Unless `heading_known`, the yaw in it is arbitrary.
    pub body_to_ned: Option<Estimate<UnitQuaternion<f64>>>,
    pub heading_known: bool,
    /// The gyro reading less its estimated bias.
    pub rate: Vector3<f64>,
    /// How much later the fixes are stamped than the IMU's samples of the same instant, and its sigma.
    pub gnss_latency: Option<(f64, f64)>,
}
