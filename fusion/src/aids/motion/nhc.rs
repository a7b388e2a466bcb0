//! The non-holonomic constraint: a car moves along its own forward axis.
//! z = (Rᵀ Cᵀ v) right and down − slip = 0.
//!
//! R, from the car's axes to the IMU's, starts from the first velocity and is then estimated. So
//! are the slip's five terms: where the IMU sits as the car yaws, rolls and pitches, how the tyres
//! give in a bend, and how the body squats under acceleration.

use nalgebra::{Matrix2, Matrix3, SMatrix, UnitQuaternion, Vector2, Vector3, matrix};
use serde::{Deserialize, Serialize};

use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::filter::Filter;
use crate::ekf::linearisation::NOISE_SECONDS;
use crate::ekf::observation::Observation;
use crate::ekf::state::{
    ATTITUDE, Jacobian, MOUNTING, SLIP, SLIP_COMPLIANCE, SLIP_LEVER, STATES, StateBlock, VELOCITY,
};
use crate::mechanization::downsampler::FilterStep;
use crate::mechanization::increment::ImuReading;
use crate::time::Monotonic;
use crate::tuning::{LEAST_SPEED, MANOEUVRE_SECONDS, MEMORY_SECONDS, PATIENCE_SECONDS};

/// The mounting starts with this sigma, from a velocity whose direction is known to half of it.
pub const MOUNTING_SD: f64 = 0.3;
/// In rad/√s, as the load shifts.
const MOUNTING_WALK: f64 = 1e-4;
/// In metres, and in radians per m/s².
const LEVER_SD: f64 = 1.0;
const COMPLIANCE_SD: f64 = 0.005;
/// The least slip that is left over, in m/s, and the most that a car shows.
const LEAST_SLIP_SD: f64 = 0.03;
const MAX_SLIP_SD: f64 = 0.7;
/// How far a body pitches or yaws on its springs, in radians.
const MAX_ROCKING: f64 = 0.02;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct NoSlip {
    /// Measured while there are fixes.
    mean_square_slip: Vector2<f64>,
}

/// How the velocity across the car depends on the errors of velocity, attitude and mounting.
fn across(vehicle_to_ned: &UnitQuaternion<f64>, velocity_ned: &Vector3<f64>) -> Jacobian<2> {
    let ned_to_vehicle = vehicle_to_ned.inverse().to_rotation_matrix();
    let (across, speed) =
        (ned_to_vehicle.matrix().fixed_rows::<2>(1), (ned_to_vehicle * velocity_ned).x);
    let mut jacobian = Jacobian::zeros();
    VELOCITY.set(&mut jacobian, &across.into());
    ATTITUDE.set(&mut jacobian, &(across * velocity_ned.cross_matrix()));
    MOUNTING.set(&mut jacobian, &Matrix2::new(0.0, -speed, speed, 0.0));
    jacobian
}

/// `mean` holds the corrected readings of the latest step.
pub fn observe(
    filter: &Filter,
    vehicle_to_body: &UnitQuaternion<f64>,
    mean: &ImuReading,
    variance: Vector2<f64>,
) -> Observation<2> {
    let state = &filter.kinematics;
    let vehicle_to_ned = state.body_to_ned * vehicle_to_body;
    let velocity = vehicle_to_ned.inverse() * state.velocity_ned;
    let [rate, force] = [mean.gyro, mean.accel].map(|it| vehicle_to_body.inverse() * it);
    // The bend's force comes from the rate, which vibrates less than the accelerometer.
    let by_slip: SMatrix<f64, 2, 5> = matrix![
        rate.z, rate.x, 0.0, velocity.x * velocity.x * rate.z, 0.0;
        0.0, 0.0, rate.y, 0.0, velocity.x * force.x
    ];
    let mut jacobian = across(&vehicle_to_ned, &state.velocity_ned);
    SLIP.set(&mut jacobian, &-by_slip);
    Observation { innovation: by_slip * filter.aid_errors.slip - velocity.yz(), jacobian, variance }
}

pub fn forget_mounting(filter: &mut Filter) {
    (filter.aid_errors.vehicle_to_body, filter.aid_errors.slip) = Default::default();
    (filter.aid_errors.odometer, filter.linearisation.vehicle_to_body) = (0.0, None);
    filter.kalman.reset(MOUNTING, 0.0);
    filter.kalman.reset(SLIP, 0.0);
}

/// Starts the mounting from the car's forward axis in the IMU's axes.
pub fn start_mounting(filter: &mut Filter, forward: &Vector3<f64>, sd: f64) {
    forget_mounting(filter);
    let right = (filter.kinematics.body_to_ned.inverse() * Vector3::z()).cross(forward);
    let axes = [*forward, right, forward.cross(&right)].map(|axis| axis.normalize());
    filter.aid_errors.vehicle_to_body = Some(UnitQuaternion::from_basis_unchecked(&axes));
    filter.kalman.reset(MOUNTING, sd);
    filter.kalman.reset(SLIP_LEVER, LEVER_SD);
    filter.kalman.reset(SLIP_COMPLIANCE, COMPLIANCE_SD);
}

/// On pulling away, the IMU knows the velocity in its own axes even if it does not know north.
fn find_mounting(filter: &mut Filter) {
    let velocity = filter.kinematics.velocity_ned;
    let speed = velocity.xy().norm();
    if speed > LEAST_SPEED {
        let course = UnitQuaternion::from_scaled_axis(Vector3::z() * velocity.y.atan2(velocity.x));
        let sideways_sd = filter.kalman.variance_of(&across(&course, &velocity)).x.sqrt();
        if sideways_sd < speed * MOUNTING_SD / 2.0 {
            let forward = filter.kinematics.body_to_ned.inverse() * velocity;
            start_mounting(filter, &forward, MOUNTING_SD);
        }
    }
}

