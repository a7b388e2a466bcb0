//! A first guess that needs no starting point, and that outliers cannot move: the sphere or circle
//! through a few readings that lies closest to most of the rest (Rousseeuw 1984).

use nalgebra::{Matrix3, Vector3};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::readings::Readings;
use crate::calibration::directions::frame_about;
use crate::calibration::excitation::principal_axes;
use crate::calibration::robust::{MEDIAN_SIZE, median, quantile};

/// This many random spheres are tried, on at most `MAX_POINTS` points.
const TRIALS: usize = 200;
const MAX_POINTS: usize = 400;
/// The share of the points that must fit, and that quantile of a normal error's size in sigmas. A
/// half would not do, as it could be one circle out of two.
const MOST: (f64, f64) = (0.7, 1.036);
/// Readings are a ring only if their thickness is below this share of the radius, which allows
/// about ten degrees RMS of rocking.
const FLAT: f64 = 0.17;
/// A ring's scatter within its plane must also be below this share of its radius. A filled disc has
/// more.
const NARROW: f64 = 0.27;

#[derive(Clone, Copy)]
pub struct Ball {
    pub centre: Vector3<f64>,
    pub radius: f64,
}

pub struct Ring {
    pub ball: Ball,
    pub normal: Vector3<f64>,
}

pub enum Shape {
    Sphere(Ball),
    /// The sensor turned about one axis.
    Ring(Ring),
}

impl Ball {
    fn distance(&self, point: &Vector3<f64>) -> f64 {
        ((point - self.centre).norm() - self.radius).abs()
    }
}

pub fn shape(readings: &Readings) -> Option<Shape> {
    let stride = readings.waypoints.len().div_ceil(MAX_POINTS);
    let points: Vec<_> = readings.waypoints.iter().step_by(stride).copied().collect();
    let sphere = least_quantile(&points, None);
    let near =
        |point: &&Vector3<f64>| sphere.is_none_or(|(ball, sd)| ball.distance(point) <= 4.0 * sd);
    let mut inliers: Vec<_> = points.iter().filter(near).copied().collect();
    let on_sphere = inliers.clone();
    let (mut normal, mut height) = (Vector3::z(), 0.0);
    for _ in 0..3 {
        normal = principal_axes(&inliers).column(2).into_owned();
        height = median(inliers.iter().map(|point| point.dot(&normal)));
        let off = |point: &Vector3<f64>| (point.dot(&normal) - height).abs();
        let limit = 5.0 * median(inliers.iter().map(off));
        inliers.retain(|point| off(point) <= limit);
    }
    // The 90th percentile ignores a few disturbed readings, whereas a tenth of the path off the
    // plane means a real tumble.
    let off_plane = on_sphere.iter().map(|point| (point.dot(&normal) - height).abs());
    let thickness = quantile(off_plane, 0.9) / 1.645;
    let flattened: Vec<_> =
        inliers.iter().map(|point| point - normal * (point.dot(&normal) - height)).collect();
    let ring = least_quantile(&flattened, Some(normal)).filter(|&(ball, _)| {
        let scatter = median(flattened.iter().map(|point| ball.distance(point))) / MEDIAN_SIZE;
        thickness < FLAT * ball.radius + readings.noise && scatter < NARROW * ball.radius
    });
    match ring {
        Some((ball, _)) => Some(Shape::Ring(Ring { ball, normal })),
        None => sphere.map(|(ball, _)| Shape::Sphere(ball)),
    }
}

/// The sphere that fits best, and the scatter about it. With a `normal`, it is a circle in the
/// points' plane.
fn least_quantile(points: &[Vector3<f64>], normal: Option<Vector3<f64>>) -> Option<(Ball, f64)> {
    points.first()?;
    // A fixed seed gives the same result for the same file.
    let mut random = StdRng::seed_from_u64(0);
    let trials = (0..TRIALS).filter_map(|_| {
        let [first, others @ ..] = [(); 4].map(|()| points[random.random_range(0..points.len())]);
        let mut chords = others.map(|point| point - first);
        let mut halves = Vector3::from(chords.map(|chord| chord.norm_squared() / 2.0));
        if let Some(normal) = normal {
            (chords[2], halves[2]) = (normal, 0.0);
        }
        let to_centre = Matrix3::from_columns(&chords).transpose().try_inverse()? * halves;
        let ball = Ball { centre: first + to_centre, radius: to_centre.norm() };
        let scatter = quantile(points.iter().map(|point| ball.distance(point)), MOST.0) / MOST.1;
        (ball.radius.is_normal() && scatter.is_finite()).then_some((ball, scatter))
    });
    trials.min_by(|a, b| a.1.total_cmp(&b.1))
}

impl Ring {
    /// A frame whose last axis is the vertical. That is the accelerometer's direction if there is
    /// one, or else the sensor's axis if that is nearly upright. The ring's normal is the last
    /// resort, because soft iron tilts the ring.
    pub fn level_frame(&self, up: Option<Vector3<f64>>) -> Matrix3<f64> {
        let within = |degrees: f64| {
            move |axis: &Vector3<f64>| axis.dot(&self.normal).abs() > degrees.to_radians().cos()
        };
        let upright = Some(Vector3::ith(self.normal.iamax(), 1.0)).filter(within(10.0));
        frame_about(&up.filter(within(20.0)).or(upright).unwrap_or(self.normal))
    }
}
