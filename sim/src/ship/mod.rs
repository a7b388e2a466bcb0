//! A ship in waves: at its berth for minutes, or on a voyage of days.

pub mod voyage;

use std::f64::consts::TAU;

use nalgebra::{UnitQuaternion, Vector3};
use rand::{Rng, RngExt};

use crate::motion::{Motion, Sway};
use navd_fusion::internal::earth::{Geodetic, from_euler_zyx};
use navd_fusion::internal::measurement::Gimbals;

/// The period of Chae et al.'s wave.
const WAVE_SECONDS: f64 = 10.0;

/// The ship's berth, off Korea's east coast.
fn berth() -> Geodetic {
    Geodetic::from_degrees(36.0, 130.0, 0.0)
}

/// The attitude of an IMU in gimbals on a hull.
pub fn in_gimbals(hull_to_ned: &UnitQuaternion<f64>, angles: Gimbals) -> UnitQuaternion<f64> {
    let turn = |axis, angle| UnitQuaternion::from_axis_angle(&axis, angle);
    hull_to_ned * turn(Vector3::x_axis(), angles.outer) * turn(Vector3::z_axis(), angles.inner)
}

/// A hull that rolls at its berth, and also pitches, yaws, surges, sways and heaves a little.
#[derive(Clone, Debug)]
pub struct Moored {
    /// The mean heading.
    pub heading: f64,
    roll: f64,
    turn: Sway,
    shift: Sway,
}

impl Moored {
    /// `roll` is the amplitude, in radians.
    pub fn random(random: &mut impl Rng, roll: f64) -> Self {
        Self {
            heading: random.random_range(0.0..TAU),
            roll,
            turn: Sway::random(random, &[(0.02, 0.01), (0.14, 0.02)]),
            shift: Sway::random(random, &[(0.02, 0.3), (0.1, 0.2)]),
        }
    }
}

impl Moored {
    /// A hull that does not move at all.
    pub fn calm(random: &mut impl Rng) -> Self {
        let [turn, shift] = [(); 2].map(|()| Sway::random(random, &[]));
        Self { turn, shift, ..Self::random(random, 0.0) }
    }
}

impl Motion for Moored {
    fn origin(&self) -> Geodetic {
        berth()
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        let roll = self.roll * (TAU * t / WAVE_SECONDS).sin();
        let euler = self.turn.at(t) + Vector3::new(roll, 0.0, self.heading);
        (self.shift.at(t), from_euler_zyx(&euler))
    }
}
