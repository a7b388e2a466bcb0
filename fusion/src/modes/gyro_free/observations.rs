//! The measurement models for a fix's attitude, velocity and position (Son et al. 2022, eq. 27 and
//! 28), extended with a lever arm and a latency.

use nalgebra::{Matrix3, SMatrix, Vector3};

use super::Settings;
use super::dynamics::{LATENCY, MOVING, RATE, STATES};
use super::history::PastState;
use crate::aids::gnss::attitude::{MAX_PITCH, angle_sd};
use crate::aids::gnss::fix_monitor::Measured;
use crate::earth::{euler_by_rotation, euler_zyx, from_euler_zyx, wrap_angle};
use crate::ekf::state::{ATTITUDE, POSITION, VELOCITY};
use crate::measurement::GnssFix;

type Jacobian = SMatrix<f64, 3, STATES>;

/// One of the three measurements that a fix may hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FixPart {
    Attitude,
    Velocity,
    Position,
}

impl FixPart {
    /// Compares this part of the fix with the estimate at the fix's time. Returns the innovation,
    /// and its Jacobian by the present error state.
    pub fn observe(
        self,
        fix: &GnssFix,
        past: &PastState,
        settings: &Settings,
    ) -> (Measured, Jacobian) {
        let (state, lever) = (&past.nominal.kinematics, &settings.lever);
        let mut jacobian = Jacobian::zeros();
        let measured = match self {
            Self::Position => {
                let lever_ned = state.body_to_ned * lever;
                POSITION.set(&mut jacobian, &Matrix3::identity());
                ATTITUDE.set(&mut jacobian, &-lever_ned.cross_matrix());
                Measured::position(fix, &(fix.position.ned_from(&state.position) - lever_ned))
            }
            Self::Velocity => {
                let to_ned = state.body_to_ned.to_rotation_matrix();
                let lever_velocity_ned = to_ned * past.nominal.rate.cross(lever);
                VELOCITY.set(&mut jacobian, &Matrix3::identity());
                ATTITUDE.set(&mut jacobian, &-lever_velocity_ned.cross_matrix());
                RATE.set(&mut jacobian, &-(to_ned * lever.cross_matrix()));
                Measured::velocity(fix, &(state.velocity_ned + lever_velocity_ned))
            }
            Self::Attitude => {
                let (measured, by_rotation) = attitude(fix, past, settings);
                ATTITUDE.set(&mut jacobian, &by_rotation);
                measured
            }
        };
        let by_latency = -(jacobian.fixed_columns::<12>(MOVING.start) * past.derivative);
        LATENCY.set(&mut jacobian, &by_latency);
        (measured, past.by_present_errors(&jacobian))
    }
}

/// The attitude's innovation, and its Jacobian by the attitude error. Near a pitch of 90° Euler
/// angles are singular, so a rotation vector is compared instead, which needs all three angles.
fn attitude(fix: &GnssFix, past: &PastState, settings: &Settings) -> (Measured, Matrix3<f64>) {
    let predicted = past.nominal.kinematics.body_to_ned * settings.antennas_to_body;
    let (euler, sd) = (euler_zyx(&predicted), angle_sd(fix));
    let angles = fix.euler.map(|it| it.map(|it| it.angle));
    if euler.y.abs() < MAX_PITCH {
        let innovation = std::array::from_fn(|axis| Some(wrap_angle(angles[axis]? - euler[axis])));
        return (Measured { innovation, sd }, euler_by_rotation(&predicted));
    }
    let innovation = match angles {
        [Some(roll), Some(pitch), Some(yaw)] => {
            let turn = from_euler_zyx(&Vector3::new(roll, pitch, yaw)) * predicted.inverse();
            <[f64; 3]>::from(turn.scaled_axis()).map(Some)
        }
        _ => [None; 3],
    };
    (Measured { innovation, sd: Vector3::repeat(sd.max() * 1.5) }, Matrix3::identity())
}
