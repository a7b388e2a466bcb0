//! Everything that a pipeline is built from, kept as text so that a session can store it.

use std::path::Path;

use anyhow::{Context, Result};

use crate::calibration::Calibration;
use crate::config::{Config, Sensor, read_text};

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
                calibration_for(sensor, &text).with_context(|| file.display().to_string())?;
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

    pub fn set_calibration(&mut self, sensor: usize, text: String) {
        self.calibration_texts.resize(self.config.sensors().count(), String::new());
        if let Some(slot) = self.calibration_texts.get_mut(sensor) {
            *slot = text;
        }
    }

    pub(super) fn calibration(&self, index: usize, sensor: &Sensor) -> Result<Option<Calibration>> {
        let text = self.calibration_texts.get(index).filter(|text| !text.is_empty());
        text.map(|text| calibration_for(sensor, text)).transpose()
    }
}

pub fn calibration_for(sensor: &Sensor, text: &str) -> Result<Calibration> {
    Calibration::from_toml(text)?.for_sensor(&sensor.name, &sensor.driver)
}
