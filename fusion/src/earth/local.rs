//! The Earth model evaluated at one point, so that small moves near it need no trigonometry.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::{Geodetic, STANDARD_GRAVITY, wrap_angle};

/// Gravity, the Earth's rate and the ellipsoid's curvature at one position.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct LocalEarth {
    /// The magnitude of normal gravity, in m/s².
    pub gravity: f64,
    /// The Earth's rotation rate, in rad/s.
    pub rate_ned: Vector3<f64>,
    /// The reciprocal of the meridian radius of curvature, in rad/m.
    north_curvature: f64,
    /// The reciprocal of the prime-vertical radius of curvature, in rad/m.
    east_curvature: f64,
    /// The change of longitude for a move to the east, in rad/m.
    longitude_per_metre: f64,
    tan_latitude: f64,
}

impl LocalEarth {
    /// A flat Earth that does not rotate, for use while the position is unknown.
    pub const FLAT: Self = Self {
        gravity: STANDARD_GRAVITY,
        rate_ned: Vector3::new(0.0, 0.0, 0.0),
        north_curvature: 0.0,
        east_curvature: 0.0,
        longitude_per_metre: 0.0,
        tan_latitude: 0.0,
    };

    pub fn at(position: &Geodetic) -> Self {
        let (meridian, normal) = position.radii();
        let (sin, cos) = position.latitude.sin_cos();
        Self {
            gravity: position.gravity(),
            rate_ned: position.earth_rate_ned(),
            north_curvature: 1.0 / meridian,
            east_curvature: 1.0 / normal,
            longitude_per_metre: 1.0 / (normal * cos),
            tan_latitude: sin / cos,
        }
    }

    /// See [`Geodetic::transport_rate_ned`].
    pub fn transport_rate_ned(&self, velocity_ned: &Vector3<f64>) -> Vector3<f64> {
        let eastward = velocity_ned.y * self.east_curvature;
        Vector3::new(
            eastward,
            -velocity_ned.x * self.north_curvature,
            -eastward * self.tan_latitude,
        )
    }

    /// How much gravity grows per metre of descent, in 1/s².
    pub fn gravity_gradient(&self) -> f64 {
        self.gravity * (self.north_curvature + self.east_curvature)
    }

    /// See [`Geodetic::moved`].
    pub fn moved(&self, from: &Geodetic, step_ned: &Vector3<f64>) -> Geodetic {
        Geodetic {
            latitude: from.latitude + step_ned.x * self.north_curvature,
            longitude: wrap_angle(from.longitude + step_ned.y * self.longitude_per_metre),
            height: from.height - step_ned.z,
        }
    }
}
