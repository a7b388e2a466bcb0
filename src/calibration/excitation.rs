//! Which directions a motion exercised: the principal axes of a triad's input.

use nalgebra::{Matrix3, Vector3};

/// The principal axes as unit columns, from the direction that varied most to the one that varied
/// least.
pub fn principal_axes(inputs: &[Vector3<f64>]) -> Matrix3<f64> {
    let mean = inputs.iter().sum::<Vector3<f64>>() / inputs.len().max(1) as f64;
    let scatter: Matrix3<f64> = inputs.iter().map(|x| (x - mean) * (x - mean).transpose()).sum();
    let svd = scatter.try_svd(true, false, f64::EPSILON, 1000);
    svd.and_then(|svd| svd.u).unwrap_or_else(Matrix3::identity)
}

/// How much an input varied, in multiples of the noise. Each item is a value and its noise's sigma.
pub fn over_noise(inputs: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    let sum = |term: &dyn Fn(f64) -> f64| -> f64 {
        inputs.clone().map(|(input, sd)| term(input) / (sd * sd)).sum()
    };
    let mean = sum(&|input| input) / sum(&|_| 1.0);
    (sum(&|input| (input - mean).powi(2)) / inputs.clone().count() as f64).sqrt()
}

/// Names a direction, as "z axis", or by its components if it lies near no axis.
pub fn name(direction: &Vector3<f64>) -> String {
    let nearest = direction.iamax();
    let unit = direction.normalize() * direction[nearest].signum();
    if unit[nearest] > 0.95 {
        format!("{} axis", ["x", "y", "z"][nearest])
    } else {
        format!("direction ({:.2}, {:.2}, {:.2})", unit.x, unit.y, unit.z)
    }
}
