//! Which sensor's magnetic field aids each IMU's navigator.

use serde::{Deserialize, Serialize};

use super::imu_selection::SelectableImu;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum MagnetometerSource {
    Off,
    Configured(usize),
    /// Each IMU uses its own magnetometer. One that has none uses this sensor's, the first to give
    /// a field.
    Found(Option<usize>),
}

impl MagnetometerSource {
    /// Whether this sensor's magnetic field aids that IMU's navigator.
    pub fn serves(self, sensor: usize, imu: &SelectableImu) -> bool {
        match self {
            Self::Off => false,
            Self::Configured(configured) => sensor == configured,
            Self::Found(_) if imu.has_magnetometer => sensor == imu.sensor,
            Self::Found(found) => Some(sensor) == found,
        }
    }
}
