//! Builds ROS 2's standard messages. ROS has its own axes: forward-left-up for a body, and
//! east-north-up for the world.

use std::f64::consts::FRAC_1_SQRT_2;

use nalgebra::{Quaternion, UnitQuaternion, Vector3};

use super::cdr::CdrWriter;
use crate::earth::Geodetic;
use crate::measurement::Gimbals;
use crate::time::{Monotonic, NANOS_PER_SECOND};

/// The name of the local level frame, as ROS's REP 105 has it.
pub const WORLD_FRAME: &str = "map";

pub const BODY_FRAME: &str = "base_link";

/// A first variance of −1 marks a quantity as absent; zeros mean that its variance is unknown.
const ABSENT: Vector3<f64> = Vector3::new(-1.0, 0.0, 0.0);

pub const NO_FIX: i8 = -1;

pub const UNAUGMENTED_FIX: i8 = 0;

pub const GROUND_AUGMENTED_FIX: i8 = 2;

pub fn imu(
    head: CdrWriter,
    orientation: Option<([f64; 4], Vector3<f64>)>,
    rate: &Vector3<f64>,
    force: Option<Vector3<f64>>,
) -> Vec<u8> {
    let (quaternion, variance) = orientation.unwrap_or(([0.0, 0.0, 0.0, 1.0], ABSENT));
    let (force, force_variance) =
        force.map_or((Vector3::zeros(), ABSENT), |force| (force, Vector3::zeros()));
    let message = head.floats(&quaternion).floats(&diagonal(variance.into()));
    message
        .floats(&flu(rate))
        .floats(&[0.0; 9])
        .floats(&flu(&force))
        .floats(&diagonal(force_variance.into()))
        .finish()
}

pub fn nav_sat_fix(
    head: CdrWriter,
    status: i8,
    position: &Geodetic,
    sd_ned: &Vector3<f64>,
) -> Vec<u8> {
    const SERVICE_GPS: u16 = 1;
    const DIAGONAL_KNOWN: u8 = 2;
    head.number(status.to_le_bytes())
        .number(SERVICE_GPS.to_le_bytes())
        .floats(&[position.latitude.to_degrees(), position.longitude.to_degrees(), position.height])
        .floats(&diagonal(enu(sd_ned).map(|sd| sd * sd)))
        .number([if sd_ned.x > 0.0 { DIAGONAL_KNOWN } else { 0 }])
        .finish()
}

/// A `JointState` of the gimbals. A command to stop has no angles.
pub fn joints(time: Monotonic, angles: Option<Gimbals>) -> Vec<u8> {
    let named = header(time, BODY_FRAME).length(2).text("inner").text("outer");
    let placed = match angles {
        Some(Gimbals { inner, outer }) => named.length(2).floats(&[inner, outer]),
        None => named.length(0),
    };
    placed.length(0).length(0).finish()
}

pub fn header(time: Monotonic, frame: &str) -> CdrWriter {
    stamp(CdrWriter::new(), time.0).text(frame)
}

pub fn stamp(writer: CdrWriter, nanos: i64) -> CdrWriter {
    let (whole, part) = (nanos.div_euclid(NANOS_PER_SECOND), nanos.rem_euclid(NANOS_PER_SECOND));
    writer.number((whole as i32).to_le_bytes()).number((part as u32).to_le_bytes())
}

fn diagonal([x, y, z]: [f64; 3]) -> [f64; 9] {
    [x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, z]
}

pub fn flu(frd: &Vector3<f64>) -> [f64; 3] {
    [frd.x, -frd.y, -frd.z]
}

pub fn enu(ned: &Vector3<f64>) -> [f64; 3] {
    [ned.y, ned.x, -ned.z]
}

/// The rotation from ROS's body axes to its world axes, as the quaternion x, y, z, w.
pub fn flu_to_enu(body_to_ned: &UnitQuaternion<f64>) -> [f64; 4] {
    let ned_to_enu = Quaternion::new(0.0, FRAC_1_SQRT_2, FRAC_1_SQRT_2, 0.0);
    let flu_to_frd = Quaternion::new(0.0, -1.0, 0.0, 0.0);
    (ned_to_enu * body_to_ned.quaternion() * flu_to_frd).coords.into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::from_euler_zyx;

    #[test]
    fn a_vector_reaches_the_same_place_through_either_convention() {
        let body_to_ned = from_euler_zyx(&Vector3::new(0.4, -0.7, 2.1));
        let in_body = Vector3::new(1.0, 2.0, 3.0);
        let rotation = UnitQuaternion::from_quaternion(Quaternion::from(flu_to_enu(&body_to_ned)));
        let through_ros = rotation * Vector3::from(flu(&in_body));
        assert!((through_ros - Vector3::from(enu(&(body_to_ned * in_body)))).norm() < 1e-12);
    }
}
