//! What the navigator of every mode can say about its work, beside its solutions.

use nalgebra::{Vector2, Vector3};

use super::solution::{Mounting, ScalarEstimate};
use super::status::FixCounts;
use crate::smoother::forward_log::ForwardLog;

/// What has been learned of the sensors' installation. Each value comes with its sigma.
#[derive(Clone, Copy, Debug, Default)]
pub struct Installation {
    /// The lever arm in metres along the IMU's axes, if it is being estimated.
    pub lever: Option<(Vector3<f64>, Vector3<f64>)>,
    /// What the wheel sensor or the speed log reads, over the true speed.
    pub wheel_scale: Option<ScalarEstimate>,
    /// The water's current in m/s, north and east, on a boat with a speed log.
    pub current_ne: Option<(Vector2<f64>, Vector2<f64>)>,
}

pub trait Diagnostics {
    /// Present problems, with their likely causes. A text stays the same while its problem lasts.
    fn notes(&self) -> Vec<String>;

    fn fix_counts(&self) -> FixCounts;

    /// The fault in the input, once one has been proved.
    fn refusal(&self) -> Option<String> {
        None
    }

    /// A present problem that makes the solution doubtful, though it is still published.
    fn warning(&self) -> Option<String> {
        None
    }

    /// The IMU's attitude in a car, once the car has been driven.
    fn mounting(&self) -> Option<Mounting> {
        None
    }

    /// What has been learned of the sensors' installation.
    fn installation(&self) -> Installation {
        Installation::default()
    }

    /// What the smoother needs, if the settings ask for it to be kept.
    fn forward_log(&self) -> Option<&ForwardLog> {
        None
    }
}
