//! The error model of three sensors at right angles: measured = matrix · true + bias
//! (Chang et al. 2008, eq. 3 and 5).
//!
//! The full model (eq. 1 and 2) adds terms in s, the accelerometer's reading less its bias, and we
//! add one in temperature. All are in the sensor's own axes, so they hold for any mounting.
//!
//! For reading, the polar decomposition splits matrix = stretch · rotation. The rotation is the
//! mounting; the symmetric stretch holds the scale errors and the non-orthogonality.

use nalgebra::{DVector, Matrix3, Rotation3, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::least_squares::{Block, Parameters, Solution};

/// How far the matrix of an uncalibrated MEMS triad usually lies from a rotation.
pub const MATRIX_TOLERANCE: f64 = 0.03;

/// Units are the sensor's: rad/s, m/s² or µT.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Triad {
    #[serde(with = "rows")]
    pub matrix: Matrix3<f64>,
    pub bias: Vector3<f64>,
    /// The sigma of each element of the matrix. It is zero if a file states none.
    #[serde(with = "rows", default = "Matrix3::zeros")]
    pub matrix_sd: Matrix3<f64>,
    #[serde(default)]
    pub bias_sd: Vector3<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub force: Option<ForceTerm>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub square: Option<SquareTerm>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub temperature: Option<TemperatureTerm>,
}

/// What force adds to a gyro: matrix · s + anisoelastic ∘ (sx·sz, sy·sz, sz·sx).
/// The matrix's diagonal is the mass unbalance, and the quadrature terms lie off it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ForceTerm {
    #[serde(with = "rows")]
    pub matrix: Matrix3<f64>,
    pub anisoelastic: Vector3<f64>,
    #[serde(with = "rows", default = "Matrix3::zeros")]
    pub matrix_sd: Matrix3<f64>,
    #[serde(default)]
    pub anisoelastic_sd: Vector3<f64>,
}

impl ForceTerm {
    /// For each gyro, the two components of s whose product bends it.
    pub const PAIRS: [(usize, usize); 3] = [(0, 2), (1, 2), (2, 0)];

    pub fn products(sensed: &Vector3<f64>) -> Vector3<f64> {
        Self::PAIRS.map(|(i, j)| sensed[i] * sensed[j]).into()
    }
}

/// Adds factor ∘ s² to an accelerometer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SquareTerm {
    pub factor: Vector3<f64>,
    #[serde(default)]
    pub factor_sd: Vector3<f64>,
}

/// Adds `bias_per_c` · (temperature − `reference_c`). The temperature is clamped to `range_c`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TemperatureTerm {
    pub reference_c: f64,
    pub range_c: [f64; 2],
    pub bias_per_c: Vector3<f64>,
    #[serde(default)]
    pub bias_per_c_sd: Vector3<f64>,
}

/// A matrix as people read it.
#[derive(Clone, Debug, Serialize)]
pub struct Geometry {
    /// The rotation vector that takes true vectors to the sensor's axes.
    pub mounting_deg: Vector3<f64>,
    /// The scale errors of the sensor's x, y and z axes.
    pub scale_error_ppm: Vector3<f64>,
    /// How far the angles between its y and z, z and x, and x and y fall short of 90°.
    pub non_orthogonality_deg: Vector3<f64>,
}

impl Triad {
    pub fn new(
        (matrix, matrix_sd): (Matrix3<f64>, Matrix3<f64>),
        (bias, bias_sd): (Vector3<f64>, Vector3<f64>),
    ) -> Self {
        Self { matrix, bias, matrix_sd, bias_sd, force: None, square: None, temperature: None }
    }

    pub fn bias_at(&self, temperature_c: Option<f64>) -> Vector3<f64> {
        self.temperature.as_ref().zip(temperature_c).map_or(self.bias, |(term, degrees)| {
            let [low, high] = term.range_c;
            self.bias + term.bias_per_c * (degrees.clamp(low, high) - term.reference_c)
        })
    }

    /// The same sensor, for true vectors in other axes. `turn` takes those to the present ones.
    pub fn turned(self, turn: &Rotation3<f64>) -> Self {
        let square = |matrix: &Matrix3<f64>| matrix.component_mul(matrix);
        let matrix_sd = (square(&self.matrix_sd) * square(turn.matrix())).map(f64::sqrt);
        Self { matrix: self.matrix * turn, matrix_sd, ..self }
    }

