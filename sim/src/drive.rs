//! A car on a winding road or a boat on a winding course, with its IMU mounted any way round.

use std::f64::consts::{PI, TAU};

use nalgebra::{UnitQuaternion, Vector3};
use rand::{Rng, RngExt};

use crate::motion::{Motion, Sway, ease_in, ramp};
use crate::sensors::uniform;
use navd_fusion::internal::earth::{Geodetic, from_euler_zyx};

const PULL_AWAY_SECONDS: f64 = 12.0;

#[derive(Clone, Debug)]
pub struct Drive {
    pub origin: Geodetic,
    /// When the vehicle pulls away, in seconds. It is well before zero for a start in motion.
    pub departure: f64,
    /// When the bends and changes of speed begin.
    pub winding_from: f64,
    speed: f64,
    course: f64,
    bends: Sway,
    rocking: Sway,
    /// How much of the bends, and of the rocking, each axis has.
    bend_shares: Vector3<f64>,
    rocking_shares: Vector3<f64>,
    waves: Sway,
    current_ned: Vector3<f64>,
    /// The IMU's place in the vehicle's axes, in metres from the point that does not slip sideways.
    imu_position: Vector3<f64>,
    pub imu_to_vehicle: UnitQuaternion<f64>,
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
            bend_shares: Vector3::new(0.7, 1.0, 0.1),
            rocking_shares: Vector3::new(1.0, 0.15, 0.05),
            waves: Sway::random(random, &[]),
            current_ned: Vector3::zeros(),
            imu_position: uniform(random, 1.0),
        }
    }

    /// A boat at 5 m/s in waves and a current, so that it does not point where it goes.
    pub fn boat(random: &mut impl Rng, departure: f64) -> Self {
        Self {
            bend_shares: Vector3::new(0.25, 0.5, 0.0),
            rocking_shares: Vector3::new(6.0, 3.0, 2.0),
            waves: Sway::random(random, &[(0.12, 0.4), (0.25, 0.15)]),
            current_ned: uniform(random, 0.7).xy().push(0.0),
            ..Self::random(random, 5.0, departure)
        }
    }

    /// Makes the boat drift with the current alone until it departs.
    pub fn becalmed(self) -> Self {
        let mut random = <rand::rngs::StdRng as rand::SeedableRng>::seed_from_u64(0);
        Self {
            waves: Sway::random(&mut random, &[]),
            current_ned: Vector3::new(0.15, 0.1, 0.0),
            ..self
        }
    }

    /// The speed in m/s that the wheels or a speed log feel, which leaves out waves and current.
    pub fn forward_speed(&self, t: f64) -> f64 {
        (self.travelled(t + 0.005) - self.travelled(t - 0.005)).norm() / 0.01
    }

    /// The water's velocity.
    pub fn current_ned(&self) -> Vector3<f64> {
        self.current_ned
    }

    /// The metres travelled along the mean course, across it, and down.
    fn travelled(&self, t: f64) -> Vector3<f64> {
        let bends = self.bends.at(t).component_mul(&self.bend_shares);
        Vector3::x() * (self.speed * ramp(t, self.departure, PULL_AWAY_SECONDS))
            + bends * ease_in(t, self.winding_from, 15.0)
    }
}

impl Motion for Drive {
    fn origin(&self) -> Geodetic {
        self.origin
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        // The extra millimetre gives the vehicle a direction while it stands.
        let ahead = self.travelled(t + 0.1) - self.travelled(t - 0.1) + Vector3::x() * 1e-3;
        let rocking = self.rocking.at(t).component_mul(&self.rocking_shares);
        let euler = Vector3::new(0.0, -ahead.z.atan2(ahead.xy().norm()), ahead.y.atan2(ahead.x))
            + rocking * ease_in(t, self.departure, 3.0);
        let course = from_euler_zyx(&(Vector3::z() * self.course));
        let vehicle_to_ned = course * from_euler_zyx(&euler);
        let carried = self.waves.at(t) + self.current_ned * t + vehicle_to_ned * self.imu_position;
        (course * self.travelled(t) + carried, vehicle_to_ned * self.imu_to_vehicle)
    }
}
