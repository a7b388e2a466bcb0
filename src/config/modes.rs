//! Which of the three special modes a rig is in, and which sensors play its parts.

use anyhow::{Context, Result, bail, ensure};

use super::{Array, Config, Role, Rotary, Transfer};

/// A special mode with its section. Each sensor is given by its index in the config.
pub enum SpecialMode<'a> {
    Transfer { section: &'a Transfer, master: usize, slave: usize },
    GyroFree { section: &'a Array, array: usize },
    Rotary { section: &'a Rotary, imu: usize },
}

impl Config {
    /// The rig's special mode, if it has one. A file without sensors has none, as its sections only
    /// serve `navctl`.
    pub fn special_mode(&self) -> Result<Option<SpecialMode<'_>>> {
        if self.sensor.is_empty() {
            return Ok(None);
        }
        let sections = [self.transfer.is_some(), self.array.is_some(), self.rotary.is_some()];
        ensure!(
            sections.into_iter().filter(|&given| given).count() <= 1,
            "[transfer], [array] and [rotary] are different ways to navigate; keep one"
        );
        let array = self.sensor_for(Role::Array, "array", self.array.is_some())?;
        self.sensor_for(Role::Gimbal, "rotary", self.rotary.is_some())?;
        let imu = |key: &str, name: &Option<String>, role| {
            self.imu(name.as_deref(), role).map(|(index, _)| index).context(key.to_owned())
        };

        if let Some(section) = &self.transfer {
            let master = imu("transfer.master", &section.master, Role::Reference)?;
            let slave = imu("transfer.slave", &section.slave, Role::Target)?;
            ensure!(master != slave, "[transfer] needs two IMUs: a master and a slave");
            ensure!(
                self.sensors().any(|sensor| sensor.role == Role::Gnss),
                "[transfer] needs a sensor with the role `gnss`, or the master has no velocity"
            );
            return Ok(Some(SpecialMode::Transfer { section, master, slave }));
        }
        if let Some((section, array)) = self.array.as_ref().zip(array) {
            let sensor = self.sensor[array].get_ref();
            ensure!(
                sensor.channels() == section.channels(),
                "sensor {:?} has {} channels in `columns`, but [array] describes {}",
                sensor.name,
                sensor.channels(),
                section.channels()
            );
            return Ok(Some(SpecialMode::GyroFree { section, array }));
        }
        let Some(section) = &self.rotary else { return Ok(None) };
        let imu = imu("rotary.imu", &section.imu, Role::Reference)?;
        Ok(Some(SpecialMode::Rotary { section, imu }))
    }

    /// Finds the one sensor with this role. It is an error to have the sensor without the section,
    /// or the section without the sensor.
    fn sensor_for(&self, role: Role, section: &str, is_given: bool) -> Result<Option<usize>> {
        let mut found = self.sensors().enumerate().filter(|(_, sensor)| sensor.role == role);
        let role = role.name();
        match (found.next(), found.next()) {
            (Some(_), Some(_)) => bail!("several sensors have the role `{role}`; keep one"),
            (Some((_, sensor)), None) if !is_given => {
                bail!("sensor {:?} needs a section [{section}]", sensor.name)
            }
            (None, _) if is_given => bail!("[{section}] needs a sensor with the role `{role}`"),
            (first, _) => Ok(first.map(|(index, _)| index)),
        }
    }
}
