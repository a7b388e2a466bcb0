//! Converts between a servo's steps and its gimbal's angle.

use serde::{Deserialize, Serialize};

use super::registers::RADIANS_PER_STEP;
use crate::{OptionsError, options};

pub(super) const NAMES: [&str; 2] = ["inner", "outer"];

/// How a servo is built into its gimbal.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Joint {
    pub(super) id: u8,
    /// The servo's angle at the gimbal's zero.
    pub(super) zero: f64,
    pub(super) sign: f64,
}

impl Joint {
    pub(super) fn new(
        name: &str,
        id: u8,
        zero_deg: f64,
        reversed: bool,
    ) -> Result<Self, OptionsError> {
        options::within(&format!("{name}_id"), id.into(), 0.0..=252.0)?;
        let zero = options::within(&format!("{name}_zero_deg"), zero_deg, 0.0..=360.0)?;
        Ok(Self { id, zero: zero.to_radians(), sign: if reversed { -1.0 } else { 1.0 } })
    }

    pub(super) fn angle(&self, steps: i32) -> f64 {
        self.sign * (f64::from(steps) * RADIANS_PER_STEP - self.zero)
    }

    pub(super) fn steps(&self, angle: f64) -> i32 {
        ((self.sign * angle + self.zero) / RADIANS_PER_STEP).round() as i32
    }
}
