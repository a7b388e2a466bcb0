//! The calibration file.
//!
//! Files of every earlier version must keep opening. A new term is an optional key under a new
//! version. Unknown keys are errors, because a term that is skipped gives wrong data silently.

mod check;
mod findings;
mod merge;
#[cfg(test)]
mod tests;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

pub use self::findings::{Findings, Part, Placement};
use super::correction::Correction;
use crate::config::{parse_toml, read_text};
use crate::measurement::{ImuNoise, ImuSample};

/// What a calibration file holds, checked and ready to apply.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Findings", into = "Findings")]
pub struct Calibration {
    findings: Box<Findings>,
    correction: Box<Correction>,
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
        // The version is checked first, or a newer file would fail on some unknown key with a
        // misleading message.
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

    /// Marks the calibration as this sensor's. It fails if the calibration was made for another.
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
