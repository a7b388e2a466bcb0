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

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Kinematics {
    pub position: Geodetic,
    pub velocity_ned: Vector3<f64>,
    pub body_to_ned: UnitQuaternion<f64>,
}

/// The state after an increment, which may lead forwards or backwards.
pub fn advance(from: &Kinematics, increment: &Increment, earth: &LocalEarth) -> Kinematics {
    let dt = increment.dt;
    let felt_ned = from.body_to_ned * increment.velocity;
    let fall_ned = Vector3::z() * (earth.gravity * dt);
    let midway_velocity = from.velocity_ned + (felt_ned + fall_ned) / 2.0;
    let frame_rate = earth.rate_ned + earth.transport_rate_ned(&midway_velocity);
    let frame_turn = frame_rate * dt;
    let coriolis = (earth.rate_ned + frame_rate).cross(&midway_velocity) * dt;
    let velocity_ned =
        from.velocity_ned + felt_ned - frame_turn.cross(&felt_ned) / 2.0 + fall_ned - coriolis;

    let mut body_to_ned =
        UnitQuaternion::from_scaled_axis(-frame_turn) * from.body_to_ned * increment.end_to_start();
    body_to_ned.renormalize_fast();
    let step_ned = (from.velocity_ned + velocity_ned) * (dt / 2.0);
    Kinematics { position: earth.moved(&from.position, &step_ned), velocity_ned, body_to_ned }
}
