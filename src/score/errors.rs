//! A solution's errors against the truth at one instant.

use nalgebra::Vector3;

use super::pose::Pose;
use crate::earth::{euler_zyx, wrap_angle};
use crate::time::Monotonic;

/// Each axis's JSON member, name and unit.
pub(super) const QUANTITIES: [(&str, &str, &str); 9] = [
    ("north_m", "north", "m"),
    ("east_m", "east", "m"),
    ("down_m", "down", "m"),
    ("vn", "velocity north", "m/s"),
    ("ve", "velocity east", "m/s"),
    ("vd", "velocity down", "m/s"),
    ("roll_deg", "roll", "deg"),
    ("pitch_deg", "pitch", "deg"),
    ("yaw_deg", "yaw", "deg"),
];

/// The solution minus the truth, with the solution's sigma, for each of `QUANTITIES` that both
/// have.
#[derive(Clone, Copy, Debug)]
pub struct Errors {
    pub time: Monotonic,
    pub axes: [Option<(f64, Option<f64>)>; 9],
    pub attitude_deg: Option<f64>,
}

impl Errors {
    pub(super) fn between(solution: &Pose, truth: &Pose) -> Self {
        let headings = solution.heading_known && truth.heading_known;
        let attitudes = solution.body_to_ned.zip(truth.body_to_ned);
        let degrees = |angles: Vector3<f64>| angles.map(f64::to_degrees);
        let triples = [
            solution
                .position
                .zip(truth.position)
                .map(|(it, truth)| (it.value.ned_from(&truth.value), it.sd)),
            solution
                .velocity_ned
                .zip(truth.velocity_ned)
                .map(|(it, truth)| (it.value - truth.value, it.sd)),
            attitudes.map(|(it, truth)| {
                let error = (euler_zyx(&it.value) - euler_zyx(&truth.value)).map(wrap_angle);
                (degrees(error), it.sd.map(degrees))
            }),
        ];
        let tilts = solution.tilt_known && truth.tilt_known;
        // For position, velocity and attitude: whether the first two axes are known, and whether
        // the third is.
        let known = [
            [true, solution.has_height && truth.has_height],
            [true, solution.has_climb && truth.has_climb],
            [tilts, headings],
        ];
        let axis = |index: usize| {
            let (triple, axis) = (index / 3, index % 3);
            let (error, sd) = triples[triple].filter(|_| known[triple][axis / 2])?;
            Some((error[axis], sd.map(|sd| sd[axis])))
        };
        let attitude = attitudes
            .filter(|_| tilts && headings)
            .map(|(it, truth)| it.value.angle_to(&truth.value));
        Self {
            time: truth.time,
            axes: std::array::from_fn(axis),
            attitude_deg: attitude.map(f64::to_degrees),
        }
    }

    pub fn horizontal_m(&self) -> Option<f64> {
        Some(self.axes[0]?.0.hypot(self.axes[1]?.0))
    }

    pub fn horizontal_sd_m(&self) -> Option<f64> {
        Some(self.axes[0]?.1?.hypot(self.axes[1]?.1?))
    }
}
