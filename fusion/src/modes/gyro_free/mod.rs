//! Navigation on single-axis accelerometers alone (Son et al. 2022).
//!
//! Sound channels (`input`) give angular acceleration and specific force (`geometry`), which are
//! integrated to rate and then through the strapdown (`dynamics`). An error-state filter (`filter`)
//! corrects that by fixes (`aids`), looking back to their own time (`history`). It needs a heading
//! from the receiver to begin (`start`) and to last (`tracker`); while it has none, position and
//! velocity come from the fixes alone (`follower`), and the rate from the centripetal terms (`spin`).

pub mod aids;
pub mod channels;
pub mod dynamics;
pub mod filter;
pub mod geometry;
pub mod gnss_filter;
pub mod history;
pub mod input;
pub mod navigator;
pub mod noise;
pub mod notes;
pub mod spin;
pub mod start;
pub mod status;
pub mod tracker;

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

pub use geometry::{Accelerometer, Geometry};
pub use navigator::Navigator;
pub use status::Status;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    #[default]
    Navd,
    /// As published: constant biases, no latency, no gates, and an attitude whether aided or not.
    Son,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// Of all the channels.
    pub geometry: Geometry,
    /// Of each channel, in m/s².
    pub bias_sd: f64,
    /// Each channel's white noise, in m/s² per √Hz.
    pub density: f64,
    /// From the array's origin to the antenna, in body axes.
    pub lever: Vector3<f64>,
    /// The axes whose attitude the receiver gives.
    pub antennas_to_body: UnitQuaternion<f64>,
    pub method: Method,
}
