//! Calibration from still poses and the turns between them, with gravity as the only reference.

mod diagnose;
mod fit;
mod model;
mod result;
mod stillness;
#[cfg(test)]
mod tests;

use anyhow::{Context, Result};

use self::result::PosesFit;
use self::stillness::REMEDY;
use self::stillness::Recording;
use super::{Calibration, Outcome};
use crate::earth::STANDARD_GRAVITY;
use crate::measurement::ImuSample;

/// Calibrates the gyro and the accelerometer. An error says what is wrong with the recording, and
/// what to do.
pub fn from_poses(samples: &[ImuSample], gravity: Option<f64>) -> Result<PosesFit> {
    let recording = Recording::new(samples)?;
    diagnose::check_poses(&recording)?;
    let nominal = diagnose::nominal(&recording, gravity.unwrap_or(STANDARD_GRAVITY))?;
    let failed = || format!("no calibration fits these poses; {REMEDY}");
    let fit = fit::fit(&recording, nominal).with_context(failed)?;
    let mut result = PosesFit::new(&recording, &fit, gravity.is_none());
    result.warnings = diagnose::warnings(&result, &fit)?;
    result.undetermined = diagnose::undetermined(&result, &fit);
    Calibration::try_from(result.findings()).with_context(failed)?;
    Ok(result)
}
