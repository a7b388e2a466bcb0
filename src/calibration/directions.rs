//! Directions in a sensor's axes: how well they cover the sphere, and how axes can be mixed up.

use nalgebra::{Matrix3, Vector3};
use serde::Serialize;

use super::outcome::AXES;
use crate::report::Plot;

/// Coverage is tested at this many points on the sphere, which lie about 10° apart.
const PROBES: usize = 400;

#[derive(Clone, Debug, Serialize)]
pub struct SphereCoverage {
    /// The share of the sphere that is covered, from 0 to 1.
    pub share: f64,
    /// The direction that is furthest from every one seen.
    pub emptiest: Vector3<f64>,
}

impl SphereCoverage {
    /// Measures the coverage, if each of the unit vectors covers what lies within `reach_deg` of
    /// it.
    pub fn of(seen: &[Vector3<f64>], reach_deg: f64) -> Self {
        let nearness =
            |probe: Vector3<f64>| seen.iter().map(|it| it.dot(&probe)).fold(-1.0, f64::max);
        let probes: Vec<_> =
            (0..PROBES).map(|i| spiral(i, PROBES)).map(|it| (it, nearness(it))).collect();
        let covered = probes.iter().filter(|(_, near)| *near > reach_deg.to_radians().cos());
        let emptiest = probes.iter().min_by(|a, b| a.1.total_cmp(&b.1));
        Self {
            share: covered.count() as f64 / PROBES as f64,
            emptiest: emptiest.map_or_else(Vector3::z, |it| it.0),
        }
    }

    /// Names the emptiest direction, as "-z axis", or by its components if it lies near no axis.
    pub fn emptiest_name(&self) -> String {
        let (way, nearest) = (self.emptiest, self.emptiest.iamax());
        if way[nearest].abs() > 0.9 {
            format!("{} axis", signed_axis(&way))
        } else {
            format!("direction ({:.1}, {:.1}, {:.1})", way.x, way.y, way.z)
        }
    }

    /// Plots the directions on an equal-area map of the sphere.
    pub fn plot(&self, what: &str, seen: &[Vector3<f64>]) -> Plot {
        let place = |way: &Vector3<f64>| (way.y.atan2(way.x).to_degrees(), way.z);
        let edge = [(-180.0, -1.0), (180.0, -1.0), (180.0, 1.0), (-180.0, 1.0), (-180.0, -1.0)];
        Plot::new("Coverage", "angle from x towards y, deg", "z component")
            .guide("", edge)
            .dots(what, seen.iter().map(place))
            .dots("largest hole", [place(&self.emptiest)])
            .note("The whole sphere, in the sensor's axes. Dots should fill it evenly.")
    }
}

/// One of `count` points that are spread evenly over the sphere (a Fibonacci lattice).
fn spiral(index: usize, count: usize) -> Vector3<f64> {
    let z = 1.0 - (2 * index + 1) as f64 / count as f64;
    let (sin, cos) = (index as f64 * std::f64::consts::PI * (3.0 - 5f64.sqrt())).sin_cos();
    Vector3::new(cos * (1.0 - z * z).sqrt(), sin * (1.0 - z * z).sqrt(), z)
}

/// A right-handed frame, as unit columns, whose last axis is `axis`.
pub fn frame_about(axis: &Vector3<f64>) -> Matrix3<f64> {
    let first = axis.cross(&Vector3::ith(axis.iamin(), 1.0)).normalize();
    Matrix3::from_columns(&[first, axis.cross(&first), *axis])
}

/// Of the 48 ways to swap and mirror axes, the one with the least `error`, and that error.
/// Where several do about as well, the one that changes least wins.
pub fn best_arrangement(error: impl Fn(&Matrix3<f64>) -> f64) -> (Matrix3<f64>, f64) {
    let orders = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [2, 1, 0], [1, 2, 0], [2, 0, 1]];
    let all = (0..48).map(|index: usize| {
        let sign = |row: usize| if index >> row & 1 == 0 { 1.0 } else { -1.0 };
        let matrix = Matrix3::from_fn(|i, j| if orders[index / 8][i] == j { sign(i) } else { 0.0 });
        (matrix, error(&matrix))
    });
    let cost = |(matrix, error): &(Matrix3<f64>, f64)| {
        error * (1.0 + 0.2 * matrix.diagonal().iter().filter(|&&it| it < 1.0).count() as f64)
    };
    all.min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or((Matrix3::identity(), f64::INFINITY))
}

/// What an arrangement makes of x, y and z, such as "+y, +x, -z".
pub fn arrangement_name(arrangement: &Matrix3<f64>) -> String {
    [0, 1, 2].map(|row| signed_axis(&arrangement.row(row).transpose())).join(", ")
}

fn signed_axis(way: &Vector3<f64>) -> String {
    format!("{}{}", if way[way.iamax()] < 0.0 { '-' } else { '+' }, AXES[way.iamax()])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hemisphere_covers_half_and_lacks_the_other_pole() {
        let seen: Vec<_> = (0..2000).map(|index| spiral(index, 4000)).collect();
        let coverage = SphereCoverage::of(&seen, 3.0);
        assert!((coverage.share - 0.51).abs() < 0.02, "{}", coverage.share);
        assert_eq!(coverage.emptiest_name(), "-z axis");
    }
}
