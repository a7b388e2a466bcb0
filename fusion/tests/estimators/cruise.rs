//! A steady cruise, for the special modes' tests of what steady motion cannot show.

use nalgebra::{UnitQuaternion, Vector3};
use navd_fusion::internal::earth::{Geodetic, from_euler_zyx};
use navd_sim::motion::Motion;

/// Motion in a straight line at this speed, in m/s.
pub struct Cruise(pub f64);

impl Motion for Cruise {
    fn origin(&self) -> Geodetic {
        Geodetic::from_degrees(48.0, 11.0, 500.0)
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        let attitude = from_euler_zyx(&Vector3::new(0.03, -0.05, 0.9));
        (Vector3::new(0.6, 0.8, 0.0) * self.0 * t, attitude)
    }
}
