//! A boat's speed through the water.
//!
//! ```text
//! z₁ = (1 + scale) · ahead · (v − current)        z₂ = abeam · (v − current) = 0
//! ```
//!
//! Ahead and abeam are level, and turn with the hull. The hull's axis starts from the course, and is
//! then estimated. Only a turn can tell that axis and the scale from the current.

use nalgebra::{Matrix2, UnitQuaternion, Vector2, Vector3};

use super::car::SCALE;
use super::tuning::{CURRENT_SD, SCALE_SD};
use crate::ekf::aid_states::AidState;
use crate::ekf::filter::Filter;
use crate::ekf::observation::Observation;
use crate::ekf::retrodiction::PastState;
use crate::ekf::state::{HEADING, VELOCITY};
use crate::tuning::LINEAR_ANGLE;

/// The water's velocity, in m/s north and east.
pub const CURRENT: AidState<2> = AidState::new("current").depending_on_heading();
/// The rotation from the hull's axes to the IMU's. Only its yaw is estimated.
pub const HULL: AidState<2> = AidState::pitch_and_yaw("hull_mounting").depending_on_heading();

/// Starts the states, with the bow pointing along the present course.
pub fn start(filter: &mut Filter) {
    let (kalman, state) = (&mut filter.kalman, &filter.kinematics);
    let course = Vector3::z() * state.velocity_ned.y.atan2(state.velocity_ned.x);
    kalman.remove(CURRENT);
    kalman.remove(SCALE);
    kalman.remove(HULL);
    kalman.set_rotation(HULL, state.body_to_ned.inverse() * UnitQuaternion::new(course));
    kalman.reset(HULL.part::<1>(1), 3.0 * LINEAR_ANGLE);
    kalman.reset(CURRENT, CURRENT_SD);
    kalman.reset(SCALE, SCALE_SD);
}

/// The derivatives are taken at `usual_speed`, a mean over several waves. Otherwise the surge of
/// each wave, which the log does not feel, would seem to reveal the scale and the hull's axis.
pub fn observe(
    filter: &Filter,
    hull_to_body: &UnitQuaternion<f64>,
    past: &PastState,
    (speed, usual_speed): (f64, f64),
    variance: Vector2<f64>,
) -> Observation<2> {
    let bow = past.kinematics.body_to_ned * hull_to_body * Vector3::x();
    let (sin, cos) = bow.y.atan2(bow.x).sin_cos();
    let gain = 1.0 + filter.kalman.estimate(SCALE).x;
    let by_velocity = Matrix2::new(gain * cos, gain * sin, -sin, cos);
    let through_water = past.kinematics.velocity_ned.xy() - filter.kalman.estimate(CURRENT);

    let mut observation =
        Observation::new(Vector2::x() * speed - by_velocity * through_water, variance);
    let by_turn = Vector2::y() * (-usual_speed / gain);
    observation.depends_on(VELOCITY.horizontal(), &by_velocity);
    observation.depends_on(CURRENT, &-by_velocity);
    observation.depends_on(SCALE, &(Vector2::x() * (usual_speed / gain)));
    observation.depends_on(HEADING, &by_turn);
    observation.depends_on(HULL.part::<1>(1), &by_turn);
    past.refer_to_present(&mut observation);
    observation
}
