//! What the navigator knows at one instant.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use crate::earth::Geodetic;
use crate::mechanization::increment::ImuReading;
use crate::time::{Monotonic, nanos};

/// Which parts of the solution are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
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

/// A value with the sigmas of its three components, if the method has any.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate<T> {
    pub value: T,
    pub sd: Option<Vector3<f64>>,
}

impl<T> Estimate<T> {
    pub fn new(value: T, sd: Vector3<f64>) -> Self {
        Self { value, sd: Some(sd) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Biases {
    pub value: ImuReading,
    pub sd: Option<ImuReading>,
}

/// The IMU's roll, pitch and yaw in a car, and the sigma of the car's forward axis.
#[derive(Clone, Copy, Debug)]
pub struct Mounting {
    pub euler: Vector3<f64>,
    pub sd: f64,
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
    /// The accelerometer's reading, if the sample could be used.
    pub force: Option<Vector3<f64>>,
    pub bias: Option<Biases>,
    /// How much later the fixes are stamped than the IMU's samples of the same instant, and its sigma.
    pub gnss_latency: Option<(f64, f64)>,
}

impl Solution {
    pub fn unknown(time: Monotonic, rate: Vector3<f64>) -> Self {
        Self {
            time,
            gnss_time: time,
            mode: Mode::Levelling,
            position: None,
            velocity_ned: None,
            body_to_ned: None,
            heading_known: false,
            rate,
            force: None,
            bias: None,
            gnss_latency: None,
        }
    }

    /// The gyro's reading.
    pub fn raw_rate(&self) -> Vector3<f64> {
        self.bias.map_or(self.rate, |bias| self.rate + bias.value.gyro)
    }

    pub fn set_bias(&mut self, bias: Biases) {
        (self.rate, self.bias) = (self.raw_rate() - bias.value.gyro, Some(bias));
    }
}

/// The `gnss_time` of a solution at `time`, given both times of the one before. It follows the
/// latency, where that is known, but at no less than half speed, so that it always increases.
pub fn gnss_time_after(
    previous: Option<(Monotonic, Monotonic)>,
    time: Monotonic,
    latency: Option<f64>,
) -> Monotonic {
    let Some((before, gnss_before)) = previous else {
        return time.plus_seconds(latency.unwrap_or(0.0));
    };
    let offset = latency.map_or(gnss_before.0.saturating_sub(before.0), nanos);
    let least_step = (time.0.saturating_sub(before.0) / 2).max(1);
    Monotonic(time.0.saturating_add(offset).max(gnss_before.0.saturating_add(least_step)))
}
