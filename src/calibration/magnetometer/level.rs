//! The fit in two dimensions, for a sensor that turned only about the vertical.
//!
//! In level axes, the horizontal readings lie on an ellipse, which gives the horizontal soft and
//! hard iron. The vertical reading is height + tilt · (cos, sin) of the field's bearing, which gives
//! the soft iron that joins vertical and horizontal. Rocking trades horizontal field for vertical,
//! so the radius has terms in what is left of the vertical reading and in its square.
//! The vertical scale and bias cannot be told from the field's dip, and are held.

use nalgebra::{DVector, Vector3};

use super::fit::{Iron, derived, refine};
use super::readings::{FieldSample, Readings};
use super::sphere::SOFT_IRON;
use super::start::Ring;
use crate::calibration::ellipsoid::EllipsoidTerms;
use crate::calibration::excitation::name;
use crate::calibration::least_squares::Parameters;

/// The usual size of hard iron, in µT.
const HARD_IRON: f64 = 100.0;

pub fn fit(readings: &Readings, ring: &Ring) -> Option<Iron> {
    let (frame, radius) = (ring.level_frame(readings.up), ring.ball.radius);
    let (centre, normal) = (frame.tr_mul(&ring.ball.centre), frame.tr_mul(&ring.normal));
    let mut parameters = Parameters::default();
    let ellipse = EllipsoidTerms::add(&mut parameters, 1.0, SOFT_IRON, HARD_IRON);
    let (height, tilt) = (parameters.add::<1>(1e4), parameters.add::<2>(radius));
    let rocking = parameters.add::<2>(10.0);
    let (vertical_scale, vertical_bias) = (ellipse.scale.element(2), ellipse.bias.element(2));
    for term in [vertical_scale, vertical_bias, ellipse.cross.element(0), ellipse.cross.element(1)]
    {
        parameters.hold(term);
    }
    let mut start = parameters.zeros();
    ellipse.scale.set(&mut start, Vector3::repeat(1.0));
    ellipse.bias.set(&mut start, centre.xy().push(0.0));
    height.set(&mut start, [centre.z]);
    tilt.set(&mut start, -normal.xy() / normal.z * radius);

    let swelling = readings.noise.powi(2) / (2.0 * radius);
    let rows = |values: &DVector<f64>, readings: &[FieldSample]| {
        let shape = ellipse.at(values)?;
        let row = |it: &FieldSample| {
            let field = frame.tr_mul(&it.field);
            let foot = shape.foot(&field.xy().push(0.0), radius);
            let bearing = foot.true_value.xy() / radius;
            let rise = field.z - height.of(values).x - tilt.of(values).dot(&bearing);
            let powers = nalgebra::vector![rise, rise * rise / radius];
            let (mut radial, mut vertical) = (parameters.zeros(), parameters.zeros());
            ellipse.add_slopes(&mut radial, foot.normal, foot.true_value);
            rocking.set(&mut radial, powers);
            // The rise is itself a residual, so height and tilt move the radius through it.
            let per_rise = rocking.of(values).dot(&nalgebra::vector![1.0, 2.0 * rise / radius]);
            height.set(&mut radial, [-per_rise]);
            tilt.set(&mut radial, -per_rise * bearing);
            height.set(&mut vertical, [1.0]);
            tilt.set(&mut vertical, bearing);
            [(radial, foot.distance - swelling - rocking.of(values).dot(&powers)), (vertical, rise)]
        };
        Some(readings.iter().map(row).collect())
    };
    let fitted = refine(&parameters, start, &readings.kept, 1e-6 * radius, rows)?;
    let solution = &fitted.solution;
    ellipse
        .at(&solution.values)
        .filter(|_| (0..2).all(|i| !solution.holds(ellipse.bias.element(i))))?;

    let terms = [&ellipse.elements()[..], &[height, tilt.element(0), tilt.element(1)]].concat();
    let (triad, field, field_sd) = derived(solution, &terms, |values| {
        let mut matrix = ellipse.matrix(values);
        let horizontal = radius * matrix.fixed_view::<2, 2>(0, 0).determinant().sqrt();
        matrix *= radius / horizontal;
        let joining = (tilt.of(values) / horizontal).push(vertical_scale.of(values).x);
        matrix.set_column(2, &joining);
        matrix.set_row(2, &joining.transpose());
        let down = (height.of(values).x - vertical_bias.of(values).x) / joining.z;
        let bias = ellipse.bias.of(values) - (joining.xy() * down).push(0.0);
        let gain = matrix.determinant().cbrt();
        (frame * matrix * frame.transpose() / gain, frame * bias, horizontal * gain)
    });
    let vertical = frame.column(2).into_owned();
    let mut undetermined = vec![format!(
        "scale and hard iron along the {}, about which alone the sensor turned: this is a \
         two-dimensional fit, whose headings hold while that axis is vertical; to find the rest, \
         turn the sensor through every direction",
        name(&vertical)
    )];
    let horizontal_terms =
        [ellipse.scale.element(0), ellipse.scale.element(1), ellipse.cross.element(2)];
    if horizontal_terms.into_iter().any(|term| solution.holds(term)) {
        undetermined.push("horizontal soft iron: drive two full circles".into());
    }
    let (used, held_out_rms) = (fitted.used, fitted.held_out_rms);
    Some(Iron {
        triad,
        field,
        field_sd,
        vertical: Some(vertical),
        undetermined,
        used,
        held_out_rms,
    })
}
