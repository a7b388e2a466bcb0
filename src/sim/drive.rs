//! A vehicle on a winding road, with its IMU mounted any way round.

use std::f64::consts::{PI, TAU};

use nalgebra::{UnitQuaternion, Vector3};
use rand::{Rng, RngExt};

use super::motion::{Motion, Sway, ease_in};
use super::sensors::uniform;
use crate::earth::{Geodetic, from_euler_zyx};

const PULL_AWAY_SECONDS: f64 = 12.0;

#[derive(Clone, Debug)]
pub struct Drive {
    pub origin: Geodetic,
    /// When it pulls away; well before zero for a start in motion.
    pub departure: f64,
    /// When the bends and changes of speed begin.
    pub winding_from: f64,
    speed: f64,
    course: f64,
    bends: Sway,
    rocking: Sway,
    imu_to_vehicle: UnitQuaternion<f64>,
}

impl Drive {
    /// `speed` is the mean, and should be above 10 m/s for the vehicle never to turn back.
    pub fn random(random: &mut impl Rng, speed: f64, departure: f64) -> Self {
        let (latitude, longitude) =
            (random.random_range(-70.0..70.0), random.random_range(-180.0..180.0));
        Self {
            origin: Geodetic::from_degrees(latitude, longitude, 300.0),
            departure,
            winding_from: departure + PULL_AWAY_SECONDS / 2.0,
            speed,
            course: random.random_range(0.0..TAU),
            bends: Sway::random(random, &[(0.03, 20.0), (0.08, 4.0)]),
            rocking: Sway::random(random, &[(0.3, 0.02), (1.1, 0.005)]),
            imu_to_vehicle: from_euler_zyx(&uniform(random, PI)),
        }
    }

    /// Along the mean course, across it and down.
    fn travelled(&self, t: f64) -> Vector3<f64> {
        let since = (t - self.departure).max(0.0);
        let x = (since / PULL_AWAY_SECONDS).min(1.0);
        // The integral of `ease_in`.
        let seconds = PULL_AWAY_SECONDS * (x.powi(4) * (2.5 - 3.0 * x + x * x) - x) + since;
        let bends = self.bends.at(t).component_mul(&Vector3::new(0.7, 1.0, 0.1));
        Vector3::x() * (self.speed * seconds) + bends * ease_in(t, self.winding_from, 15.0)
    }
}

impl Motion for Drive {
    fn origin(&self) -> Geodetic {
        self.origin
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        // The extra metre gives it a direction while it stands.
        let ahead = self.travelled(t + 0.5) - self.travelled(t - 0.5) + Vector3::x();
        let euler = Vector3::z() * ahead.y.atan2(ahead.x)
            + self.rocking.at(t) * ease_in(t, self.departure, 3.0);
        let course = from_euler_zyx(&(Vector3::z() * self.course));
        (course * self.travelled(t), course * from_euler_zyx(&euler) * self.imu_to_vehicle)
    }
}
