//! The calibrations installed over D-Bus: a file per sensor, and the one before it.
//!
//! An empty or missing file means that none is installed, and the config's is in force.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::calibration::Calibration;
use crate::config::{MAX_FILE_BYTES, Role, Sensor, read_text};
use crate::export::whole_file::write_text;
use crate::pipeline::{Setup, calibration_for};

pub struct Calibrations {
    directory: PathBuf,
    /// The setup as the config has it. Its calibrations apply wherever none is installed.
    configured: Setup,
}

/// The calibration that is now to be in force for one sensor.
pub struct Change {
    pub sensor: usize,
    /// The calibration file's text, or nothing if the sensor is to have none.
    pub text: String,
}

impl Calibrations {
    /// Opens the store, and replaces the calibrations in `setup` with any that are installed.
    pub fn open(setup: &mut Setup) -> Result<Self> {
        let store =
            Self { directory: setup.config.calibration_directory(), configured: setup.clone() };
        for (index, sensor) in store.configured.config.sensors().enumerate() {
            let path = store.current(sensor);
            let change = store.change(index, sensor, read_or_empty(&path)?).with_context(|| {
                format!("the calibration installed in {} cannot be used; remove it", path.display())
            })?;
            setup.set_calibration(change.sensor, change.text);
        }
        Ok(store)
    }

    /// Installs a calibration for the sensor `name`, or for the one that it was made for if `name`
    /// is empty. Unless `replace` is set, any part in force that the new calibration lacks is kept.
    pub fn install(&self, name: &str, text: &str, replace: bool) -> Result<Change> {
        ensure!(text.len() as u64 <= MAX_FILE_BYTES / 4, "this is too long for a calibration");
        let offered = Calibration::from_toml(text)?;
        let name = Some(name).filter(|name| !name.is_empty()).or(offered.sensor());
        let name = name.context("it does not say which sensor it is for; give --sensor NAME")?;
        let (index, sensor) = self.configured.config.imu(Some(name), Role::Target)?;
        let mut calibration = offered.for_sensor(&sensor.name, &sensor.driver)?;

        let installed = read_or_empty(&self.current(sensor))?;
        if !replace {
            let in_force = self.change(index, sensor, installed.clone())?.text;
            if !in_force.is_empty() {
                calibration = calibration_for(sensor, &in_force)?
                    .updated_with(&calibration)
                    .context("the calibration in force stays, unless you give --replace")?;
            }
        }
        self.put(index, sensor, calibration.to_toml(), &installed)
    }

    /// Swaps the installed calibration with the one before it.
    pub fn revert(&self, name: &str) -> Result<Change> {
        let name = Some(name).filter(|name| !name.is_empty());
        let (index, sensor) = self.configured.config.imu(name, Role::Target)?;
        let previous = self.previous(sensor);
        ensure!(previous.exists(), "nothing was ever installed for {:?}", sensor.name);
        self.put(index, sensor, read_or_empty(&previous)?, &read_or_empty(&self.current(sensor))?)
    }

    pub fn name(&self, sensor: usize) -> String {
        self.configured.config.sensors().nth(sensor).map(|it| it.name.clone()).unwrap_or_default()
    }

    fn put(&self, index: usize, sensor: &Sensor, text: String, outgoing: &str) -> Result<Change> {
        let change = self.change(index, sensor, text.clone())?;
        // Installing the same file twice must not overwrite the previous one, which `revert` needs.
        if text != outgoing {
            fs::create_dir_all(&self.directory).with_context(|| {
                format!("cannot make {}; set calibration.directory", self.directory.display())
            })?;
            write_text(&self.previous(sensor), &[], outgoing)?;
            write_text(&self.current(sensor), &[], &text)?;
        }
        Ok(change)
    }

    fn change(&self, index: usize, sensor: &Sensor, installed: String) -> Result<Change> {
        let text = if installed.is_empty() {
            self.configured.calibration_texts.get(index).cloned().unwrap_or_default()
        } else {
            calibration_for(sensor, &installed).map(|_| installed)?
        };
        Ok(Change { sensor: index, text })
    }

    fn current(&self, sensor: &Sensor) -> PathBuf {
        self.directory.join(format!("{}.toml", sensor.name))
    }

    fn previous(&self, sensor: &Sensor) -> PathBuf {
        self.directory.join(format!("{}.previous.toml", sensor.name))
    }
}

fn read_or_empty(path: &Path) -> Result<String> {
    if path.exists() { read_text(path) } else { Ok(String::new()) }
}
