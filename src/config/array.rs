//! The section `[array]`.

use anyhow::{Result, anyhow, bail, ensure};
use nalgebra::Vector3;
use serde::Deserialize;

use super::Navigation;
use crate::earth::STANDARD_GRAVITY;
use crate::fusion::gyro_free::{Accelerometer, Geometry, Method, Settings};

const MAX_CHANNELS: usize = 64;
const MAX_DISTANCE_M: f64 = 100.0;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Array {
    cube_half_side_m: Option<f64>,
    positions_m: Vec<[f64; 3]>,
    directions: Vec<[f64; 3]>,
    bias_mg: f64,
    vrw_m_s_sqrt_h: f64,
    method: Method,
}

impl Default for Array {
    /// The default has no geometry, and the sensors of Son et al.'s paper.
    fn default() -> Self {
        Self {
            cube_half_side_m: None,
            positions_m: Vec::new(),
            directions: Vec::new(),
            bias_mg: 1.0,
            vrw_m_s_sqrt_h: 0.0066,
            method: Method::Navd,
        }
    }
}

impl Array {
    pub fn channels(&self) -> usize {
        self.cube_half_side_m.map_or(self.positions_m.len(), |_| 6)
    }

    pub fn settings(&self, navigation: &Navigation) -> Result<Settings> {
        for (key, value, most) in
            [("bias_mg", self.bias_mg, 1000.0), ("vrw_m_s_sqrt_h", self.vrw_m_s_sqrt_h, 100.0)]
        {
            ensure!((1e-6..=most).contains(&value), "array.{key} must be from 0.000001 to {most}");
        }
        let geometry = Geometry::new(self.sensors()?).map_err(|axes| {
            anyhow!(
                "the array cannot determine {}: it takes six or more accelerometers that are not \
                 all on one line, and point along all three axes",
                axes.join(", ")
            )
        })?;
        let rig = navigation.settings();
        ensure!(!rig.estimates_lever, "an array's lever arm cannot be `auto`; give three lengths");
        Ok(Settings {
            geometry,
            bias_sd: self.bias_mg * 1e-3 * STANDARD_GRAVITY,
            density: self.vrw_m_s_sqrt_h / 60.0,
            lever: rig.lever,
            antennas_to_body: rig.antennas_to_body,
            method: self.method,
        })
    }

    pub(super) fn check(&self) -> Result<()> {
        self.settings(&Navigation::default()).map(drop)
    }

    fn sensors(&self) -> Result<Vec<Accelerometer>> {
        let (positions, directions) = (self.positions_m.len(), self.directions.len());
        match (self.cube_half_side_m, positions + directions) {
            (Some(half_side), 0) => {
                ensure!(
                    (1e-3..=MAX_DISTANCE_M).contains(&half_side),
                    "array.cube_half_side_m must be from 0.001 to {MAX_DISTANCE_M}"
                );
                return Ok(Accelerometer::cube(half_side));
            }
            (None, 1..) => {}
            _ => bail!("[array] takes either cube_half_side_m, or positions_m and directions"),
        }
        ensure!(
            positions == directions,
            "[array] has {positions} positions_m and {directions} directions; give one of each per channel"
        );
        ensure!(positions <= MAX_CHANNELS, "[array] has more than {MAX_CHANNELS} channels");
        let sensor = |index: usize| {
            let position = Vector3::from(self.positions_m[index]);
            let (direction, channel) = (Vector3::from(self.directions[index]), index + 1);
            ensure!(
                position.norm() <= MAX_DISTANCE_M,
                "array.positions_m of a{channel} must be in metres, and within {MAX_DISTANCE_M}"
            );
            ensure!(
                (1e-6..1e6).contains(&direction.norm()),
                "array.directions of a{channel} points nowhere; give one such as [1, 0, 0]"
            );
            Ok(Accelerometer { position, direction: direction.normalize() })
        };
        (0..positions).map(sensor).collect()
    }
}

#[cfg(test)]
mod tests {
    use crate::config::Config;

    #[test]
    fn a_geometry_that_cannot_work_is_refused_with_what_is_missing() {
        let triads = "directions = [[1,0,0],[0,1,0],[0,0,1],[1,0,0],[0,1,0],[0,0,1]]";
        let on_a_line = "positions_m = [[1,0,0],[1,0,0],[1,0,0],[-1,0,0],[-1,0,0],[-1,0,0]]";
        let spread = "positions_m = [[0,1,0],[0,0,1],[1,0,0],[0,-1,0],[0,0,-1],[-1,0,0]]";
        let level = "directions = [[1,0,0],[0,1,0],[0,1,0],[1,0,0],[0,1,0],[0,1,0]]";
        let cases = [
            (format!("{on_a_line}\n{triads}"), "cannot determine rotation about x:"),
            (format!("{spread}\n{level}"), "rotation about y, force along z:"),
            (format!("{spread}\ndirections = [[1,0,0]]"), "6 positions_m and 1 directions"),
            (format!("{spread}\n{}", triads.replacen("0,1,0", "0,0,0", 1)), "a2 points nowhere"),
            (format!("{}\n{triads}", spread.replace("-1", "nan")), "positions_m of a4"),
            (format!("cube_half_side_m = 0.1\n{spread}"), "either"),
            (String::new(), "either"),
            ("cube_half_side_m = 0".into(), "from 0.001"),
            ("cube_half_side_m = 0.1\nbias_mg = -1".into(), "bias_mg"),
        ];
        for (text, wanted) in cases {
            let message = format!("{:#}", Config::parse(&format!("[array]\n{text}")).unwrap_err());
            assert!(message.contains(wanted), "{message}");
        }
        let config = Config::parse(&format!("[array]\n{spread}\n{triads}")).unwrap();
        assert_eq!(config.array.unwrap().channels(), 6);
    }
}
