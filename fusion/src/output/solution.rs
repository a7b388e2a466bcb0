//! What the navigator knows at one instant.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use crate::earth::Geodetic;
use crate::mechanization::increment::ImuReading;
use crate::mechanization::tuning::MAX_GAP_SECONDS;
use crate::time::{Monotonic, nanos};

/// Which parts of the solution are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[cfg_attr(not(feature = "internal"), non_exhaustive)]
pub enum Mode {
    /// Nothing is known yet.
    Levelling,
    /// Roll and pitch are known.
    Tilt,
    /// Roll, pitch and the magnetic heading are known, but no position.
    Attitude,
    /// Position, velocity, roll and pitch are known. The heading waits for motion to show it.
    Aligning,
    /// Everything is known, and aided by recent fixes.
    Navigating,
    /// The fixes have stopped, and the position comes from inertial navigation alone.
    Coasting,
}

impl Mode {
    /// The name in lower case, as navd prints it.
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

/// A value, and how well it is known.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(not(feature = "internal"), non_exhaustive)]
pub struct Estimate<T> {
    /// The estimate itself.
    pub value: T,
    /// One sigma of each of its three components. A [`Navigator`](crate::Navigator) always gives these.
    pub sd: Option<Vector3<f64>>,
}

impl<T> Estimate<T> {
    #[cfg_attr(feature = "internal", visibility::make(pub))]
    pub(crate) fn new(value: T, sd: Vector3<f64>) -> Self {
        Self { value, sd: Some(sd) }
    }
}

/// One number, and how well it is known.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(not(feature = "internal"), non_exhaustive)]
pub struct ScalarEstimate {
    /// The estimate itself.
    pub value: f64,
    /// Its sigma.
    pub sd: f64,
}

/// The IMU's estimated biases, in body axes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(not(feature = "internal"), non_exhaustive)]
pub struct Biases {
    /// What the sensors read too much, in rad/s and m/s².
    pub value: ImuReading,
    /// One sigma of each component.
    pub sd: Option<ImuReading>,
}

/// The IMU's roll, pitch and yaw in a car, and the sigma of the car's forward axis, all in radians.
#[derive(Clone, Copy, Debug)]
pub struct Mounting {
    pub euler: Vector3<f64>,
    pub sd: f64,
}

/// The solution at an IMU sample. What is not known is `None`, and every number is finite.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(not(feature = "internal"), non_exhaustive)]
pub struct Solution {
    /// The IMU sample's time.
    pub time: Monotonic,
    /// The same instant on the scale of the fixes' stamps: `time` plus their latency. It increases
    /// whenever `time` does.
    pub gnss_time: Monotonic,
    /// Which parts are known.
    pub mode: Mode,
    /// The position of the IMU, not of the antenna. Its sigmas are in metres north, east and down.
    pub position: Option<Estimate<Geodetic>>,
    /// The IMU's velocity, in m/s.
    pub velocity_ned: Option<Estimate<Vector3<f64>>>,
    /// The attitude, with the sigmas of roll, pitch and yaw. `euler_angles()` gives those three.
    /// Unless `heading_known`, the yaw is arbitrary.
    pub body_to_ned: Option<Estimate<UnitQuaternion<f64>>>,
    /// The yaw counts from true north, or from magnetic north while there is no position.
    pub heading_known: bool,
    /// The gyro's reading less its estimated bias, in rad/s.
    pub rate: Vector3<f64>,
    /// The accelerometer's reading, if the sample could be used.
    pub force: Option<Vector3<f64>>,
    /// The IMU's estimated biases.
    pub bias: Option<Biases>,
    /// How many seconds later the fixes are stamped than the IMU's samples of the same instant.
    /// It is known once motion has shown it.
    pub gnss_latency: Option<ScalarEstimate>,
    /// On a boat: how many metres the waves have lifted the IMU above its mean height.
    pub heave: Option<ScalarEstimate>,
}

impl Solution {
    #[cfg_attr(feature = "internal", visibility::make(pub))]
    pub(crate) fn unknown(time: Monotonic, rate: Vector3<f64>) -> Self {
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
            heave: None,
        }
    }

    /// The gyro's reading.
    pub(crate) fn raw_rate(&self) -> Vector3<f64> {
        self.bias.map_or(self.rate, |bias| self.rate + bias.value.gyro)
    }

    /// Sets the biases, and takes the gyro's off the rate.
    pub(crate) fn set_bias(&mut self, bias: Biases) {
        (self.rate, self.bias) = (self.raw_rate() - bias.value.gyro, Some(bias));
    }
}

/// Whether the samples' time has gone back by so much that navigation restarts.
pub fn time_has_stepped_back(before: Monotonic, now: Monotonic) -> bool {
    before.seconds_since(now) > MAX_GAP_SECONDS
}

/// The `gnss_time` of a solution at `time`, given the `time` and the `gnss_time` of the one before.
/// It follows the latency where that is known. When the latency falls, it still advances by at least
/// half of the step in `time`, so that it always increases.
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
