//! The paper's navigator: the strapdown alone from a known start, steering its own gimbals.

use nalgebra::{UnitQuaternion, Vector3};

use super::controller::{GimbalController, Plan};
use super::hull::imu_to_hull;
use crate::earth::{Geodetic, LocalEarth};
use crate::measurement::Gimbals;
use crate::mechanization::increment::Increment;
use crate::mechanization::strapdown::{Kinematics, advance};

pub struct Unaided {
    imu: Kinematics,
    /// Now, and a step ago.
    hull_to_ned: [UnitQuaternion<f64>; 2],
    /// Without one, the gimbals are locked.
    pilot: Option<GimbalController>,
    command: Gimbals,
    step_seconds: f64,
}

impl Unaided {
    /// With the gimbals at zero.
    pub fn new(
        (position, velocity_ned, hull_to_ned): (Geodetic, Vector3<f64>, UnitQuaternion<f64>),
        plan: Option<Plan>,
        step_seconds: f64,
    ) -> Self {
        Self {
            imu: Kinematics { position, velocity_ned, body_to_ned: hull_to_ned },
            hull_to_ned: [hull_to_ned; 2],
            pilot: plan.map(GimbalController::new),
            command: Gimbals::default(),
            step_seconds,
        }
    }

    /// The angles for the end of the next step.
    pub fn command(&mut self) -> Gimbals {
        if let Some(pilot) = &mut self.pilot {
            let [now, before] = self.hull_to_ned;
            pilot.advance(self.step_seconds);
            let aim = pilot.aim(&(now * before.inverse() * now), self.step_seconds);
            self.command = pilot.plan.limited(self.command, aim, self.step_seconds);
        }
        self.command
    }

    /// Takes the IMU's increments over a step, and the angles that were read at its end.
    pub fn step(&mut self, rotation: Vector3<f64>, velocity: Vector3<f64>, angles: Gimbals) {
        let (increment, from) = (Increment { dt: self.step_seconds, rotation, velocity }, self.imu);
        self.imu = advance(&from, &increment, &LocalEarth::at(&from.position));
        // The vertical channel is unstable, and a ship stays on the surface.
        (self.imu.position.height, self.imu.velocity_ned.z) = (from.position.height, 0.0);
        let hull_to_ned = self.imu.body_to_ned * imu_to_hull(angles).inverse();
        self.hull_to_ned = [hull_to_ned, self.hull_to_ned[0]];
    }

    pub fn position(&self) -> Geodetic {
        self.imu.position
    }

    pub fn hull_to_ned(&self) -> UnitQuaternion<f64> {
        self.hull_to_ned[0]
    }
}
