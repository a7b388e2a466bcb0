//! The Earth's field where the vehicle is, from the World Magnetic Model.

use serde::{Deserialize, Serialize};

use super::tuning::MODEL_METRES;
use crate::earth::{Geodetic, MagneticField};
use crate::measurement::GnssFix;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FieldModel {
    /// `None` until there has been a fix.
    pub field: Option<MagneticField>,
    /// Where the model was evaluated, and whether the date was known then.
    position: Geodetic,
    is_dated: bool,
}

impl FieldModel {
    /// Evaluates the model again if the vehicle has moved far, or if the date has become known.
    pub fn follow(&mut self, fix: &GnssFix) {
        let is_stale = self.field.is_none()
            || fix.position.ned_from(&self.position).norm() > MODEL_METRES
            || fix.utc.is_some() && !self.is_dated;
        if is_stale && let Some(field) = MagneticField::at(&fix.position, fix.utc) {
            *self =
                Self { field: Some(field), position: fix.position, is_dated: fix.utc.is_some() };
        }
    }

    /// Zero until there has been a fix, so that the heading is magnetic until then.
    pub fn declination(&self) -> f64 {
        self.field.map_or(0.0, |field| field.declination())
    }
}
