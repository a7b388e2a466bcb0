//! What the rotational navigator must be told about the rig.

use serde::{Deserialize, Serialize};

use super::controller::Plan;
use crate::earth::Geodetic;
use crate::settings;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// Whether the motors may be driven. Nothing moves unless this is set.
    pub motors: bool,
    pub plan: Plan,
    pub start: Start,
    /// The IMU's grade and noise, and the GNSS antennas. The lever arm and the antennas' attitude
    /// are in the hull's axes.
    pub rig: settings::Settings,
}

/// The berth at which the hull starts, which lets it align without GNSS.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Start {
    pub position: Option<Geodetic>,
    /// The hull's true heading, in radians.
    pub heading: Option<f64>,
    /// How long the hull stays at the berth.
    pub moored_seconds: f64,
}
