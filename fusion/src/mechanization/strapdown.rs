//! Strapdown mechanisation in north-east-down axes on the WGS-84 ellipsoid.
//!
//! ```text
//! Ċ = C [ω×] − [(Ω + ρ)×] C        v̇ = C f + g − (2Ω + ρ) × v
//! ```
//!
//! C turns body axes to NED, Ω is the Earth's rate and ρ the transport rate (Groves 2013, 5.4).

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::increment::Increment;
use crate::earth::{Geodetic, LocalEarth};

/// The navigation state: position, velocity and attitude.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Kinematics {
    pub position: Geodetic,
    pub velocity_ned: Vector3<f64>,
    pub body_to_ned: UnitQuaternion<f64>,
}

/// Integrates the navigation equations over one increment, forwards or backwards in time.
pub fn advance(from: &Kinematics, increment: &Increment, earth: &LocalEarth) -> Kinematics {
    let dt = increment.dt;
    let force_integral_ned = from.body_to_ned * increment.velocity;
    let gravity_integral_ned = Vector3::z() * (earth.gravity * dt);
    let midway_velocity_ned = from.velocity_ned + (force_integral_ned + gravity_integral_ned) / 2.0;
    let frame_rate_ned = earth.rate_ned + earth.transport_rate_ned(&midway_velocity_ned);
    let frame_turn_ned = frame_rate_ned * dt;
    let coriolis_ned = (earth.rate_ned + frame_rate_ned).cross(&midway_velocity_ned) * dt;
    let velocity_ned = from.velocity_ned + force_integral_ned
        - frame_turn_ned.cross(&force_integral_ned) / 2.0
        + gravity_integral_ned
        - coriolis_ned;

    let mut body_to_ned = UnitQuaternion::from_scaled_axis(-frame_turn_ned)
        * from.body_to_ned
        * increment.end_to_start();
    body_to_ned.renormalize_fast();
    let step_ned = (from.velocity_ned + velocity_ned) * (dt / 2.0);
    Kinematics { position: earth.moved(&from.position, &step_ned), velocity_ned, body_to_ned }
}
