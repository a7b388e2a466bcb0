//! The calibration file, and the correction that it describes.
//!
//! Files of every earlier version must keep opening. A new term is an optional key under a new
//! version. Unknown keys are errors, because a term that is skipped gives wrong data silently.

use anyhow::{Context, Result, bail, ensure};
use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::triad::{Triad, nearest_rotation};
use crate::measurement::ImuSample;

const FORMAT_VERSION: u32 = 1;

/// What a calibration file holds, checked and ready to apply.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Stored", into = "Stored")]
pub struct Calibration {
    stored: Stored,
    gyro: Correction,
    accel: Correction,
    mag: Correction,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    format_version: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    sensor: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    undetermined: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    gyro: Option<Triad>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    accel: Option<Triad>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    mag: Option<Triad>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    reference: Option<Placement>,
}

/// Where the sensor was, in space and time, against its reference. A record: it is not applied.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Placement {
    pub time_offset_s: f64,
    pub time_offset_sd_s: f64,
    pub skew_ppm: f64,
    pub skew_sd_ppm: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lever_arm_m: Option<Vector3<f64>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lever_arm_sd_m: Option<Vector3<f64>>,
}

/// What a method found. It leaves the rest at the default.
#[derive(Default)]
pub struct Findings {
    pub gyro: Option<Triad>,
    pub accel: Option<Triad>,
    pub mag: Option<Triad>,
    pub reference: Option<Placement>,
    pub undetermined: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
struct Correction {
    inverse: Matrix3<f64>,
    bias: Vector3<f64>,
}

impl Correction {
    fn apply(&self, measured: Vector3<f64>) -> Vector3<f64> {
        self.inverse * (measured - self.bias)
    }
}

impl Calibration {
    /// A method passes the result through [`Self::checked`] before it reports success.
    pub(super) fn new(sensor: Option<&str>, findings: Findings) -> Self {
        let Findings { gyro, accel, mag, reference, undetermined, warnings } = findings;
        let (format_version, sensor) = (FORMAT_VERSION, sensor.map(str::to_owned));
        Self::prepared(Stored {
            format_version,
            sensor,
            undetermined,
            warnings,
            gyro,
            accel,
            mag,
            reference,
        })
    }

    /// Applies the checks that reading it back would.
    pub(super) fn checked(self) -> Result<Self> {
        self.stored.try_into()
    }

    fn prepared(stored: Stored) -> Self {
        // A triad with no model is still turned with the others, so that a sample has one frame.
        let mounting = stored.gyro.as_ref().or(stored.accel.as_ref());
        let turn = mounting.map_or_else(Matrix3::identity, |triad| {
            nearest_rotation(&triad.matrix).inverse().into_inner()
        });
        let [gyro, accel, mag] =
            [&stored.gyro, &stored.accel, &stored.mag].map(|triad| Correction {
                inverse: triad
                    .as_ref()
                    .and_then(|triad| triad.matrix.try_inverse())
                    .unwrap_or(turn),
                bias: triad.as_ref().map_or_else(Vector3::zeros, |triad| triad.bias),
            });
        Self { stored, gyro, accel, mag }
    }

    pub fn from_toml(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Header {
            format_version: Option<u32>,
        }
        let text = text.trim_start_matches('\u{feff}');
        // The version goes first: a newer file would otherwise fail on some key that it added.
        let header: Header = toml::from_str(text).context("not a calibration file")?;
        check_version(header.format_version.context(
            "not a calibration file: it has no `format_version`; `navctl calibrate` makes one",
        )?)?;
        toml::from_str::<Stored>(text)?.try_into()
    }

    pub fn to_toml(&self) -> String {
        let body =
            toml::to_string(&self.stored).expect("tables of numbers and text are valid TOML");
        let rows_apart = |line: &str| match line.strip_suffix("]]") {
            Some(rows) if line.starts_with("matrix") => {
                rows.replacen("[[", "[\n    [", 1).replace("], [", "],\n    [") + "],\n]\n"
            }
            _ => format!("{line}\n"),
        };
        let legend = "# navd calibration: measured = matrix * true + bias, in rad/s, m/s2 and uT.";
        [legend].into_iter().chain(body.lines()).map(rows_apart).collect()
    }

    /// The configured sensor that it was made for; `None` if it was made from CSV.
    pub fn sensor(&self) -> Option<&str> {
        self.stored.sensor.as_deref()
    }

    /// Whether the fit that made it warned, or left something undetermined.
    pub fn is_flagged(&self) -> bool {
        !(self.stored.undetermined.is_empty() && self.stored.warnings.is_empty())
    }

    /// The true values, in the axes that the calibration was made in. The time is unchanged.
    pub fn correct(&self, sample: &ImuSample) -> ImuSample {
        ImuSample {
            gyro: self.gyro.apply(sample.gyro),
            accel: sample.accel.map(|accel| self.accel.apply(accel)),
            mag_ut: sample.mag_ut.map(|mag| self.mag.apply(mag)),
            ..*sample
        }
    }
}

fn check_version(version: u32) -> Result<()> {
    match version {
        0 => bail!("`format_version` is 0, but versions start at 1"),
        1..=FORMAT_VERSION => Ok(()),
        _ => bail!(
            "this calibration has format version {version}, and this navd reads up to \
             {FORMAT_VERSION}; update navd, or calibrate again"
        ),
    }
}

fn check_triad(name: &str, triad: &Triad) -> Result<()> {
    let values = triad.matrix.iter().chain(&triad.bias);
    let mut sigmas = triad.matrix_sd.iter().chain(&triad.bias_sd);
    // The bound keeps corrected samples, and their squares, finite.
    ensure!(
        values.chain(sigmas.clone()).all(|value| value.abs() < 1e9),
        "[{name}] holds a number that is not finite, or absurdly large; calibrate again"
    );
    ensure!(sigmas.all(|&sd| sd >= 0.0), "[{name}] holds a negative sigma");
    let gains = triad.matrix.singular_values();
    ensure!(
        gains.min() > 1e-6 * gains.max().max(1e-3),
        "the matrix of [{name}] cannot be inverted; calibrate again"
    );
    Ok(())
}

impl TryFrom<Stored> for Calibration {
    type Error = anyhow::Error;

    fn try_from(stored: Stored) -> Result<Self> {
        check_version(stored.format_version)?;
        let triads = [("gyro", &stored.gyro), ("accel", &stored.accel), ("mag", &stored.mag)];
        ensure!(
            triads.iter().any(|(_, triad)| triad.is_some()),
            "the calibration has none of [gyro], [accel] and [mag]; it may be cut short"
        );
        for (name, triad) in triads {
            triad.iter().try_for_each(|triad| check_triad(name, triad))?;
        }
        Ok(Self::prepared(stored))
    }
}

impl From<Calibration> for Stored {
    fn from(calibration: Calibration) -> Self {
        calibration.stored
    }
}
