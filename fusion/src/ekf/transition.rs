//! How the errors of position, velocity and attitude change over an increment, to first order.
//!
//! ```text
//! δṗ = δv
//! δv̇ = −[C f ×] φ − C (δb_a + δM_a f) − [2Ω ×] δv + gravity gradient · δp
//! φ̇  = −[(Ω + ρ) ×] φ − δρ(δv) − C (δb_g + δM_g ω)
//! ```
//!
//! φ is the attitude error, b a bias and M a matrix of scale errors and misalignments (Groves 2013,
//! chapter 14). The other symbols are those of `mechanization/strapdown.rs`.

use nalgebra::{Matrix3, SMatrix, Vector3};

use super::imu_errors::{by_accel_matrix, by_gyro_matrix};
use super::linearisation::Manoeuvre;
use super::state::{
    ACCEL_BIAS, ACCEL_MATRIX, ATTITUDE, DRIVING, GYRO_BIAS, GYRO_MATRIX, MOVING, POSITION,
    StateBlock, VELOCITY,
};
use crate::earth::LocalEarth;
use crate::mechanization::increment::Increment;
use crate::mechanization::strapdown::Kinematics;

/// The rows of Φ − I for position, velocity and attitude. Its other rows are zero.
pub type Change = SMatrix<f64, MOVING, DRIVING>;

/// The rotation from body to NED, averaged over an increment.
pub fn mean_body_to_ned(from: &Kinematics, increment: &Increment) -> Matrix3<f64> {
    let turn = increment.rotation.cross_matrix();
    from.body_to_ned.to_rotation_matrix() * (Matrix3::identity() + turn / 2.0 + turn * turn / 6.0)
}

/// Adds the change over one increment. The derivatives are taken at the manoeuvre and not at the
/// readings: see `linearisation`.
pub fn accumulate(
    change: &mut Change,
    from: &Kinematics,
    corrected: &Increment,
    manoeuvre: &Manoeuvre,
    earth: &LocalEarth,
) {
    let to_ned = mean_body_to_ned(from, corrected);
    let by_bias = to_ned * -corrected.dt;
    let force_ned = manoeuvre.acceleration_ned - Vector3::z() * earth.gravity;
    let [rate, force] = [manoeuvre.rate_ned, force_ned].map(|it| to_ned.tr_mul(&it));
    add_motion(change, from, &(force_ned * corrected.dt), earth, corrected.dt);
    add(change, VELOCITY, ACCEL_BIAS, by_bias);
    add(change, VELOCITY, ACCEL_MATRIX, by_bias * by_accel_matrix(&force));
    add(change, ATTITUDE, GYRO_BIAS, by_bias);
    add(change, ATTITUDE, GYRO_MATRIX, by_bias * by_gyro_matrix(&rate));
}

/// Adds how position, velocity and attitude drive one another, in any filter that begins with them.
/// `felt_ned` is the integral of specific force over `dt`.
pub fn add_motion<const R: usize, const C: usize>(
    change: &mut SMatrix<f64, R, C>,
    from: &Kinematics,
    felt_ned: &Vector3<f64>,
    earth: &LocalEarth,
    dt: f64,
) {
    let frame_rate = earth.rate_ned + earth.transport_rate_ned(&from.velocity_ned);
    let transport_by_velocity = Matrix3::from_columns(
        &[Vector3::x(), Vector3::y(), Vector3::z()].map(|axis| earth.transport_rate_ned(&axis)),
    );
    add(change, POSITION, VELOCITY, Matrix3::identity() * dt);
    add(change, VELOCITY.vertical(), POSITION.vertical(), [earth.gravity_gradient() * dt].into());
    add(change, VELOCITY, VELOCITY, earth.rate_ned.cross_matrix() * (-2.0 * dt));
    add(change, VELOCITY, ATTITUDE, -felt_ned.cross_matrix());
    add(change, ATTITUDE, VELOCITY, transport_by_velocity * -dt);
    add(change, ATTITUDE, ATTITUDE, frame_rate.cross_matrix() * -dt);
}

/// Adds the derivative of one block by another to Φ − I.
pub fn add<const R: usize, const C: usize, const ROWS: usize, const COLUMNS: usize>(
    change: &mut SMatrix<f64, R, C>,
    of: StateBlock<ROWS>,
    by: StateBlock<COLUMNS>,
    derivative: SMatrix<f64, ROWS, COLUMNS>,
) {
    let mut part = change.fixed_view_mut::<ROWS, COLUMNS>(of.start, by.start);
    part += derivative;
}
