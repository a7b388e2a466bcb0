//! What the navigator has learned of the installation, as the status and `navctl solve` show it.

use serde::{Deserialize, Serialize};

use crate::fusion::Installation;

/// These names are JSON and D-Bus members. What is not being estimated is `None`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct InstallationStatus {
    pub lever_m: Option<[f64; 3]>,
    pub sd_lever_m: Option<[f64; 3]>,
    pub wheel_scale: Option<f64>,
    pub sd_wheel_scale: Option<f64>,
    /// The water's velocity, north and east.
    pub current_m_s: Option<[f64; 2]>,
    pub sd_current_m_s: Option<[f64; 2]>,
}

impl From<Installation> for InstallationStatus {
    fn from(Installation { lever, wheel_scale, current_ne, .. }: Installation) -> Self {
        Self {
            lever_m: lever.map(|(value, _)| value.into()),
            sd_lever_m: lever.map(|(_, sd)| sd.into()),
            wheel_scale: wheel_scale.map(|it| it.value),
            sd_wheel_scale: wheel_scale.map(|it| it.sd),
            current_m_s: current_ne.map(|(value, _)| value.into()),
            sd_current_m_s: current_ne.map(|(_, sd)| sd.into()),
        }
    }
}

impl InstallationStatus {
    /// A label and a text for each estimate that there is.
    pub fn facts(&self) -> impl Iterator<Item = (&'static str, String)> {
        let lever = self.lever_m.zip(self.sd_lever_m).map(|([x, y, z], [sx, sy, sz])| {
            ("lever arm", format!("x {x:.2} ± {sx:.2}, y {y:.2} ± {sy:.2}, z {z:.2} ± {sz:.2} m"))
        });
        let scale = self.wheel_scale.zip(self.sd_wheel_scale).map(|(scale, sd)| {
            ("wheel scale", format!("{scale:.4} ± {sd:.4} times the true speed"))
        });
        let current = self.current_m_s.zip(self.sd_current_m_s).map(|([n, e], [sn, se])| {
            ("current", format!("north {n:.2} ± {sn:.2}, east {e:.2} ± {se:.2} m/s"))
        });
        [lever, scale, current].into_iter().flatten()
    }
}
