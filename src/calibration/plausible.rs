//! Refuses a matrix that no mounting and no ordinary error can explain.

use anyhow::{Result, bail, ensure};
use nalgebra::Matrix3;

use super::excitation::name;
use super::screen::Sensor;

/// Checks a fitted matrix, of which only `rank` directions were excited. `datum` names what the
/// target was compared with.
pub fn check_matrix(sensor: Sensor, matrix: &Matrix3<f64>, rank: usize, datum: &str) -> Result<()> {
    let Some(last) = rank.checked_sub(1) else { return Ok(()) };
    let (triad, svd) = (sensor.name(), matrix.svd(true, false));
    let (largest, smallest) = (svd.singular_values[0], svd.singular_values[last]);
    if smallest < 0.3 * largest {
        let axis = svd
            .u
            .filter(|_| rank == 3)
            .map_or("one axis".into(), |u| format!("the {}", name(&u.column(2).into())));
        bail!(
            "{axis} of the target's {triad} does not follow the motion: it is stuck, or two \
             columns hold the same axis; check the sensor and the column order"
        );
    }
    if largest > 1.5 || smallest < 1.0 / 1.5 {
        let gain = (largest * smallest).sqrt();
        let near = |ratio: f64| sensor == Sensor::Gyro && (gain / ratio).ln().abs() < 0.2;
        let in_degrees =
            |role| format!("the {role} is probably in degrees per second: convert it to rad/s");
        let cause = match (near(1f64.to_degrees()), near(1f64.to_radians())) {
            (true, _) => in_degrees("target"),
            (_, true) => in_degrees(datum),
            _ => "check the units and range settings of both, and log rates, not increments".into(),
        };
        bail!("the target's {triad} reads {gain:.3} times the {datum}'s; {cause}");
    }
    ensure!(
        rank < 3 || matrix.determinant() > 0.0,
        "the target's {triad} is mirrored against the {datum}'s, which no mounting can do; \
         in one of them an axis has the wrong sign, or two are swapped: make both right-handed"
    );
    Ok(())
}
