//! The array's geometry: how its accelerometers' readings depend on the body's motion.
//!
//! An accelerometer at r that points along d reads (Son et al. 2022, eq. 4)
//!
//! ```text
//! y = (r × d) · α + d · f + d · (ω × (ω × r))        or, for all:  y = J (α, f) + M q(ω)
//! ```
//!
//! where α is the angular acceleration, f the specific force, ω the angular rate, and q the six
//! products of rates. So N readings carry information along at most twelve orthonormal directions.
//! Six span the columns of J. Up to six more, the surplus, span the part of M that lies outside J,
//! and measure the centripetal terms alone.
//!
//! The filter works with the readings projected onto those directions. The projection keeps biases
//! and noise independent, and makes the filter's size independent of N.

use nalgebra::{Matrix6, Matrix6x3, SMatrix, SVector, Vector3, Vector6};
use serde::{Deserialize, Serialize};

use super::tuning::{
    MIN_SENSED_GAIN, OUTLIER_RESIDUAL_SHARE, RATE_PRODUCT_SD_RATIO, WEAK_AXIS_RATIO,
};

/// The channels' readings, or biases, projected onto the twelve directions, in m/s².
pub type ProjectedReading = SVector<f64, 12>;

const AXES: [&str; 6] = [
    "rotation about x",
    "rotation about y",
    "rotation about z",
    "force along x",
    "force along y",
    "force along z",
];

/// One single-axis sensor of the array.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Accelerometer {
    /// Its position in body axes, in metres.
    pub position: Vector3<f64>,
    /// Its sensitive axis, as a unit vector in body axes.
    pub direction: Vector3<f64>,
}

impl Accelerometer {
    /// The paper's array of six: one sensor at the centre of each face of a cube, along a diagonal
    /// of that face.
    pub fn cube(half_side: f64) -> Vec<Self> {
        let faces = [
            ([0.0, 0.0, -1.0], [1.0, 1.0, 0.0]),
            ([0.0, -1.0, 0.0], [1.0, 0.0, 1.0]),
            ([-1.0, 0.0, 0.0], [0.0, 1.0, 1.0]),
            ([1.0, 0.0, 0.0], [0.0, -1.0, 1.0]),
            ([0.0, 1.0, 0.0], [-1.0, 0.0, 1.0]),
            ([0.0, 0.0, 1.0], [-1.0, 1.0, 0.0]),
        ];
        Vec::from(faces.map(|(position, direction)| Self {
            position: Vector3::from(position) * half_side,
            direction: Vector3::from(direction).normalize(),
        }))
    }

    /// This sensor's rows of J and of M.
    fn rows(&self) -> (Vector6<f64>, Vector6<f64>) {
        let (r, d) = (self.position, self.direction);
        let (arm, along) = (r.cross(&d), r.dot(&d));
        let square = |i: usize| r[i] * d[i] - along;
        let mixed = |i: usize, j: usize| r[i] * d[j] + r[j] * d[i];
        (
            Vector6::new(arm.x, arm.y, arm.z, d.x, d.y, d.z),
            Vector6::new(square(0), square(1), square(2), mixed(0, 1), mixed(0, 2), mixed(1, 2)),
        )
    }
}

/// The products of rates, q, in the order xx, yy, zz, xy, xz and yz.
pub fn products(w: &Vector3<f64>) -> Vector6<f64> {
    Vector6::new(w.x * w.x, w.y * w.y, w.z * w.z, w.x * w.y, w.x * w.z, w.y * w.z)
}

/// The Jacobian of [`products`] by the rate.
pub fn products_by_rate(w: &Vector3<f64>) -> Matrix6x3<f64> {
    Matrix6x3::from_columns(&[
        Vector6::new(2.0 * w.x, 0.0, 0.0, w.y, w.z, 0.0),
        Vector6::new(0.0, 2.0 * w.y, 0.0, w.x, 0.0, w.z),
        Vector6::new(0.0, 0.0, 2.0 * w.z, 0.0, w.x, w.y),
    ])
}

