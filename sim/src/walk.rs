//! A walk round a tennis court with a sensor held level in one hand, as in Kwon 2015.

use std::f64::consts::{FRAC_PI_2, TAU};

use nalgebra::{UnitQuaternion, Vector3};
use rand::{Rng, RngExt};

use crate::motion::{Motion, Sway, ease_in, ramp};
use navd_fusion::internal::earth::{Geodetic, from_euler_zyx};

/// The sides of a doubles court, in metres.
const SIDES: [f64; 4] = [23.77, 10.97, 23.77, 10.97];
const CORNER_METRES: f64 = 3.0;
const STEP_METRES: f64 = 0.7;

#[derive(Clone, Debug)]
pub struct CourtWalk {
    court_yaw: f64,
    pace: f64,
    /// How far the walker is ahead of an even pace.
    dawdling: Sway,
    hand: Sway,
}

impl CourtWalk {
    pub const REST_SECONDS: f64 = 5.0;

    pub fn random(random: &mut impl Rng) -> Self {
        Self {
            court_yaw: random.random_range(0.0..TAU),
            pace: random.random_range(1.1..1.5),
            dawdling: Sway::random(random, &[(0.04, 0.4)]),
            hand: Sway::random(random, &[(0.2, 0.05), (0.9, 0.025)]),
        }
    }
}

/// The place in the court's axes, and the heading, after so many metres.
fn round_the_court(metres: f64) -> (Vector3<f64>, f64) {
    let mut along = (metres + SIDES[0] / 2.0).rem_euclid(SIDES.iter().sum());
    let (mut place, mut heading) = (Vector3::zeros(), 0.0);
    for (side, length) in SIDES.into_iter().enumerate() {
        let (sin, cos) = (side as f64 * FRAC_PI_2).sin_cos();
        let covered = ramp(along, 0.0, CORNER_METRES) - ramp(along, length, CORNER_METRES);
        place += Vector3::new(cos, sin, 0.0) * covered;
        heading += FRAC_PI_2 * ease_in(along, 0.0, CORNER_METRES);
        along -= length;
    }
    // The last corner runs over into the next lap.
    let along = along + SIDES.iter().sum::<f64>();
    place.y -= along - ramp(along, 0.0, CORNER_METRES) - CORNER_METRES / 2.0;
    (place, heading - FRAC_PI_2)
}

impl Motion for CourtWalk {
    fn origin(&self) -> Geodetic {
        Geodetic::from_degrees(37.40, 127.16, 60.0)
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        let started = ease_in(t, Self::REST_SECONDS, 3.0);
        let metres = self.pace * ramp(t, Self::REST_SECONDS, 2.0) + self.dawdling.at(t).x * started;
        let (place, heading) = round_the_court(metres);
        let phase = TAU * metres / STEP_METRES;
        let gait =
            Vector3::new(0.008 * phase.sin(), 0.02 * (phase / 2.0).sin(), 0.015 * phase.cos());
        let facing = Vector3::z() * (self.court_yaw + heading);
        let court = from_euler_zyx(&(Vector3::z() * self.court_yaw));
        let position = court * place + from_euler_zyx(&facing) * gait * started;
        (position, from_euler_zyx(&(facing + self.hand.at(t) * started)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_path_is_unbroken_and_the_walker_faces_along_it() {
        for step in 0..15_000 {
            let [(from, heading), (to, _)] =
                [step, step + 1].map(|it| round_the_court(f64::from(it) * 0.01));
            let forward = Vector3::new(heading.cos(), heading.sin(), 0.0);
            assert!((to - from).norm() < 0.0101 && (to - from).angle(&forward) < 0.1, "{step}");
        }
    }
}