/// Has the filter predict a step, in such a way that the constraint learns no speed from it unless
/// it holds a bend. Corrections are followed before the step, and the gyros' noise after it.
pub fn predict(filter: &mut Filter, step: &FilterStep, is_measured: bool) {
    relinearise(filter, is_measured, step.raw.dt);
    let turn_ned = filter.predict(step).rate_ned * step.raw.dt;
    follow_rocking(filter, is_measured, &turn_ned);
    relinearise(filter, is_measured, 0.0);
}

/// Unless the velocity `is_measured`, only a real bend shows the speed. So where the estimate has
/// moved without a manoeuvre, the velocity's error moves with it, in such a way that the constraint
/// still sees the same errors: see `linearisation`.
fn relinearise(filter: &mut Filter, is_measured: bool, dt: f64) {
    let (then, now) = (filter.linearisation, &filter.kinematics);
    filter.linearisation.vehicle_to_body = filter.aid_errors.vehicle_to_body;
    let mountings = then.vehicle_to_body.zip(filter.aid_errors.vehicle_to_body);
    let Some((old_mounting, mounting)) = mountings.filter(|_| !is_measured) else { return };
    let old = across(&(then.body_to_ned * old_mounting), &then.velocity_ned);
    let new = across(&(now.body_to_ned * mounting), &now.velocity_ned);
    let change = new.fixed_columns::<3>(VELOCITY.start).transpose() * (old - new);
    filter.kalman.propagate(VELOCITY, StateBlock::<STATES> { start: 0 }, &change);
    filter.relinearise(true);
    // A bend that is too gentle to count still turns the error of the speed across the car.
    let speed_variance = filter.kalman.variance(VELOCITY).sum();
    let variance = speed_variance * then.rate.variance.max() * NOISE_SECONDS * dt;
    let across = new.fixed_columns::<3>(VELOCITY.start);
    filter.kalman.add_noise(VELOCITY, &(across.tr_mul(&across) * variance));
}

/// A body that rocks on its springs does not take the velocity with it, as one in a bend does. If
/// rocking passed for bends, the only speed that fitted would be zero. So for turns within
/// `MAX_ROCKING`, the error of the speed turns with the body, where the constraint cannot see it.
fn follow_rocking(filter: &mut Filter, is_measured: bool, turn_ned: &Vector3<f64>) {
    let mounting = filter.aid_errors.vehicle_to_body.filter(|_| !is_measured);
    let Some(vehicle_to_body) = mounting else { return };
    let vehicle_to_ned = filter.kinematics.body_to_ned * vehicle_to_body;
    let before = filter.aid_errors.rocking;
    let turned = before + (vehicle_to_ned.inverse() * turn_ned).yz();
    filter.aid_errors.rocking = turned.map(|it| it.clamp(-MAX_ROCKING, MAX_ROCKING));
    let rocked_ned = vehicle_to_ned * (filter.aid_errors.rocking - before).insert_row(0, 0.0);
    let forward = vehicle_to_ned * Vector3::x();
    let change = rocked_ned.cross(&forward) * forward.transpose();
    filter.kalman.transform(VELOCITY, &(Matrix3::identity() + change));
}

impl NoSlip {
    /// The observation stands for `seconds`. Returns the slip, if the mounting is known.
    pub fn fuse(
        &self,
        filter: &mut Filter,
        log: &mut AidLog,
        now: Monotonic,
        (mean, seconds): (&ImuReading, f64),
        has_fixes: bool,
    ) -> Option<Vector2<f64>> {
        let stuck = log.seconds_rejected(AidSource::NoSlip).is_some_and(|it| it > PATIENCE_SECONDS);
        if has_fixes && (stuck || filter.aid_errors.vehicle_to_body.is_none()) {
            forget_mounting(filter);
            log.forgive(AidSource::NoSlip);
            find_mounting(filter);
        }
        let vehicle_to_body = filter.aid_errors.vehicle_to_body?;
        let forward_ned = filter.kinematics.body_to_ned * vehicle_to_body * Vector3::x();
        filter.aid_errors.odometer += forward_ned.dot(&filter.kinematics.velocity_ned) * seconds;
        filter.kalman.inflate(MOUNTING, MOUNTING_WALK.powi(2) * seconds);
        let mean_square = self.mean_square_slip.add_scalar(LEAST_SLIP_SD.powi(2));
        let variance = mean_square * (MANOEUVRE_SECONDS / seconds).max(1.0);
        let observation = observe(filter, &vehicle_to_body, mean, variance);
        let fared = log.fuse(AidSource::NoSlip, filter, &observation, now);
        filter.correct();
        // What the filter's own errors explain is no slip.
        Some(observation.innovation.component_mul(&variance.component_div(&fared.variance.xy())))
    }

    pub fn learn(&mut self, slip: &Vector2<f64>, seconds: f64) {
        let excess = slip.component_mul(slip) - self.mean_square_slip;
        self.mean_square_slip += excess * (seconds / MEMORY_SECONDS);
    }

    pub fn slips_too_much(&self) -> bool {
        self.mean_square_slip.max() > MAX_SLIP_SD.powi(2)
    }
}
