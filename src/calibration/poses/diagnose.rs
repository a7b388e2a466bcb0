//! What is wrong with a recording of poses, or missing from it, in words.

use anyhow::{Result, bail, ensure};
use nalgebra::{Matrix3, Vector3};

use super::fit::Fit;
use super::model::{Nominal, integrate, usual_rest};
use super::result::PosesFit;
use super::stillness::REMEDY;
use super::stillness::{Recording, Turn};
use crate::calibration::directions::{arrangement_name, best_arrangement};
use crate::calibration::ellipsoid::{CROSS, unit};
use crate::calibration::least_squares::Block;
use crate::calibration::outcome::AXES;
use crate::calibration::robust::{median, quantile};

const MIN_POSES: usize = 4;
/// With fewer distinct poses than this, the fit has too few to spare for checking itself, and
/// warns.
const ENOUGH_POSES: usize = 12;
/// Poses that are fewer than this many radians apart count as one. A smaller turn shows nothing of
/// the gyro's axes.
const DISTINCT: f64 = 0.25;
/// A gain that is off by more than this factor means a wrong range or unit.
const ODD_GAIN: f64 = 1.25;

fn distinct(ups: impl Iterator<Item = Vector3<f64>>) -> usize {
    let mut kept: Vec<Vector3<f64>> = Vec::new();
    for up in ups {
        if kept.iter().all(|other| other.angle(&up) > DISTINCT) {
            kept.push(up);
        }
    }
    kept.len()
}

pub fn check_poses(recording: &Recording) -> Result<()> {
    match distinct(recording.poses.iter().map(|pose| unit(pose.force.value))) {
        0 => bail!("the sensor was never still for a second; {REMEDY}"),
        1 => bail!(
            "the sensor was still with only one side up: it did not move, or only turned about the vertical; {REMEDY}"
        ),
        count @ ..MIN_POSES => bail!("there are only {count} different still poses; {REMEDY}"),
        _ => Ok(()),
    }
}

/// Finds gross errors of units and axes, from which a fit would not recover.
pub fn nominal(recording: &Recording, gravity: f64) -> Result<Nominal> {
    let strength = median(recording.poses.iter().map(|pose| pose.force.value.norm())) / gravity;
    let accel_scale = if is_odd(strength) { strength } else { 1.0 };
    Ok(Nominal { gravity, accel_scale, gyro: nominal_gyro(recording)? })
}

fn is_odd(gain: f64) -> bool {
    !(1.0 / ODD_GAIN..ODD_GAIN).contains(&gain)
}

fn nominal_gyro(recording: &Recording) -> Result<Matrix3<f64>> {
    let tilt = |turn: &Turn| turn.forces[0].value.angle(&turn.forces[1].value);
    let turns: Vec<_> = recording.turns.iter().filter(|it| tilt(it) > DISTINCT).take(24).collect();
    let bias = usual_rest(recording);
    let error = |inverse: &Matrix3<f64>| {
        let miss = |turn: &&Turn| {
            let carried =
                integrate(recording, turn, inverse, bias).end_to_start * turn.forces[1].value;
            carried.angle(&turn.forces[0].value) / tilt(turn)
        };
        quantile(turns.iter().map(miss), 0.75)
    };
    let as_given = error(&Matrix3::identity());
    if as_given < 0.25 {
        return Ok(Matrix3::identity());
    }
    // The sensor turned at least as far as it tilted, and in some turns hardly further, so a low
    // quantile of that ratio is the gyro's gain.
    let gain = |turn: &&Turn| {
        let sum: Vector3<f64> =
            recording.readings[turn.span.clone()].iter().map(|it| it.rate - bias).sum();
        sum.norm() * recording.period / tilt(turn)
    };
    let gain = quantile(turns.iter().map(gain), 0.25);
    let cause = match gain {
        ..0.1 => "it may be stuck, or give increments",
        0.1..20.0 => "",
        20.0..150.0 => "it is probably in degrees per second",
        _ => "it is probably in counts, or t is not in seconds",
    };
    ensure!(
        cause.is_empty(),
        "the gyro reads about {gain:.2} times the turns that gravity shows; {cause}: log rad/s"
    );
    // A wrong range setting scales the gain by a power of two.
    let gains = [1.0, 2f64.powf(gain.log2().round())];
    let [usual, scaled] = gains.map(|gain| best_arrangement(|it| error(&(it / gain))));
    let (gain, (arrangement, least)) =
        if scaled.1 < usual.1 { (gains[1], scaled) } else { (1.0, usual) };
    if least > as_given / 2.0 {
        return Ok(Matrix3::identity());
    }
    ensure!(
        arrangement.determinant() > 0.0,
        "an axis is mirrored: the accelerometer's x, y, z are the gyro's {}; \
         correct the signs or the column order of one of them",
        arrangement_name(&arrangement)
    );
    Ok(arrangement.transpose() * gain)
}