    pub fn geometry(&self) -> Geometry {
        let mounting = UnitQuaternion::from_rotation_matrix(&nearest_rotation(&self.matrix));
        let axis = |index: usize| self.matrix.row(index % 3).transpose();
        Geometry {
            mounting_deg: mounting.scaled_axis().map(f64::to_degrees),
            scale_error_ppm: Vector3::from_fn(|i, _| (axis(i).norm() - 1.0) * 1e6),
            non_orthogonality_deg: Vector3::from_fn(|i, _| {
                90.0 - axis(i + 1).angle(&axis(i + 2)).to_degrees()
            }),
        }
    }
}

/// A matrix as unknowns of a fit. It is solved along the principal axes of its input, so that a
/// direction which the motion left out is a parameter of its own, and can be held.
#[derive(Clone, Copy)]
pub struct MatrixBlocks {
    pub axes: Matrix3<f64>,
    /// The matrix times each of `axes`.
    pub columns: [Block<3>; 3],
}

impl MatrixBlocks {
    pub fn new(parameters: &mut Parameters, axes: Matrix3<f64>, tolerance: f64) -> Self {
        Self { axes, columns: [(); 3].map(|()| parameters.add(tolerance)) }
    }

    pub fn of(&self, values: &DVector<f64>) -> Matrix3<f64> {
        Matrix3::from_columns(&self.columns.map(|column| column.of(values))) * self.axes.transpose()
    }

    pub fn set(&self, values: &mut DVector<f64>, matrix: &Matrix3<f64>) {
        for (column, axis) in self.columns.iter().zip(self.axes.column_iter()) {
            column.set(values, matrix * axis);
        }
    }

    /// Sets the gradient of one component of matrix · `input`.
    pub fn set_slopes(&self, slopes: &mut DVector<f64>, component: usize, input: &Vector3<f64>) {
        for (column, axis) in self.columns.iter().zip(self.axes.column_iter()) {
            column.element(component).set(slopes, [axis.dot(input)]);
        }
    }

    pub fn triad(&self, solution: &Solution, bias: Block<3>) -> Triad {
        let element_sd = |row, column| {
            let terms = (0..3).map(|k| (self.columns[k].element(row), self.axes[(column, k)]));
            solution.sd_of_sum(terms)
        };
        Triad::new(
            (self.of(&solution.values), Matrix3::from_fn(element_sd)),
            (bias.of(&solution.values), solution.sd(bias)),
        )
    }
}

/// The proper rotation closest to `matrix` (Kabsch 1976).
pub fn nearest_rotation(matrix: &Matrix3<f64>) -> Rotation3<f64> {
    let factors = matrix.try_svd(true, true, f64::EPSILON, 1000).and_then(|svd| svd.u.zip(svd.v_t));
    factors.map_or_else(Rotation3::identity, |(u, v_t)| {
        let handedness = Vector3::new(1.0, 1.0, (u * v_t).determinant().signum());
        Rotation3::from_matrix_unchecked(u * Matrix3::from_diagonal(&handedness) * v_t)
    })
}

/// Stores a matrix as three rows. nalgebra would write nine numbers, column by column.
mod rows {
    use nalgebra::Matrix3;
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(matrix: &Matrix3<f64>, out: S) -> Result<S::Ok, S::Error> {
        <[[f64; 3]; 3]>::from(matrix.transpose()).serialize(out)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Matrix3<f64>, D::Error> {
        let rows = Vec::<Vec<f64>>::deserialize(input)?;
        if rows.len() != 3 || rows.iter().any(|row| row.len() != 3) {
            return Err(D::Error::custom("a matrix is three rows of three numbers"));
        }
        Ok(Matrix3::from_fn(|row, column| rows[row][column]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn geometry_separates_mounting_scale_and_skewed_axes() {
        let mounting = Vector3::new(20.0, -100.0, 60.0);
        let stretch = nalgebra::matrix![1.01, 0.001, 0.0; 0.001, 1.0, 0.0; 0.0, 0.0, 0.98];
        let matrix = stretch * Rotation3::new(mounting.map(f64::to_radians));
        let zero = Vector3::zeros();
        let found = Triad::new((matrix, Matrix3::zeros()), (zero, zero)).geometry();
        assert!((found.mounting_deg - mounting).norm() < 1e-9);
        assert!((found.scale_error_ppm - Vector3::new(1e4, 0.0, -2e4)).norm() < 1.0);
        assert!((found.non_orthogonality_deg - Vector3::z() * 0.002f64.to_degrees()).norm() < 1e-3);
    }
}
