//! A check of the magnetometer's axes, which the field's strength cannot show.
//!
//! A fixed field m, seen from a turning sensor, changes by ∫ m × ω dt. With ω = K · gyro, that is
//! linear in K, which is the identity if the two agree. As −m obeys the same law, a mirrored axis
//! looks like a half turn about it, and three mirrored axes go unseen.

use anyhow::{Result, bail};
use nalgebra::{Matrix3, UnitQuaternion, Vector3};

use super::fit::Iron;
use super::readings::Readings;
use crate::calibration::directions::{arrangement_name, best_arrangement};
use crate::calibration::ellipsoid::unit;
use crate::calibration::least_squares::{Equations, Parameters};
use crate::calibration::robust::{median, quantile};
use crate::calibration::triad::nearest_rotation;

/// An arc ends when the field's unit vector has moved this far, about 40°, which is well beyond
/// noise and rocking.
const ARC: f64 = 0.7;
/// With fewer arcs than this, the axes are left unchecked.
const MIN_ARCS: usize = 5;
/// An arc is dropped if two readings in it are more than this many seconds apart.
const MAX_STEP_SECONDS: f64 = 1.1;
/// An arc is dropped if it takes more than this many seconds, as the gyro's bias would spoil it.
const MAX_ARC_SECONDS: f64 = 30.0;
/// A warning is given if the magnetometer is turned from the gyro by clearly more than this.
const MAX_TURNED_DEG: f64 = 5.0;
const FOLDS: usize = 5;

#[derive(Default)]
pub struct Agreement {
    pub checked: bool,
    pub turned_deg: Option<f64>,
    pub warning: Option<String>,
}

#[derive(Default)]
struct Arc {
    change: Vector3<f64>,
    /// ∫ m · gyroᵀ dt.
    moment: Matrix3<f64>,
    /// ∫ m dt.
    sum: Vector3<f64>,
    /// The change in m × gyro, which a delay multiplies.
    speeding: Vector3<f64>,
}

impl Arc {
    fn miss(&self, gyro_to_mag: &Matrix3<f64>) -> f64 {
        let turned: Vector3<f64> =
            (0..3).map(|j| self.moment.column(j).cross(&gyro_to_mag.column(j))).sum();
        (self.change - turned).norm() / self.change.norm()
    }
}

/// Compares the field's turning with the gyro's. It fails if the axes are swapped or mirrored.
pub fn check(readings: &Readings, iron: &Iron) -> Result<Agreement> {
    let arcs = arcs(readings, iron);
    if arcs.len() < MIN_ARCS || readings.all.iter().all(|it| it.rate == Vector3::zeros()) {
        return Ok(Agreement::default());
    }
    let error = |matrix: &Matrix3<f64>| quantile(arcs.iter().map(|arc| arc.miss(matrix)), 0.7);
    let (as_given, (arrangement, least)) = (error(&Matrix3::identity()), best_arrangement(error));
    if least < 0.5 && as_given > 2.0 * least + 0.1 {
        let [turned, mirrored] =
            [1.0, -1.0].map(|sign| arrangement_name(&(arrangement.transpose() * sign)));
        let hint = if arrangement.determinant() < 0.0 && iron.vertical.is_none() {
            ", and the gyro's are left-handed"
        } else {
            ""
        };
        bail!(
            "the magnetometer's axes are turned or mirrored against the gyro's{hint}: the gyro's \
             x, y, z seem to be its {turned}, or {mirrored}; correct the signs or the column order"
        );
    }
    let turned = if iron.vertical.is_none() { turned_deg(&arcs) } else { None };
    let warning = match turned {
        Some((angle, sd)) if angle > MAX_TURNED_DEG + 2.0 * sd => Some(format!(
            "the magnetometer is turned {angle:.0} degrees against the gyro, which this calibration \
             does not correct; mount the two with their axes parallel"
        )),
        _ if as_given > 0.6 => Some(
            "the field does not turn as the gyro says, so the axes are unchecked; the gyro must be \
             in rad/s, on the same clock, and have a bias well below the rate of turning"
                .into(),
        ),
        _ => None,
    };
    Ok(Agreement { checked: as_given <= 0.6, turned_deg: turned.map(|it| it.0), warning })
}

fn arcs(readings: &Readings, iron: &Iron) -> Vec<Arc> {
    let (correct, mut arcs) = (iron.corrector(), Vec::new());
    let (mut arc, mut seconds) = (Arc::default(), 0.0);
    for pair in readings.all.windows(2) {
        let (step, fields) =
            (pair[1].t - pair[0].t, [0, 1].map(|i| iron.fitted_part(correct(&pair[i].field))));
        let disturbed = fields.iter().any(|field| (field.norm() / iron.field - 1.0).abs() > 0.4);
        let [first, second] = fields.map(unit);
        arc.change += second - first;
        arc.moment +=
            (first * pair[0].rate.transpose() + second * pair[1].rate.transpose()) * (step / 2.0);
        arc.sum += (first + second) * (step / 2.0);
        arc.speeding += second.cross(&pair[1].rate) - first.cross(&pair[0].rate);
        seconds += step;
        if disturbed || step > MAX_STEP_SECONDS || seconds > MAX_ARC_SECONDS {
            (arc, seconds) = (Arc::default(), 0.0);
        } else if arc.change.norm() > ARC {
            arcs.push(std::mem::take(&mut arc));
            seconds = 0.0;
        }
    }
    arcs
}

/// The angle between the two sensors and its sigma, allowing for the gyro's errors and a delay.
fn turned_deg(arcs: &[Arc]) -> Option<(f64, f64)> {
    let mut parameters = Parameters::default();
    let columns = [(); 3].map(|()| parameters.add::<3>(0.3));
    let (bias, delay) = (parameters.add::<3>(0.1), parameters.add::<1>(0.1));
    (0..3).for_each(|j| parameters.expect(columns[j], Vector3::ith(j, 1.0), 0.3));
    let (zeros, mut matrix, mut sd) = (parameters.zeros(), Matrix3::identity(), 0.0);
    for _ in 0..3 {
        let limit = 3.0 * median(arcs.iter().map(|arc| arc.miss(&matrix)));
        let mut equations = Equations::new(&parameters, &zeros, FOLDS, 1.5);
        for (index, arc) in arcs.iter().enumerate().filter(|(_, arc)| arc.miss(&matrix) <= limit) {
            for axis in 0..3 {
                let (along, mut slopes) = (Vector3::ith(axis, 1.0), parameters.zeros());
                (0..3)
                    .for_each(|j| columns[j].set(&mut slopes, along.cross(&arc.moment.column(j))));
                bias.set(&mut slopes, along.cross(&arc.sum));
                delay.set(&mut slopes, [arc.speeding[axis]]);
                equations.add(index * FOLDS / arcs.len(), &slopes, arc.change[axis], 0.01);
            }
        }
        let solution =
            equations.solve().filter(|it| !columns.iter().any(|&column| it.holds(column)))?;
        matrix = Matrix3::from_columns(&columns.map(|column| column.of(&solution.values)));
        sd = columns.iter().map(|&column| solution.sd(column).max()).fold(0.0, f64::max);
    }
    // A determinant far from 1 means that the gyro is in other units, and the angle would mean
    // nothing.
    let angle = UnitQuaternion::from_rotation_matrix(&nearest_rotation(&matrix)).angle();
    (0.5..2.0).contains(&matrix.determinant()).then_some((angle.to_degrees(), sd.to_degrees()))
}
