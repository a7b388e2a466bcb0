//! The calibration file.
//!
//! Files of every earlier version must keep opening. A new term is an optional key under a new
//! version. Unknown keys are errors, because a term that is skipped gives wrong data silently.

mod check;
mod merge;
#[cfg(test)]
mod tests;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use nalgebra::{Rotation3, Vector3};
use serde::{Deserialize, Serialize};

use super::correction::Correction;
use super::triad::{Triad, nearest_rotation};
use crate::config::{parse_toml, read_text};
use crate::measurement::{ImuNoise, ImuSample};

const FORMAT_VERSION: u32 = 1;

/// What a calibration file holds, checked and ready to apply.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Findings", into = "Findings")]
pub struct Calibration {
    findings: Box<Findings>,
    correction: Box<Correction>,
}

/// The file's keys. A method fills in what it found, and leaves the rest at the default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Findings {
    pub format_version: u32,
    /// The configured sensor that it was made for, and its driver; absent if it was made from CSV.
    pub sensor: Option<String>,
    pub driver: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub undetermined: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The parts that those two lists are about, if not all.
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

/// Where the sensor was, in space and time, against its reference. A record: it is not applied.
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
    fn parts(&self) -> Vec<Part> {
        let present = [
            self.gyro.as_ref().map(|_| Part::Gyro),
            self.accel.as_ref().map(|_| Part::Accel),
            self.mag.as_ref().map(|_| Part::Mag),
            self.noise.map(|_| Part::Noise),
        ];
        present.into_iter().flatten().collect()
    }

    /// Whether the fit that made this part warned, or left something undetermined.
    fn is_flagged(&self, part: Part) -> bool {
        let any = !(self.undetermined.is_empty() && self.warnings.is_empty());
        any && (self.flagged.is_empty() || self.flagged.contains(&part))
    }

    /// From the axes that the calibration was made in to the sensor's own.
    pub(super) fn mounting(&self) -> Rotation3<f64> {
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

impl Calibration {
    pub fn read(path: &Path) -> Result<Self> {
        Self::from_toml(&read_text(path)?).with_context(|| path.display().to_string())
    }

    pub fn from_toml(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Header {
            format_version: Option<u32>,
        }
        let text = text.trim_start_matches('\u{feff}');
        // The version goes first: a newer file would otherwise fail on some key that it added.
        let header: Header = parse_toml(text).context("not a calibration file")?;
        check::version(header.format_version.context(
            "not a calibration file: it has no `format_version`; `navctl calibrate` makes one",
        )?)?;
        parse_toml::<Findings>(text)?.try_into()
    }

    pub fn to_toml(&self) -> String {
        let body =
            toml::to_string(&self.findings).expect("tables of numbers and text are valid TOML");
        let rows_apart = |line: &str| match line.strip_suffix("]]") {
            Some(rows) if line.starts_with("matrix") => {
                rows.replacen("[[", "[\n    [", 1).replace("], [", "],\n    [") + "],\n]\n"
            }
            _ => format!("{line}\n"),
        };
        let legend = "# navd calibration: measured = matrix * true + bias, in rad/s, m/s2 and uT.";
        [legend].into_iter().chain(body.lines()).map(rows_apart).collect()
    }

    pub fn sensor(&self) -> Option<&str> {
        self.findings.sensor.as_deref()
    }

    pub fn parts(&self) -> Vec<Part> {
        self.findings.parts()
    }

    pub fn noise(&self) -> Option<ImuNoise> {
        self.findings.noise
    }

    /// Marks it as this sensor's. One made for another is refused.
    pub fn for_sensor(mut self, name: &str, driver: &str) -> Result<Self> {
        let made_for = self.findings.sensor.get_or_insert_with(|| name.to_owned());
        ensure!(
            made_for == name,
            "it was made for the sensor {made_for:?}; calibrate {name:?} itself"
        );
        let made_with = self.findings.driver.get_or_insert_with(|| driver.to_owned());
        ensure!(
            made_with == driver,
            "it was made for a `{made_with}` sensor, and {name:?} is now `{driver}`; calibrate it again"
        );
        Ok(self)
    }

    pub fn correction(&self) -> &Correction {
        &self.correction
    }

    /// The true values, in the axes that the calibration was made in. The time is unchanged.
    pub fn correct(&self, sample: &ImuSample) -> ImuSample {
        self.correction.apply(sample)
    }
}

impl TryFrom<Findings> for Calibration {
    type Error = anyhow::Error;

    fn try_from(findings: Findings) -> Result<Self> {
        check::findings(&findings)?;
        Ok(Self { correction: Box::new(Correction::new(&findings)), findings: Box::new(findings) })
    }
}

impl From<Calibration> for Findings {
    fn from(calibration: Calibration) -> Self {
        *calibration.findings
    }
}