/// The linear maps between an array's readings and the motion.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Geometry {
    sensors: Vec<Accelerometer>,
    /// Each channel's weights in the twelve directions. They are zero for a channel that is left
    /// out.
    shares: Vec<ProjectedReading>,
    /// The map from the first six components of a reading to angular acceleration and specific
    /// force.
    pub motion_by_reading: Matrix6<f64>,
    /// The inverse of `motion_by_reading`.
    pub reading_by_motion: Matrix6<f64>,
    /// The apparent angular acceleration and specific force that the products of rates cause.
    pub motion_by_products: Matrix6<f64>,
    /// The map from the products of rates to the last six components of a reading. It is zero for
    /// an array of six sensors.
    pub surplus_by_products: Matrix6<f64>,
}

impl Geometry {
    /// Builds the maps, or returns the names of the axes that the sensors cannot determine.
    pub fn new(sensors: Vec<Accelerometer>) -> Result<Self, Vec<&'static str>> {
        Self::of(sensors, |_| true)
    }

    /// The same array with only some of its channels.
    pub fn using(&self, used: impl Fn(usize) -> bool) -> Result<Self, Vec<&'static str>> {
        Self::of(self.sensors.clone(), used)
    }

    fn of(
        sensors: Vec<Accelerometer>,
        used: impl Fn(usize) -> bool,
    ) -> Result<Self, Vec<&'static str>> {
        let count = sensors.len().max(1) as f64;
        let centre = sensors.iter().map(|it| it.position).sum::<Vector3<f64>>() / count;
        let size = sensors.iter().map(|it| (it.position - centre).norm()).fold(1e-6, f64::max);
        let scale = Matrix6::from_diagonal(&Vector6::new(1.0, 1.0, 1.0, size, size, size)) / size;
        let rows = |(index, sensor): (usize, &Accelerometer)| {
            if used(index) { sensor.rows() } else { Default::default() }
        };
        let (j, m): (Vec<_>, Vec<_>) = sensors.iter().enumerate().map(rows).unzip();

        let scaled: Vec<_> = j.iter().map(|row| scale * row).collect();
        let (whitening, unsensed) = orthonormalise(&scaled, MIN_SENSED_GAIN);
        if unsensed.sum() > 0.5 {
            let missing = (0..6).filter(|&axis| unsensed[axis] > 0.02);
            return Err(missing.map(|axis| AXES[axis]).collect());
        }
        let first: Vec<_> = scaled.iter().map(|row| whitening * row).collect();
        let first_by_products = inner(&first, &m);
        let outside: Vec<_> =
            m.iter().zip(&first).map(|(m, first)| m - first_by_products.tr_mul(first)).collect();
        let (surplus_whitening, _) = orthonormalise(&outside, MIN_SENSED_GAIN * size);
        let last: Vec<_> = outside.iter().map(|row| surplus_whitening * row).collect();
        let joined = |(first, last): (&Vector6<f64>, &Vector6<f64>)| {
            ProjectedReading::from_iterator(first.iter().chain(last).copied())
        };
        let motion_by_reading = scale * whitening.transpose();
        Ok(Self {
            sensors,
            shares: first.iter().zip(&last).map(joined).collect(),
            motion_by_reading,
            reading_by_motion: inner(&first, &j),
            motion_by_products: motion_by_reading * first_by_products,
            surplus_by_products: inner(&last, &m),
        })
    }

    pub fn channels(&self) -> usize {
        self.sensors.len()
    }

    /// Whether the array has surplus readings, which measure some products of rates directly.
    pub fn senses_rate(&self) -> bool {
        self.surplus_by_products != Matrix6::zeros()
    }

    /// Projects the channels' values onto the twelve directions.
    pub fn project(&self, forces: &[Option<f64>]) -> ProjectedReading {
        self.shares.iter().zip(forces).map(|(share, force)| share * force.unwrap_or(0.0)).sum()
    }

    /// Angular acceleration and specific force, with the biases and centripetal terms still in
    /// them.
    pub fn sensed(&self, reading: &ProjectedReading) -> Vector6<f64> {
        self.motion_by_reading * reading.fixed_rows::<6>(0)
    }

    /// Angular acceleration and specific force, from a reading whose bias has been removed (eq. 6).
    pub fn motion(&self, reading: &ProjectedReading, rate: &Vector3<f64>) -> [Vector3<f64>; 2] {
        let both = self.sensed(reading) - self.motion_by_products * products(rate);
        [both.fixed_rows::<3>(0).into(), both.fixed_rows::<3>(3).into()]
    }

    /// The surplus part of a reading, minus the centripetal terms that `rate` predicts for it.
    pub fn centripetal_misfit(
        &self,
        reading: &ProjectedReading,
        rate: &Vector3<f64>,
    ) -> Vector6<f64> {
        reading.fixed_rows::<6>(6) - self.surplus_by_products * products(rate)
    }

    /// The map from a reading in the `earlier` geometry to one in this, as far as the two overlap.
    pub fn overlap(&self, earlier: &Self) -> SMatrix<f64, 12, 12> {
        self.shares.iter().zip(&earlier.shares).map(|(new, old)| new * old.transpose()).sum()
    }

    /// The one channel, if any, that differs by more than `limit` m/s² from the rigid-body motion
    /// that the others measure.
    pub fn outlier_channel(&self, forces: &[Option<f64>], limit: f64) -> Option<usize> {
        let reading = self.project(forces);
        let (mut worst, mut second) = ((0, 0.0), 0.0);
        let mut squares = 0.0;
        for (index, (share, force)) in self.shares.iter().zip(forces).enumerate() {
            let freedom = 1.0 - share.norm_squared();
            let Some(force) = force.filter(|_| (1e-3..1.0).contains(&freedom)) else { continue };
            let residual = force - share.dot(&reading);
            let misfit = residual.abs() / freedom.sqrt();
            squares += residual * residual;
            second = misfit.min(worst.1).max(second);
            if misfit > worst.1 {
                worst = (index, misfit);
            }
        }
        // Two channels that check only each other have the same misfit, so neither can be blamed.
        let alone = second < 0.95 * worst.1 && worst.1 * worst.1 > OUTLIER_RESIDUAL_SHARE * squares;
        (worst.1 > limit && alone).then_some(worst.0)
    }

    /// The axes that are sensed far worse than the best of their kind, counting the error that
    /// uncertain products of rates cause.
    pub fn weak_axes(&self) -> Vec<&'static str> {
        let direct = (self.motion_by_reading * self.motion_by_reading.transpose()).diagonal();
        let best = [0, 3].map(|first| direct.fixed_rows::<3>(first).min());
        let known = self.surplus_by_products.tr_mul(&self.surplus_by_products)
            + Matrix6::identity() / (RATE_PRODUCT_SD_RATIO.powi(2) * best[0]);
        let products = known.cholesky().map_or(Matrix6::zeros(), |it| it.inverse());
        let mixed = self.motion_by_products * products * self.motion_by_products.transpose();
        let variance =
            |axis: usize| direct[axis] + if axis < 3 { mixed[(axis, axis)] } else { 0.0 };
        let weak = (0..6).filter(|&axis| variance(axis) > WEAK_AXIS_RATIO.powi(2) * best[axis / 3]);
        weak.map(|axis| AXES[axis]).collect()
    }
}

/// Aᵀ B, given the rows of both.
fn inner(a: &[Vector6<f64>], b: &[Vector6<f64>]) -> Matrix6<f64> {
    a.iter().zip(b).map(|(a, b)| a * b.transpose()).sum()
}

/// Returns a map that, applied to each row, makes the matrix's columns orthonormal. Directions with
/// a gain below `least` are mapped to zero. Also returns each unknown's share in those directions.
fn orthonormalise(rows: &[Vector6<f64>], least: f64) -> (Matrix6<f64>, Vector6<f64>) {
    let eigen = inner(rows, rows).symmetric_eigen();
    let (mut map, mut unsensed) = (Matrix6::zeros(), Vector6::zeros());
    for (index, vector) in eigen.eigenvectors.column_iter().enumerate() {
        match eigen.eigenvalues[index].sqrt() {
            gain if gain > least => map.set_row(index, &(vector.transpose() / gain)),
            _ => unsensed += vector.component_mul(&vector),
        }
    }
    (map, unsensed)
}
