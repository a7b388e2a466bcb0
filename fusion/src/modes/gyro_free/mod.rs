//! Navigation on single-axis accelerometers alone (Son et al. 2022).
//!
//! The array's readings give angular acceleration and specific force. The first is integrated to
//! the angular rate, and both then drive the strapdown equations. The layers, from the outside in:
//!
//! - `navigator` owns the inputs and the life cycle, and chooses which estimate to publish.
//!   `status` and `notes` report on it.
//! - `preprocessor` turns samples into readings. It leaves out failed channels (`channels`),
//!   projects the rest (`geometry`), and measures their noise (`noise`).
//! - `initialiser` gives the filter its first attitude, which needs a heading from the receiver.
//! - `aiding` fuses each fix (`observations`) at its own time (`history`), and judges whether the
//!   filter can be trusted.
//! - `filter` owns the estimate and its covariance, and `dynamics` has their equations.
//!
//! While there is no attitude, position and velocity come from the fixes alone (`gnss_filter`). An
//! array of more than six sensors may still give the rate, from its centripetal terms (`spin`).

pub mod aiding;
pub mod channels;
pub mod dynamics;
pub mod filter;
pub mod geometry;
pub mod gnss_filter;
pub mod history;
pub mod initialiser;
pub mod navigator;
pub mod noise;
pub mod notes;
pub mod observations;
pub mod preprocessor;
pub mod spin;
pub mod status;
pub mod tuning;

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

pub use geometry::{Accelerometer, Geometry};
pub use navigator::Navigator;
pub use status::Status;

/// Which filter navigates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// navd's extension of the paper's filter.
    #[default]
    Navd,
    /// The paper's filter. It has constant biases, no latency state and no gates, and it gives an
    /// attitude even when the fixes have no heading.
    Son,
}

/// The array, the antennas and the method.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// The geometry of the whole array, including any channels that later fail.
    pub geometry: Geometry,
    /// The sigma of each channel's bias, in m/s².
    pub bias_sd: f64,
    /// Each channel's white noise, in m/s² per √Hz.
    pub density: f64,
    /// The lever arm from the array's origin to the antenna, in metres in body axes.
    pub lever: Vector3<f64>,
    /// The rotation to the body's axes from those whose attitude the receiver gives.
    pub antennas_to_body: UnitQuaternion<f64>,
    pub method: Method,
}
