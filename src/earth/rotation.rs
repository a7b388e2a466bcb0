//! Euler angles, in the order yaw, pitch, roll.

use std::f64::consts::{PI, TAU};

use nalgebra::{UnitQuaternion, Vector3};

/// The same angle in [−π, π).
pub fn wrap_angle(angle: f64) -> f64 {
    if (-PI..PI).contains(&angle) { angle } else { (angle + PI).rem_euclid(TAU) - PI }
}

/// Roll, pitch and yaw.
pub fn euler_zyx(body_to_ned: &UnitQuaternion<f64>) -> Vector3<f64> {
    let (roll, pitch, yaw) = body_to_ned.euler_angles();
    Vector3::new(roll, pitch, yaw)
}

/// The rotation from body to NED, given roll, pitch and yaw.
pub fn from_euler_zyx(euler: &Vector3<f64>) -> UnitQuaternion<f64> {
    UnitQuaternion::from_euler_angles(euler.x, euler.y, euler.z)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nose_up_facing_east_points_east_and_up() {
        let euler = Vector3::new(0.3, 30f64.to_radians(), 90f64.to_radians());
        let body_to_ned = from_euler_zyx(&euler);
        let nose = body_to_ned * Vector3::x();
        assert!((nose - Vector3::new(0.0, 0.75f64.sqrt(), -0.5)).norm() < 1e-12);
        assert!((euler_zyx(&body_to_ned) - euler).norm() < 1e-12);
    }

    #[test]
    fn angles_wrap_to_the_nearer_side() {
        assert!((wrap_angle(350f64.to_radians()) + 10f64.to_radians()).abs() < 1e-12);
        assert!((wrap_angle(-3.0 * TAU + 0.5) - 0.5).abs() < 1e-12);
    }
}
