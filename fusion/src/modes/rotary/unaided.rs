//! The navigator of Chae et al. 2024: a free-inertial strapdown solution from a known start, which
//! steers its own gimbals.

use nalgebra::{UnitQuaternion, Vector3};

use super::controller::{GimbalController, Plan};
use super::hull::imu_to_hull;
use crate::earth::{Geodetic, LocalEarth};
use crate::measurement::Gimbals;
use crate::mechanization::increment::Increment;
use crate::mechanization::strapdown::{Kinematics, advance};

/// A rotational INS with no aids and no Kalman filter, run at a fixed step.
pub struct Unaided {
    imu: Kinematics,
    /// The hull's attitude now and one step ago.
    hull_to_ned: [UnitQuaternion<f64>; 2],
    /// `None` if the gimbals are locked.
    controller: Option<GimbalController>,
    command: Gimbals,
    step_seconds: f64,
}

impl Unaided {
    /// Starts from the hull's true state, with the gimbals at zero.
    pub fn new(
        (position, velocity_ned, hull_to_ned): (Geodetic, Vector3<f64>, UnitQuaternion<f64>),
        plan: Option<Plan>,
        step_seconds: f64,
    ) -> Self {
        Self {
            imu: Kinematics { position, velocity_ned, body_to_ned: hull_to_ned },
            hull_to_ned: [hull_to_ned; 2],
            controller: plan.map(GimbalController::new),
            command: Gimbals::default(),
            step_seconds,
        }
    }

    /// The angles to reach by the end of the next step, for which the hull's attitude is
    /// extrapolated.
    pub fn command(&mut self) -> Gimbals {
        if let Some(controller) = &mut self.controller {
            let [now, before] = self.hull_to_ned;
            controller.advance(self.step_seconds);
            let aim = controller.aim(&(now * before.inverse() * now), self.step_seconds);
            self.command = controller.plan.limited(self.command, aim, self.step_seconds);
        }
        self.command
    }

    /// Takes the IMU's increments over a step, and the angles that were read at its end.
    pub fn step(&mut self, rotation: Vector3<f64>, velocity: Vector3<f64>, angles: Gimbals) {
        let (increment, from) = (Increment { dt: self.step_seconds, rotation, velocity }, self.imu);
        self.imu = advance(&from, &increment, &LocalEarth::at(&from.position));
        // The vertical channel is unstable, so it is held fixed, as a ship stays on the surface.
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
