//! Euler angles in the ZYX order: yaw, then pitch, then roll. Vectors of them hold roll, pitch and
//! yaw, in radians.

use std::f64::consts::{PI, TAU};

use nalgebra::{Matrix3, UnitQuaternion, Vector3};

/// The same angle in [−π, π).
pub fn wrap_angle(angle: f64) -> f64 {
    if (-PI..PI).contains(&angle) { angle } else { (angle + PI).rem_euclid(TAU) - PI }
}

/// The roll, pitch and yaw of an attitude.
pub fn euler_zyx(body_to_ned: &UnitQuaternion<f64>) -> Vector3<f64> {
    let (roll, pitch, yaw) = body_to_ned.euler_angles();
    Vector3::new(roll, pitch, yaw)
}

/// The rotation from body to NED, given roll, pitch and yaw.
pub fn from_euler_zyx(euler: &Vector3<f64>) -> UnitQuaternion<f64> {
    UnitQuaternion::from_euler_angles(euler.x, euler.y, euler.z)
}

/// The Jacobian of roll, pitch and yaw with respect to a small rotation in NED. It converts the
/// filter's attitude error into errors of the Euler angles.
pub fn euler_by_rotation(body_to_ned: &UnitQuaternion<f64>) -> Matrix3<f64> {
    let nose = body_to_ned * Vector3::x();
    // When the nose points straight up or down, roll and yaw are undefined. The floor keeps their
    // derivatives finite.
    let cos_pitch = nose.xy().norm().max(1e-9);
    let ahead = nose.xy().try_normalize(0.0).map_or(Vector3::x(), |it| it.push(0.0));
    let roll = ahead / cos_pitch;
    Matrix3::from_columns(&[roll, Vector3::z().cross(&ahead), Vector3::z() - roll * nose.z])
        .transpose()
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
