//! What the navigator must be told about the rig.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use crate::measurement::{ImuNoise, within};
use crate::mechanization::noise::{Grade, Priors};
use crate::modes::kwon::KwonSettings;

/// What carries the IMU. That decides which motion constraints apply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[cfg_attr(not(feature = "internal"), non_exhaustive)]
pub enum Platform {
    /// Anything, such as an aircraft. Only rest is assumed, and only where it is likely.
    #[default]
    Free,
    /// A vehicle whose wheels do not slip sideways or leave the road.
    Car,
    /// A boat, which heaves about a steady water level and never stands still.
    Boat,
    /// A walker, who stays near the ground and keeps a pace.
    Walk,
}

/// What the navigator must be told about the rig. Start from the default, and set what differs.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "internal", derive(Serialize, Deserialize))]
#[cfg_attr(not(feature = "internal"), non_exhaustive)]
pub struct Settings {
    /// The lever arm from the IMU to the antenna, in metres along the IMU's axes.
    pub lever: Vector3<f64>,
    /// Whether to estimate the lever arm. `lever` is then only the first guess.
    pub estimates_lever: bool,
    /// For a receiver with several antennas: the rotation to the IMU's axes from the axes whose
    /// attitude the receiver gives. Notes call it by its key in navd's config, `navigation.antennas_deg`.
    pub antennas_to_body: UnitQuaternion<f64>,
    /// What carries the IMU.
    pub platform: Platform,
    /// The class that the gyros are known to have. The filter finds a better one by itself.
    #[cfg(feature = "internal")]
    pub grade: Grade,
    #[cfg(not(feature = "internal"))]
    pub(crate) grade: Grade,
    /// The IMU's measured noise, which takes the place of the grade's.
    #[cfg(feature = "internal")]
    pub noise: ImuNoise,
    #[cfg(not(feature = "internal"))]
    pub(crate) noise: ImuNoise,
    /// If this is set, Kwon's method takes the place of the error-state filter.
    #[cfg(feature = "internal")]
    pub kwon: Option<KwonSettings>,
    #[cfg(not(feature = "internal"))]
    pub(crate) kwon: Option<KwonSettings>,
    /// Whether to keep what the smoother needs. That grows with time.
    #[cfg(feature = "internal")]
    pub keeps_forward_log: bool,
    #[cfg(not(feature = "internal"))]
    pub(crate) keeps_forward_log: bool,
}

impl Settings {
    #[cfg_attr(feature = "internal", visibility::make(pub))]
    pub(crate) fn priors(&self) -> Priors {
        Priors {
            gyro: self.grade.gyro().measured_as(self.noise.gyro),
            accel: self.grade.accel().measured_as(self.noise.accel),
        }
    }

    /// Why these settings cannot be right, if they cannot.
    pub(crate) fn fault(&self) -> Option<&'static str> {
        if !within(1e4)(&self.lever) {
            return Some("the lever arm in the settings is not a length: give it in metres");
        }
        let is_rotation = (self.antennas_to_body.norm() - 1.0).abs() < 1e-3;
        (!is_rotation).then_some("antennas_to_body in the settings is not a unit quaternion")
    }
}
