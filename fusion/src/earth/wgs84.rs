//! The WGS-84 ellipsoid and its normal gravity (Somigliana's formula with the height correction).

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::wrap_angle;

/// The Earth's rotation rate, in rad/s.
pub const EARTH_RATE: f64 = 7.292_115_146_7e-5;
/// The conventional value of 1 g, in m/s².
pub const STANDARD_GRAVITY: f64 = 9.806_65;

const SEMI_MAJOR_AXIS: f64 = 6_378_137.0;
const FLATTENING: f64 = 1.0 / 298.257_223_563;
const ECCENTRICITY_SQUARED: f64 = FLATTENING * (2.0 - FLATTENING);
const EQUATORIAL_GRAVITY: f64 = 9.780_325_335_9;
const SOMIGLIANA_K: f64 = 0.001_931_852_652_41;
/// The ratio of centrifugal to gravitational acceleration at the equator.
const GRAVITY_RATIO: f64 = 0.003_449_786_506_84;

/// A position on the WGS-84 ellipsoid.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Geodetic {
    /// In radians, positive to the north.
    pub latitude: f64,
    /// In radians, positive to the east.
    pub longitude: f64,
    /// In metres above the ellipsoid.
    pub height: f64,
}

impl Geodetic {
    /// From a latitude and a longitude in degrees, and a height in metres.
    pub fn from_degrees(lat_deg: f64, lon_deg: f64, height: f64) -> Self {
        Self { latitude: lat_deg.to_radians(), longitude: lon_deg.to_radians(), height }
    }

    /// The meridian and prime-vertical radii of curvature plus the height, in metres.
    #[cfg_attr(feature = "internal", visibility::make(pub))]
    pub(crate) fn radii(&self) -> (f64, f64) {
        let w_squared = 1.0 - ECCENTRICITY_SQUARED * self.latitude.sin().powi(2);
        let normal = SEMI_MAJOR_AXIS / w_squared.sqrt();
        let meridian = normal * (1.0 - ECCENTRICITY_SQUARED) / w_squared;
        (meridian + self.height, normal + self.height)
    }

    /// The magnitude of normal gravity, in m/s². It points down.
    #[cfg_attr(feature = "internal", visibility::make(pub))]
    pub(crate) fn gravity(&self) -> f64 {
        let sin_squared = self.latitude.sin().powi(2);
        let surface = EQUATORIAL_GRAVITY * (1.0 + SOMIGLIANA_K * sin_squared)
            / (1.0 - ECCENTRICITY_SQUARED * sin_squared).sqrt();
        let h = self.height / SEMI_MAJOR_AXIS;
        let linear = 1.0 + FLATTENING + GRAVITY_RATIO - 2.0 * FLATTENING * sin_squared;
        surface * (1.0 - 2.0 * linear * h + 3.0 * h * h)
    }

    #[cfg_attr(feature = "internal", visibility::make(pub))]
    pub(crate) fn earth_rate_ned(&self) -> Vector3<f64> {
        let (sin, cos) = self.latitude.sin_cos();
        Vector3::new(cos, 0.0, -sin) * EARTH_RATE
    }

    /// The transport rate, in rad/s: how fast the NED frame turns as it moves over the curved
    /// Earth.
    #[cfg_attr(feature = "internal", visibility::make(pub))]
    pub(crate) fn transport_rate_ned(&self, velocity_ned: &Vector3<f64>) -> Vector3<f64> {
        let (meridian, normal) = self.radii();
        let eastward = velocity_ned.y / normal;
        Vector3::new(eastward, -velocity_ned.x / meridian, -eastward * self.latitude.tan())
    }

    /// Whether this is latitude 0, longitude 0, which some receivers report as valid when they have
    /// no fix.
    #[cfg_attr(feature = "internal", visibility::make(pub))]
    pub(crate) fn is_placeholder(&self) -> bool {
        self.latitude == 0.0 && self.longitude == 0.0
    }

    /// The position after a displacement in metres, which must be small against the Earth's radius.
    pub fn moved(&self, step_ned: &Vector3<f64>) -> Self {
        let (meridian, normal) = self.radii();
        Self {
            latitude: self.latitude + step_ned.x / meridian,
            longitude: wrap_angle(self.longitude + step_ned.y / (normal * self.latitude.cos())),
            height: self.height - step_ned.z,
        }
    }

    /// The displacement in metres from a nearby `origin` to this point. It is the inverse of
    /// [`Self::moved`].
    pub fn ned_from(&self, origin: &Self) -> Vector3<f64> {
        let (meridian, normal) = origin.radii();
        Vector3::new(
            (self.latitude - origin.latitude) * meridian,
            wrap_angle(self.longitude - origin.longitude) * normal * origin.latitude.cos(),
            origin.height - self.height,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gravity_and_radii_match_the_published_values() {
        let pole = Geodetic::from_degrees(90.0, 0.0, 0.0);
        assert!((pole.gravity() - 9.832_184_937_8).abs() < 1e-9);
        assert!((pole.radii().0 - 6_399_593.625_8).abs() < 1e-3);
        let lower = Geodetic::from_degrees(45.0, 0.0, 0.0).gravity();
        let higher = Geodetic::from_degrees(45.0, 0.0, 1000.0).gravity();
        assert!((lower - higher - 3.086e-3).abs() < 3e-6);
    }

    #[test]
    fn a_step_across_the_date_line_comes_back() {
        let origin = Geodetic::from_degrees(-41.0, 179.9999, 12.0);
        let step = Vector3::new(-30.0, 50.0, 4.0);
        let there = origin.moved(&step);
        assert!(there.longitude < 0.0);
        assert!((there.ned_from(&origin) - step).norm() < 1e-7);
    }
}
