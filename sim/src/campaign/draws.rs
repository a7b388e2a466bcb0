//! The campaign's random draws.

use std::f64::consts::TAU;

use nalgebra::Vector3;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// Random numbers for one part of a run, independent of those of the other parts.
pub fn stream(seed: u64, part: u64) -> StdRng {
    StdRng::seed_from_u64(seed.wrapping_mul(8).wrapping_add(part))
}

/// One of the choices, with a chance in proportion to its weight.
pub fn pick<T: Copy>(random: &mut StdRng, choices: &[(T, u32)]) -> T {
    let mut left = random.random_range(0..choices.iter().map(|choice| choice.1).sum::<u32>());
    for &(choice, weight) in choices {
        if left < weight {
            return choice;
        }
        left -= weight;
    }
    unreachable!("the draw is below the sum of the weights")
}

pub fn either_sign(random: &mut StdRng) -> f64 {
    if random.random_bool(0.5) { 1.0 } else { -1.0 }
}

/// A horizontal unit vector.
pub fn any_bearing(random: &mut StdRng) -> Vector3<f64> {
    bearing(random.random_range(0.0..TAU))
}

/// The horizontal unit vector at this angle from north.
pub fn bearing(angle: f64) -> Vector3<f64> {
    Vector3::new(angle.cos(), angle.sin(), 0.0)
}
