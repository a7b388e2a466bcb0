//! The values that Kwon leaves to the designer: the table `[navigation.kwon]`.

use serde::{Deserialize, Serialize};

const MAX_DEVIATIONS: usize = 360;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct KwonSettings {
    /// The length of the initial rest over which the sensors are zeroed (eq. 2).
    pub rest_s: f64,
    /// The tilt filter's proportional gain, K_p of eq. 11, per second.
    pub gain: f64,
    /// The soft-iron scales of eq. 6, for x and y. If neither these nor the offsets are given, both
    /// come from the first full turn.
    pub iron_scale: Option<[f64; 2]>,
    /// The hard-iron offsets of eq. 6, for x and y.
    pub iron_offset_ut: Option<[f64; 2]>,
    /// The factors of eq. 17, by which the heading is multiplied in each quadrant from 0° up.
    pub quadrant_factors: [f64; 4],
    /// A deviation table: the angles to add at evenly spaced compass headings from 0° up. It is
    /// interpolated, so it does not jump at the quadrants' edges as eq. 17 does.
    pub deviation_deg: Vec<f64>,
    /// The heading at the start, for a rig with no magnetometer.
    pub initial_yaw_deg: Option<f64>,
    /// The position's random walk in m/√s, which gives Q of eq. 22. R comes from the fixes' sigmas.
    pub position_walk: f64,
}

impl Default for KwonSettings {
    fn default() -> Self {
        Self {
            rest_s: 2.0,
            gain: 0.3,
            iron_scale: None,
            iron_offset_ut: None,
            quadrant_factors: [1.0; 4],
            deviation_deg: Vec::new(),
            initial_yaw_deg: None,
            position_walk: 1.0,
        }
    }
}

impl KwonSettings {
    /// The first key that is out of range, and its range.
    pub fn out_of_range(&self) -> Option<(&'static str, &'static str)> {
        let all =
            |values: &[f64], low: f64, high: f64| values.iter().all(|it| (low..=high).contains(it));
        let deviations =
            self.deviation_deg.len() <= MAX_DEVIATIONS && all(&self.deviation_deg, -180.0, 180.0);
        let checks = [
            ("rest_s", "0.1 to 600", all(&[self.rest_s], 0.1, 600.0)),
            ("gain", "0 to 20", all(&[self.gain], 0.0, 20.0)),
            ("iron_scale", "0.1 to 10", all(self.iron_scale.as_slice().as_flattened(), 0.1, 10.0)),
            (
                "iron_offset_ut",
                "-10000 to 10000",
                all(self.iron_offset_ut.as_slice().as_flattened(), -1e4, 1e4),
            ),
            ("quadrant_factors", "0.5 to 2", all(&self.quadrant_factors, 0.5, 2.0)),
            ("deviation_deg", "up to 360 angles of -180 to 180", deviations),
            ("initial_yaw_deg", "-360 to 360", all(self.initial_yaw_deg.as_slice(), -360.0, 360.0)),
            ("position_walk", "0.001 to 1000", all(&[self.position_walk], 1e-3, 1e3)),
        ];
        checks.into_iter().find(|(_, _, holds)| !holds).map(|(key, range, _)| (key, range))
    }
}
