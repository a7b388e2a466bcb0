//! A triad that turns in a field of constant strength: measured = matrix · true + bias, where
//! |true| = radius.
//!
//! A strength cannot show a rotation, so the matrix is symmetric. The residual is the distance to
//! the nearest point of the ellipsoid (orthogonal regression; Ahn, Rauh and Warnecke 2001), which
//! noise biases far less than it does an algebraic fit.

use nalgebra::{DVector, Matrix3, Vector3};

use super::least_squares::{Block, Parameters};

/// The row and column, in the symmetric matrix, of each element of `EllipsoidTerms::cross`.
pub const CROSS: [(usize, usize); 3] = [(1, 2), (0, 2), (0, 1)];

#[derive(Clone, Copy)]
pub struct EllipsoidTerms {
    pub scale: Block<3>,
    pub cross: Block<3>,
    pub bias: Block<3>,
}

pub struct Ellipsoid {
    pub matrix: Matrix3<f64>,
    pub inverse: Matrix3<f64>,
    pub bias: Vector3<f64>,
}

/// The point of an ellipsoid that is nearest to a reading.
pub struct Foot {
    pub true_value: Vector3<f64>,
    /// The outward normal there, in the measured axes.
    pub normal: Vector3<f64>,
    pub distance: f64,
}

pub fn symmetric(diagonal: Vector3<f64>, cross: Vector3<f64>) -> Matrix3<f64> {
    Matrix3::from_fn(|i, j| if i == j { diagonal[i] } else { cross[3 - i - j] })
}

/// Normalises a vector. A zero vector gives the x axis, as any direction will do for it.
pub fn unit(vector: Vector3<f64>) -> Vector3<f64> {
    vector.try_normalize(1e-100).unwrap_or_else(Vector3::x)
}

impl EllipsoidTerms {
    /// Adds the ellipsoid's parameters to a fit. The nominal matrix is `scale` times the identity,
    /// and `tolerance` is relative to that.
    pub fn add(parameters: &mut Parameters, scale: f64, tolerance: f64, bias: f64) -> Self {
        let terms = Self {
            scale: parameters.add(scale * tolerance),
            cross: parameters.add(scale * tolerance / 2.0),
            bias: parameters.add(bias),
        };
        parameters.expect(terms.scale, Vector3::repeat(scale), scale * tolerance);
        terms
    }

    /// The nine parameters in order: scales, cross terms, biases.
    pub fn elements(self) -> [Block<1>; 9] {
        std::array::from_fn(|i| [self.scale, self.cross, self.bias][i / 3].element(i % 3))
    }

    pub fn matrix(self, values: &DVector<f64>) -> Matrix3<f64> {
        symmetric(self.scale.of(values), self.cross.of(values))
    }

    /// `None` if the values describe no ellipsoid.
    pub fn at(self, values: &DVector<f64>) -> Option<Ellipsoid> {
        let matrix = self.matrix(values);
        Some(Ellipsoid {
            matrix,
            inverse: matrix.cholesky()?.inverse(),
            bias: self.bias.of(values),
        })
    }

    /// Adds the gradient of along · (matrix · true + bias).
    pub fn add_slopes(self, slopes: &mut DVector<f64>, along: Vector3<f64>, truth: Vector3<f64>) {
        let cross = Vector3::from(CROSS.map(|(i, j)| along[i] * truth[j] + along[j] * truth[i]));
        let scale = along.component_mul(&truth);
        for (block, more) in [(self.scale, scale), (self.cross, cross), (self.bias, along)] {
            block.set(slopes, block.of(slopes) + more);
        }
    }
}

impl Ellipsoid {
    pub fn correct(&self, measured: &Vector3<f64>) -> Vector3<f64> {
        self.inverse * (measured - self.bias)
    }

    pub fn foot(&self, measured: &Vector3<f64>, radius: f64) -> Foot {
        let below = |point: Vector3<f64>| {
            let true_value = unit(self.correct(&point)) * radius;
            let normal = unit(self.inverse * true_value);
            let distance = normal.dot(&(measured - self.matrix * true_value - self.bias));
            Foot { true_value, normal, distance }
        };
        let radial = below(*measured);
        below(measured - radial.normal * radial.distance)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slopes_match_numeric_ones() {
        let mut parameters = Parameters::default();
        let terms = EllipsoidTerms::add(&mut parameters, 1.0, 0.1, 1.0);
        let values = DVector::from_vec(vec![1.1, 0.9, 1.0, 0.05, -0.03, 0.08, 3.0, -2.0, 1.0]);
        let foot = |values| terms.at(&values).unwrap().foot(&Vector3::new(33.0, -28.0, 27.0), 50.0);
        let (at, mut slopes) = (foot(values.clone()), parameters.zeros());
        terms.add_slopes(&mut slopes, at.normal, at.true_value);
        for i in 0..9 {
            let mut moved = values.clone();
            moved[i] += 1e-6;
            let numeric = (at.distance - foot(moved).distance) / 1e-6;
            assert!((numeric / slopes[i] - 1.0).abs() < 1e-3, "{i}: {numeric} {}", slopes[i]);
        }
    }
}
