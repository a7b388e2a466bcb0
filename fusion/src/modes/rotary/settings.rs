//! What the rotational navigator must be told about the rig.

use serde::{Deserialize, Serialize};

use super::controller::Plan;
use crate::earth::Geodetic;
use crate::settings;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// Nothing moves unless this is set.
    pub motors: bool,
    pub plan: Plan,
    pub start: Start,
    /// The IMU's grade and noise. The lever and the antennas are in the hull's axes.
    pub rig: settings::Settings,
}

/// Where the hull lies at first, for use without GNSS.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Start {
    pub position: Option<Geodetic>,
    pub heading: Option<f64>,
    /// For how long it stays there.
    pub moored_seconds: f64,
}
