//! Everything that a pipeline is built from, kept as text so that a session can store it.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::calibration::Calibration;
use crate::config::{Config, read_text};

#[derive(Clone, Debug)]
pub struct Setup {
    pub config: Config,
    pub config_text: String,
    /// Each sensor's calibration file; empty where it has none.
    pub calibration_texts: Vec<String>,
}

impl Setup {
    /// Reads a config and the calibration files that it names, relative to its own folder.
    pub fn read(path: &Path) -> Result<Self> {
        let config_text = read_text(path)?;
        let mut setup =
            Self::parse(config_text, Vec::new()).with_context(|| path.display().to_string())?;
        let folder = path.parent().unwrap_or(Path::new(""));
        for sensor in setup.config.sensors() {
            let file = sensor.calibration.as_ref().map(|file| folder.join(file));
            let text = file.map(|file| {
                let text = read_text(&file)?;
                calibration_for(&sensor.name, &text).with_context(|| file.display().to_string())?;
                anyhow::Ok(text)
            });
            let text = text
                .transpose()
                .with_context(|| format!("the calibration of {:?}", sensor.name))?;
            setup.calibration_texts.push(text.unwrap_or_default());
        }
        Ok(setup)
    }

    pub fn parse(config_text: String, calibration_texts: Vec<String>) -> Result<Self> {
        Ok(Self { config: Config::parse(&config_text)?, config_text, calibration_texts })
    }

    pub(super) fn calibration(&self, sensor: usize, name: &str) -> Result<Option<Calibration>> {
        let text = self.calibration_texts.get(sensor).filter(|text| !text.is_empty());
        text.map(|text| calibration_for(name, text)).transpose()
    }
}

fn calibration_for(name: &str, text: &str) -> Result<Calibration> {
    let calibration = Calibration::from_toml(text)?;
    let made_for = calibration.sensor().unwrap_or(name);
    ensure!(made_for == name, "it was made for the sensor {made_for:?}; calibrate {name:?} itself");
    Ok(calibration)
}
