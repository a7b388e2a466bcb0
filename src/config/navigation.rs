//! The section `[navigation]`.

use anyhow::{Result, bail, ensure};
use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::{Lever, Role, Sensor};
use crate::earth::from_euler_zyx;
use crate::fusion::{KwonSettings, Platform, Settings};

/// The value of `navigation.magnetometer` that turns it off.
pub const NO_MAGNETOMETER: &str = "none";

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Navigation {
    pub imu: Option<String>,
    pub magnetometer: Option<String>,
    /// The lever arm of each IMU that has none of its own.
    pub lever_m: Lever,
    /// Whether a flag has set `lever_m`, which then holds for every IMU.
    #[serde(skip)]
    pub overrules_own_levers: bool,
    pub antennas_deg: [f64; 3],
    pub motion: Platform,
    pub method: Method,
    pub kwon: KwonSettings,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// The error-state filter
    #[default]
    Navd,
    /// Kwon 2015, as published
    Kwon,
}

impl Navigation {
    /// The healthy IMU with the lowest rank navigates. The one that `navigation.imu` names comes
    /// first, and the others follow by role.
    pub fn rank(&self, imu: &Sensor) -> (bool, Role) {
        (Some(&imu.name) != self.imu.as_ref(), imu.role)
    }

    /// The navigator's settings, with default grade and noise. The caller fills those in if it
    /// knows the IMU.
    pub fn settings(&self) -> Settings {
        Settings {
            lever: self.lever_m.metres().into(),
            estimates_lever: self.lever_m == Lever::Auto,
            antennas_to_body: from_euler_zyx(
                &Vector3::from(self.antennas_deg).map(f64::to_radians),
            ),
            platform: self.motion,
            kwon: (self.method == Method::Kwon).then(|| self.kwon.clone()),
            ..Settings::default()
        }
    }

    pub fn lever_of(&self, imu: &Sensor) -> Lever {
        imu.lever_m.filter(|_| !self.overrules_own_levers).unwrap_or(self.lever_m)
    }

    /// Like [`Self::settings`], with this IMU's lever arm.
    pub fn settings_of(&self, imu: &Sensor) -> Settings {
        Self { lever_m: self.lever_of(imu), ..self.clone() }.settings()
    }

    /// Checks the section against the IMUs' names. `imus` is `None` for a file without sensors,
    /// which `navctl solve` later checks against a session's.
    pub(super) fn check(&self, imus: Option<&[&str]>) -> Result<()> {
        let within = |values: [f64; 3], limit: f64| values.iter().all(|it| it.abs() <= limit);
        self.lever_m.check("navigation.lever_m")?;
        ensure!(within(self.antennas_deg, 360.0), "navigation.antennas_deg must be within 360");
        if let Some((key, range)) = self.kwon.out_of_range() {
            bail!("navigation.kwon.{key} must be {range}");
        }
        let magnetometer = self.magnetometer.as_ref().filter(|name| *name != NO_MAGNETOMETER);
        for (key, name) in [("imu", self.imu.as_ref()), ("magnetometer", magnetometer)] {
            if let Some((name, imus)) =
                name.zip(imus).filter(|(name, imus)| !imus.contains(&name.as_str()))
            {
                bail!("navigation.{key} is {name:?}, but the IMUs are: {}", imus.join(", "));
            }
        }
        Ok(())
    }
}
