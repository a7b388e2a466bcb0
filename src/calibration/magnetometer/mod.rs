//! Hard and soft iron, from turning a magnetometer in a steady field.

mod against_gyro;
mod fit;
mod level;
mod readings;
mod result;
mod sphere;
mod start;
#[cfg(test)]
mod tests;

use anyhow::{Context, Result, bail, ensure};

use self::readings::REMEDY;
use self::readings::Readings;
use self::result::MagnetometerFit;
use self::start::Shape;
use super::{Calibration, Outcome};
use crate::measurement::ImuSample;

/// The strengths in µT that raise no warning. The Earth's field is 22 to 67 µT, and an uncalibrated
/// gain may be a fifth off.
const EARTH_UT: std::ops::Range<f64> = 18.0..80.0;
/// A level fit's noise is this many times the sensor's. Removing the rocking brings in the vertical
/// noise, multiplied by about the tangent of the dip.
const ROCKING_NOISE_GAIN: f64 = 2.5;

/// Finds the hard and soft iron. An error says what is wrong with the recording, and what to do.
pub fn from_turning(samples: &[ImuSample], field_ut: Option<f64>) -> Result<MagnetometerFit> {
    let readings = Readings::new(samples)?;
    let failed = || format!("the readings lie on no sphere or circle; {REMEDY}");
    let iron = match start::shape(&readings).with_context(failed)? {
        Shape::Sphere(ball) => {
            check_units(ball.radius, 5.0)?;
            sphere::fit(&readings, ball, field_ut)
        }
        Shape::Ring(ring) => {
            check_units(ring.ball.radius, 1.0)?;
            level::fit(&readings, &ring)
        }
    };
    let iron = iron.with_context(failed)?;
    let mut result = MagnetometerFit::new(&readings, &iron);
    result.warnings = warnings(&result, &iron, field_ut)?;
    let agreement = against_gyro::check(&readings, &iron)?;
    result.warnings.extend(agreement.warning);
    (result.checked_against_gyro, result.turned_from_gyro_deg) =
        (agreement.checked, agreement.turned_deg);
    Calibration::try_from(result.findings()).with_context(failed)?;
    Ok(result)
}

fn check_units(radius: f64, least: f64) -> Result<()> {
    let cause = match radius {
        ..1e-3 => "it is probably in tesla: multiply by 1e6",
        1e-3..0.08 => "it is probably in mT (multiply by 1000), or the sensor hardly turned",
        0.08..0.9 => "it is probably in gauss (multiply by 100), or the sensor hardly turned",
        _ if radius < least => "it may be normalised, or the sensor hardly turned",
        ..150.0 => return Ok(()),
        150.0..1e4 => "it is probably in counts or milligauss: convert it",
        _ => "it is probably in nT (divide by 1000) or counts",
    };
    bail!(
        "the field that turns with the sensor reads {radius:.3}, and the Earth's is 22 to 67 µT; {cause}"
    )
}

/// Lists the doubts about a fit. It fails if the fit is too poor to be of use.
fn warnings(result: &MagnetometerFit, iron: &fit::Iron, given: Option<f64>) -> Result<Vec<String>> {
    let (level, mut warnings) = (iron.vertical.is_some(), Vec::new());
    let noise_ut = result.noise_ut * if level { ROCKING_NOISE_GAIN } else { 1.0 };
    let unexplained =
        (result.held_out_rms_ut.powi(2) - noise_ut.powi(2)).max(0.0).sqrt() / iron.field;
    if unexplained > 0.04 {
        let text = format!(
            "the corrected field still varies by {:.0} %: it was not steady, or iron moved against \
             the sensor; {REMEDY}",
            unexplained * 100.0
        );
        ensure!(unexplained < 0.2, text);
        warnings.push(text);
    }
    if result.outliers * 10 > result.samples {
        warnings.push(format!(
            "{} of {} readings were disturbed, and are left out; record away from steel, magnets and motors",
            result.outliers, result.samples
        ));
    }
    let share = result.coverage.share * 100.0;
    if let Some(headings) = result.heading_coverage {
        ensure!(
            headings > 0.45,
            "the sensor turned through only {:.0} degrees; {REMEDY}",
            headings * 360.0
        );
        if headings < 0.85 {
            warnings.push(format!(
                "only {:.0} degrees of heading were seen; drive two full circles",
                headings * 360.0
            ));
        }
    } else if share < 50.0 {
        ensure!(share > 15.0, "the readings cover only {share:.0} % of the sphere; {REMEDY}");
        warnings.push(format!(
            "the readings cover only {share:.0} % of the sphere; {}",
            result.next_direction()
        ));
    }
    let gain = result.mag.matrix.determinant().cbrt();
    match given {
        Some(_) if level => warnings.push("--field is not used: level turning shows only the horizontal part".into()),
        Some(field) if !(0.75..1.33).contains(&gain) => warnings.push(format!(
            "the sensor reads {:.1} µT where --field is {field}; check both, and the sensor's range setting",
            field * gain
        )),
        None if !level && !EARTH_UT.contains(&iron.field) => warnings.push(format!(
            "the field reads {:.1} µT, and the Earth's is 22 to 67; check the units, and move away from steel",
            iron.field
        )),
        _ => {}
    }
    Ok(warnings)
}