/// Lists the doubts about a fit. It fails if the fit is too poor to be of use.
pub fn warnings(result: &PosesFit, fit: &Fit) -> Result<Vec<String>> {
    let (poses, turns, mut warnings) = (&result.poses, &result.turns, Vec::new());
    let strength = poses.held_out_rms.unwrap_or(0.0) / result.gravity;
    let turn_deg = turns.held_out_rms.unwrap_or(0.0).to_degrees();
    if strength > 0.005 {
        let text = format!(
            "gravity's strength is still {:.1} % off in held-out poses; rest the sensor on \
             something firm, in more poses, and check that no axis clips or sticks",
            strength * 100.0
        );
        ensure!(strength < 0.1, text);
        warnings.push(text);
    }
    if turn_deg > 2.0 {
        let text = format!(
            "the gyro still misses held-out turns by {turn_deg:.0} degrees; check its units, \
             axes and time stamps, and turn more gently"
        );
        ensure!(turn_deg < 20.0, text);
        warnings.push(text);
    }
    let count = distinct(result.ups.iter().copied());
    if count < ENOUGH_POSES {
        warnings.push(format!(
            "only {count} different poses: too few to check the fit, so its sigmas and residuals \
             may be too small; add poses on edges and corners, to make 20"
        ));
    }
    if poses.outliers * 5 > poses.found {
        warnings.push(format!(
            "{} of {} poses disagree with the rest; keep the sensor still, and its temperature steady",
            poses.outliers, poses.found
        ));
    }
    if turns.used * 2 < turns.found {
        warnings.push(format!(
            "only {} of {} turns could be used; turn within the gyro's range, and lose no samples",
            turns.used, turns.found
        ));
    }
    for (name, triad) in [("gyro", &result.gyro), ("accelerometer", &result.accel)] {
        let gains = [0, 1, 2].map(|axis| triad.matrix.row(axis).norm());
        if let Some(gain) = gains.into_iter().find(|&gain| is_odd(gain)) {
            warnings.push(format!(
                "the {name} reads {gain:.2} times the truth; check its range setting and units"
            ));
        }
    }
    let turned = result.gyro.geometry().mounting_deg.norm();
    if turned > 15.0 {
        let nearest = arrangement_name(&fit.model.nominal.gyro.transpose());
        warnings.push(format!(
            "the gyro is turned {turned:.0} degrees against the accelerometer, whose x, y, z are \
             nearest its {nearest}; the matrix corrects that, but check the column order"
        ));
    }
    Ok(warnings)
}

pub fn undetermined(result: &PosesFit, fit: &Fit) -> Vec<String> {
    let held = |block: Block<3>, names: [String; 3]| {
        let held = (0..3).filter(|&i| fit.solution.holds(block.element(i)));
        Some(held.map(|i| &*names[i]).collect::<Vec<_>>().join(", ")).filter(|it| !it.is_empty())
    };
    let (accel, mut texts) = (fit.model.accel, Vec::new());
    for (what, block) in [("scale", accel.scale), ("bias", accel.bias)] {
        texts.extend(held(block, AXES.map(String::from)).map(|axes| {
            format!("accelerometer {what} of {axes}: add poses with each such axis up, and down")
        }));
    }
    let pairs = CROSS.map(|(i, j)| format!("{}-{}", AXES[i], AXES[j]));
    texts.extend(held(accel.cross, pairs).map(|pairs| {
        format!(
            "accelerometer non-orthogonality {pairs}: add poses on edges, with both axes 45 \
             degrees from level; the largest hole is with the {} up",
            result.coverage.emptiest_name()
        )
    }));
    for (axis, column) in AXES.into_iter().zip(fit.model.gyro_columns) {
        texts.extend(held(column, AXES.map(String::from)).map(|axes| {
            format!(
                "response of gyro {axes} to turns about {axis}: add quarter turns about {axis} \
                 while it is level, resting after each"
            )
        }));
    }
    texts
}
