//! Calibration of a target IMU against a reference that moved with it.

mod coverage;
mod diagnose;
mod fit;
mod model;
mod page;
mod paper;
mod result;
mod terms;
#[cfg(test)]
mod tests;
mod trace;

use anyhow::{Context, Result, ensure};

pub use self::coverage::Coverage;
use self::fit::Stage;
use self::model::Model;
pub use self::paper::as_published;
pub use self::result::ReferenceFit;
pub use self::terms::Options;
use self::terms::Sources;
use super::screen::{Screened, screen};
use super::{Calibration, Outcome};
use crate::measurement::ImuSample;
use crate::sync::motion_offset::{self, ClockMatch};

/// Screens both recordings, and matches their clocks roughly.
fn matched(
    reference: &[ImuSample],
    target: &[ImuSample],
) -> Result<(Screened, Screened, ClockMatch)> {
    let screened = (screen("reference", reference)?, screen("target", target)?);
    ensure!(
        !reference.iter().map(|sample| sample.gyro).eq(target.iter().map(|sample| sample.gyro)),
        "the reference and the target hold the same readings; give the recordings of two IMUs"
    );
    diagnose::check_motion(&screened.0, &screened.1)?;
    let clocks = motion_offset::from_rates(&screened.0.gyro, &screened.1.gyro)?;
    Ok((screened.0, screened.1, clocks))
}

/// Finds the target's errors, clock and place. The two may have unrelated time scales.
/// An error says what is wrong with the recordings, and what to do.
pub fn against_reference(
    reference: &[ImuSample],
    target: &[ImuSample],
    options: Options,
) -> Result<ReferenceFit> {
    let (coverage, target_samples) = (Coverage::of(reference), target);
    let (reference, target, clocks) = matched(reference, target)?;
    let sources = Sources::new(options, &target, target_samples, reference.accel.is_some());

    // With nothing assumed, a fit shows what is wrong with the sensors or missing from the motion.
    let mut model = Model::new(&reference, &target, sources);
    let free = fit::refine(&model, fit::first_guess(&model, clocks), Stage::Free)?;
    for part in &free.evidence {
        diagnose::check_triad(part, &free.solution.values)?;
    }
    let (parameters, mounting_known) = diagnose::hold_unexcited(&model, &free);
    let values = free.solution.values;
    model.parameters = parameters;

    let fit = fit::refine(&model, values, Stage::Final)?;
    let mut result = ReferenceFit::new(&model, &fit, &reference, &target, target_samples[0].time);
    result.coverage = coverage;
    result.undetermined = diagnose::undetermined(&model, &fit, mounting_known);
    result.warnings = diagnose::warnings(&model, &fit);
    for (role, stuck) in [("reference", reference.census.stuck), ("target", target.census.stuck)] {
        if stuck > 0 {
            result.warnings.push(format!("an axis of the {role} was stuck for {stuck} samples, which are left out: check the sensor"));
        }
    }
    if reference.accel.is_some() != target.accel.is_some() {
        result
            .warnings
            .push("only one IMU has accelerometer data, so only the gyro is calibrated".into());
    }
    Calibration::try_from(result.findings())
        .context("the fit failed; record again, turning about all three axes")?;
    Ok(result)
}
