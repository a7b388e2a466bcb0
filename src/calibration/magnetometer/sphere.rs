//! The fit in three dimensions: the readings lie on an [`ellipsoid`](crate::calibration::ellipsoid).
//!
//! Noise of σ on each axis puts readings σ²/r outside a sphere of radius r on average; that is taken
//! off. Noise also spreads readings into directions that the sensor never pointed in, which a solver
//! would take for knowledge, so terms that only such spread determines are held.

use nalgebra::{DMatrix, DVector, Vector3};

use super::fit::{Iron, derived, refine};
use super::readings::{FieldSample, Readings};
use super::start::Ball;
use crate::calibration::directions::frame_about;
use crate::calibration::ellipsoid::{EllipsoidTerms, unit};
use crate::calibration::least_squares::Parameters;

/// How far soft iron usually takes the matrix from the identity.
pub const SOFT_IRON: f64 = 0.15;
/// A term is fitted only if the readings hold this many times the information on it that noise
/// alone would seem to give.
const OVER_NOISE: f64 = 3.0;
const NAMES: [&str; 9] = ["xx", "yy", "zz", "yz", "xz", "xy", "x", "y", "z"];

pub fn fit(readings: &Readings, ball: Ball, given: Option<f64>) -> Option<Iron> {
    let mut parameters = Parameters::default();
    let terms = EllipsoidTerms::add(&mut parameters, 1.0, SOFT_IRON, ball.radius);
    parameters.expect(terms.bias, ball.centre, ball.radius);
    let mut start = parameters.zeros();
    terms.scale.set(&mut start, Vector3::repeat(1.0));
    terms.bias.set(&mut start, ball.centre);
    let ways: Vec<_> = readings.waypoints.iter().map(|point| unit(point - ball.centre)).collect();
    for index in unexcited(terms, &ways, readings.noise / ball.radius) {
        parameters.hold(terms.elements()[index]);
    }

    let swelling = readings.noise.powi(2) / ball.radius;
    let rows = |values: &DVector<f64>, readings: &[FieldSample]| {
        let ellipsoid = terms.at(values)?;
        let row = |it: &FieldSample| {
            let (foot, mut slopes) = (ellipsoid.foot(&it.field, ball.radius), parameters.zeros());
            terms.add_slopes(&mut slopes, foot.normal, foot.true_value);
            [(slopes, foot.distance - swelling)]
        };
        Some(readings.iter().map(row).collect())
    };
    let fitted = refine(&parameters, start, &readings.kept, 1e-6 * ball.radius, rows)?;
    let solution = &fitted.solution;
    terms.at(&solution.values).filter(|_| !solution.holds(terms.bias))?;
    let (triad, field, field_sd) = derived(solution, &terms.elements(), |values| {
        let matrix = terms.matrix(values);
        let field = given.unwrap_or(ball.radius * matrix.determinant().cbrt());
        (matrix * (ball.radius / field), terms.bias.of(values), field)
    });
    let held: Vec<_> =
        (0..6).filter(|&i| solution.holds(terms.elements()[i])).map(|i| NAMES[i]).collect();
    let undetermined = (!held.is_empty()).then(|| {
        format!(
            "soft iron {}: turn the sensor about all three axes, and about its diagonals",
            held.join(", ")
        )
    });
    Some(Iron {
        triad,
        field,
        field_sd,
        vertical: None,
        undetermined: undetermined.into_iter().collect(),
        used: fitted.used,
        held_out_rms: fitted.held_out_rms,
    })
}

/// Which matrix terms to hold, for directions that are blurred by `blur` radians of noise.
fn unexcited(terms: EllipsoidTerms, ways: &[Vector3<f64>], blur: f64) -> Vec<usize> {
    let slopes = |way: Vector3<f64>| {
        let mut slopes = DVector::zeros(NAMES.len());
        terms.add_slopes(&mut slopes, way, way);
        slopes
    };
    let mut information = DMatrix::zeros(NAMES.len(), NAMES.len());
    let mut from_noise = information.clone();
    for way in ways {
        information.ger(1.0, &slopes(*way), &slopes(*way), 1.0);
        for across in frame_about(way).columns(0, 2).column_iter() {
            let change = slopes(unit(way + across * blur)) - slopes(*way);
            from_noise.ger(1.0, &change, &change, 1.0);
        }
    }
    let (mut surplus, mut held) = (information - from_noise * OVER_NOISE, Vec::new());
    while let Some(modes) = surplus.clone().try_symmetric_eigen(f64::EPSILON, 1000) {
        let (weakest, least) = modes.eigenvalues.argmin();
        let weight = |&i: &usize| modes.eigenvectors[(i, weakest)].abs();
        let free = (0..6).filter(|i| !held.contains(i));
        let Some(term) =
            free.max_by(|a, b| weight(a).total_cmp(&weight(b))).filter(|_| least < 0.0)
        else {
            break;
        };
        surplus[(term, term)] += 1e6 * ways.len() as f64;
        held.push(term);
    }
    held
}
