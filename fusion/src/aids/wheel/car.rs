//! The speed of a car's wheels.
//!
//! ```text
//! z = (1 + scale) · |u(t − delay) + lever · yaw rate| + offset + rounding
//! ```
//!
//! u is the IMU's velocity along the car's forward axis, which the non-holonomic constraint finds.
//! The offset and the rounding are errors of a sensor that gives whole steps, such as km/h. Its
//! rounding does not average out while the reading stays the same, so that is a state too.

use nalgebra::{Matrix1, RowVector2, UnitQuaternion, Vector1, Vector3};

use super::tuning::{DELAY_SD, FORWARD_ODDS, OFFSET_SD, SCALE_SD, SIDE_LEVER_SD, SURE_ODDS};
use crate::aids::gnss::velocity::significant_acceleration;
use crate::ekf::aid_states::AidState;
use crate::ekf::filter::Filter;
use crate::ekf::observation::Observation;
use crate::ekf::retrodiction::PastState;
use crate::ekf::state::VELOCITY;
use crate::ekf::tuning::MAX_LATENCY;
use crate::tuning::{MANOEUVRE_SECONDS, MEMORY_SECONDS};

/// What the sensor reads too much, as a share of the speed. A speed log has this state too.
pub const SCALE: AidState<1> = AidState::bounded("wheel_scale", 0.5).depending_on_heading();
/// How many seconds later a reading is stamped than the IMU's sample of the same instant.
pub const DELAY: AidState<1> = AidState::bounded("wheel_delay", MAX_LATENCY).depending_on_heading();
/// How many metres the sensed wheel is to the left of the IMU.
pub const SIDE_LEVER: AidState<1> = AidState::new("wheel_lever").depending_on_heading();
/// The offset and the rounding, in m/s.
pub const STEP_ERRORS: AidState<2> = AidState::new("wheel_steps").depending_on_heading();

/// Starts the states, or moves them on by `seconds`. The readings come in steps of `step` m/s.
pub fn propagate(filter: &mut Filter, step: f64, reading_has_changed: bool, seconds: f64) {
    let kalman = &mut filter.kalman;
    if !kalman.uses(SCALE) {
        kalman.reset(SCALE, SCALE_SD);
        kalman.reset(DELAY, DELAY_SD);
        kalman.reset(SIDE_LEVER, SIDE_LEVER_SD);
        kalman.reset(STEP_ERRORS.part::<1>(0), OFFSET_SD);
        kalman.reset(STEP_ERRORS.part::<1>(1), step / 2.0);
    }
    let lasts = if reading_has_changed { MANOEUVRE_SECONDS } else { MEMORY_SECONDS };
    let (rounding, kept) = (STEP_ERRORS.part::<1>(1), (-seconds / lasts).exp());
    kalman.set_estimate(rounding, &(kalman.estimate(rounding) * kept));
    kalman.transform(rounding, &Matrix1::new(kept));
    kalman.inflate(rounding, step * step / 12.0 * (1.0 - kept * kept));
}

/// 1 if the car goes along its estimated forward axis, −1 if against it, and `None` while the IMU cannot
/// tell. A guess would be fused, and so confirm itself. `likelier` is the direction that is expected.
pub fn direction(
    filter: &Filter,
    vehicle_to_body: &UnitQuaternion<f64>,
    past: &PastState,
    (speed, variance): (f64, f64),
    likelier: f64,
) -> Option<f64> {
    let forward = past.kinematics.body_to_ned * vehicle_to_body * Vector3::x();
    let variance = variance + forward.dot(&(filter.kalman.covariance(VELOCITY) * forward));
    let by_imu = 2.0 * speed * forward.dot(&past.kinematics.velocity_ned) / variance;
    let log_odds = by_imu + likelier * FORWARD_ODDS.ln();
    (log_odds.abs() > SURE_ODDS.ln()).then_some(log_odds.signum())
}

/// `past` is the estimate at the reading's time less its delay. `speed` has no sign, and `direction`
/// is 1, −1, or 0 to observe that the car stands.
pub fn observe(
    filter: &Filter,
    vehicle_to_body: &UnitQuaternion<f64>,
    past: &PastState,
    (speed, variance): (f64, f64),
    direction: f64,
) -> Observation<1> {
    let (kalman, state) = (&filter.kalman, &past.kinematics);
    let vehicle_to_ned = state.body_to_ned * vehicle_to_body;
    let (forward, down) = (vehicle_to_ned * Vector3::x(), vehicle_to_ned * Vector3::z());
    let rate_ned = state.body_to_ned * past.rate;
    let along =
        forward.dot(&state.velocity_ned) + kalman.estimate(SIDE_LEVER).x * down.dot(&rate_ned);
    let gain = 1.0 + kalman.estimate(SCALE).x;

    let along_variance = forward.dot(&(kalman.covariance(VELOCITY) * forward));
    let acceleration = forward.dot(&past.acceleration_ned);
    let second_order = acceleration.powi(2) * kalman.variance(DELAY).x / 4.0
        + along_variance * kalman.variance(SCALE).x;

    let innovation = direction * (speed - kalman.estimate(STEP_ERRORS).sum()) - gain * along;
    let mut observation =
        Observation::new(Vector1::new(innovation), Vector1::new(variance + second_order));
    // An error of the attitude or the mounting changes u only by the slip, which is nearly zero.
    observation.depends_on(VELOCITY, &(forward.transpose() * gain));
    observation.depends_on(SCALE, &Matrix1::new(along * direction.abs()));
    let by_delay = -gain * forward.dot(&significant_acceleration(filter, past));
    observation.depends_on(DELAY, &Matrix1::new(by_delay));
    let yaw_rate = down.dot(&filter.linearisation.significant_rate(&rate_ned));
    observation.depends_on(SIDE_LEVER, &Matrix1::new(gain * yaw_rate));
    observation.depends_on(STEP_ERRORS, &RowVector2::repeat(direction));
    past.refer_to_present(&mut observation);
    observation
}
