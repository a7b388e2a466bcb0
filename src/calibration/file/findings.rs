//! The keys of a calibration file.

use nalgebra::{Rotation3, Vector3};
use serde::{Deserialize, Serialize};

use crate::calibration::triad::{Triad, nearest_rotation};
use crate::measurement::ImuNoise;

pub const FORMAT_VERSION: u32 = 1;

/// The file's keys. A method fills in what it found, and leaves the rest at the default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Findings {
    pub format_version: u32,
    /// The name of the sensor that the calibration was made for. It and `driver` are absent if it
    /// was made from CSV.
    pub sensor: Option<String>,
    pub driver: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub undetermined: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The parts that `undetermined` and `warnings` are about. If it is empty, they are about all
    /// parts.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub flagged: Vec<Part>,
    pub gyro: Option<Triad>,
    pub accel: Option<Triad>,
    pub mag: Option<Triad>,
    pub noise: Option<ImuNoise>,
    pub reference: Option<Placement>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Part {
    Gyro,
    Accel,
    Mag,
    Noise,
}

/// Where the sensor was, in space and time, relative to its reference. This is only a record, and
/// is not applied to samples.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Placement {
    pub time_offset_s: f64,
    pub time_offset_sd_s: f64,
    pub skew_ppm: f64,
    pub skew_sd_ppm: f64,
    pub lever_arm_m: Option<Vector3<f64>>,
    pub lever_arm_sd_m: Option<Vector3<f64>>,
}

impl Default for Findings {
    fn default() -> Self {
        Self {
            format_version: FORMAT_VERSION,
            sensor: None,
            driver: None,
            undetermined: Vec::new(),
            warnings: Vec::new(),
            flagged: Vec::new(),
            gyro: None,
            accel: None,
            mag: None,
            noise: None,
            reference: None,
        }
    }
}

impl Findings {
    pub(super) fn parts(&self) -> Vec<Part> {
        let present = [
            self.gyro.as_ref().map(|_| Part::Gyro),
            self.accel.as_ref().map(|_| Part::Accel),
            self.mag.as_ref().map(|_| Part::Mag),
            self.noise.map(|_| Part::Noise),
        ];
        present.into_iter().flatten().collect()
    }

    /// Whether the fit that made this part warned, or left something undetermined.
    pub(super) fn is_flagged(&self, part: Part) -> bool {
        let any = !(self.undetermined.is_empty() && self.warnings.is_empty());
        any && (self.flagged.is_empty() || self.flagged.contains(&part))
    }

    /// The rotation from the axes that the calibration was made in to the sensor's own.
    pub fn mounting(&self) -> Rotation3<f64> {
        let datum = self.accel.as_ref().or(self.gyro.as_ref());
        datum.map_or_else(Rotation3::identity, |triad| nearest_rotation(&triad.matrix))
    }
}

impl Part {
    pub fn name(self) -> &'static str {
        match self {
            Self::Gyro => "gyro",
            Self::Accel => "accel",
            Self::Mag => "mag",
            Self::Noise => "noise",
        }
    }
}
