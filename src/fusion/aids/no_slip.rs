//! A car moves along its own forward axis: z = (Rᵀ Cᵀ v) right and down − slip = 0.
//!
//! R, from the car's axes to the IMU's, starts from the first velocity and is then estimated. So
//! are the slip's five terms: where the IMU sits as the car yaws, rolls and pitches, how the tyres
//! give in a bend, and how the body squats under acceleration.

use nalgebra::{Matrix2, SMatrix, UnitQuaternion, Vector2, Vector3, matrix};
use serde::{Deserialize, Serialize};

use super::{Aid, AidLog, Observation};
use crate::fusion::filter::Filter;
use crate::fusion::increment::Inertial;
use crate::fusion::state::{
    ATTITUDE, Jacobian, MOUNTING, SLIP, SLIP_COMPLIANCE, SLIP_LEVER, VELOCITY,
};
use crate::time::Monotonic;

/// The forward axis is taken from a velocity of at least this, and of this many sigmas.
const LEAST_SPEED: f64 = 1.0;
const LEAST_SPEED_SIGMAS: f64 = 8.0;
const MOUNTING_SD: f64 = 0.3;
/// Per √s, as the load shifts.
const MOUNTING_WALK: f64 = 1e-4;
/// In metres, and in radians per m/s².
const LEVER_SD: f64 = 1.0;
const COMPLIANCE_SD: f64 = 0.005;
/// The least slip that is left over, in m/s, and how long it lasts.
const LEAST_SLIP_SD: f64 = 0.03;
const SLIP_SECONDS: f64 = 1.0;
/// How long the slip that is seen is averaged over, and the most that a car shows.
const LEARNING_SECONDS: f64 = 20.0;
const MAX_SLIP_SD: f64 = 0.7;
/// Rejected for this long in spite of fixes, the mounting is found afresh.
const PATIENCE_SECONDS: f64 = 5.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct NoSlip {
    /// Measured while there are fixes.
    mean_square_slip: Vector2<f64>,
}

/// `mean` holds the corrected readings of the latest step.
pub fn observe(
    filter: &Filter,
    vehicle_to_body: &UnitQuaternion<f64>,
    mean: &Inertial,
    variance: Vector2<f64>,
) -> Observation<2> {
    let state = &filter.kinematics;
    let ned_to_vehicle = (state.body_to_ned * vehicle_to_body).inverse().to_rotation_matrix();
    let velocity = ned_to_vehicle * state.velocity_ned;
    let [rate, force] = [mean.gyro, mean.accel].map(|it| vehicle_to_body.inverse() * it);
    // The bend's force comes from the rate, which vibrates less than the accelerometer.
    let by_slip: SMatrix<f64, 2, 5> = matrix![
        rate.z, rate.x, 0.0, velocity.x * velocity.x * rate.z, 0.0;
        0.0, 0.0, rate.y, 0.0, velocity.x * force.x
    ];
    let across = ned_to_vehicle.matrix().fixed_rows::<2>(1).into_owned();
    let mut jacobian = Jacobian::zeros();
    VELOCITY.set(&mut jacobian, &across);
    ATTITUDE.set(&mut jacobian, &(across * state.velocity_ned.cross_matrix()));
    MOUNTING.set(&mut jacobian, &Matrix2::new(0.0, -velocity.x, velocity.x, 0.0));
    SLIP.set(&mut jacobian, &-by_slip);
    Observation { innovation: by_slip * filter.aid_errors.slip - velocity.yz(), jacobian, variance }
}

pub fn forget_mounting(filter: &mut Filter) {
    (filter.aid_errors.vehicle_to_body, filter.aid_errors.slip) = Default::default();
    filter.aid_errors.odometer = 0.0;
    filter.kalman.reset(MOUNTING, 0.0);
    filter.kalman.reset(SLIP, 0.0);
}

fn find_mounting(filter: &mut Filter) {
    let ned_to_body = filter.kinematics.body_to_ned.inverse();
    let forward = ned_to_body * filter.kinematics.velocity_ned;
    let speed_sd = filter.kalman.variance(VELOCITY).max().sqrt();
    let right = (ned_to_body * Vector3::z()).cross(&forward);
    if right.norm() > LEAST_SPEED.max(LEAST_SPEED_SIGMAS * speed_sd) {
        let axes = [forward, right, forward.cross(&right)].map(|axis| axis.normalize());
        filter.aid_errors.vehicle_to_body = Some(UnitQuaternion::from_basis_unchecked(&axes));
        filter.kalman.reset(MOUNTING, MOUNTING_SD);
        filter.kalman.reset(SLIP_LEVER, LEVER_SD);
        filter.kalman.reset(SLIP_COMPLIANCE, COMPLIANCE_SD);
    }
}

impl NoSlip {
    /// The observation stands for `seconds`.
    pub fn fuse(
        &mut self,
        filter: &mut Filter,
        log: &mut AidLog,
        now: Monotonic,
        (mean, seconds): (&Inertial, f64),
        has_fixes: bool,
    ) {
        let stuck = log.seconds_rejected(Aid::NoSlip).is_some_and(|it| it > PATIENCE_SECONDS);
        if has_fixes && (stuck || filter.aid_errors.vehicle_to_body.is_none()) {
            forget_mounting(filter);
            log.forgive(Aid::NoSlip);
            find_mounting(filter);
        }
        let Some(vehicle_to_body) = filter.aid_errors.vehicle_to_body else { return };
        let forward_ned = filter.kinematics.body_to_ned * vehicle_to_body * Vector3::x();
        filter.aid_errors.odometer += forward_ned.dot(&filter.kinematics.velocity_ned) * seconds;
        filter.kalman.widen(MOUNTING, MOUNTING_WALK.powi(2) * seconds);
        let mean_square = self.mean_square_slip.add_scalar(LEAST_SLIP_SD.powi(2));
        let variance = mean_square * (SLIP_SECONDS / seconds).max(1.0);
        let observation = observe(filter, &vehicle_to_body, mean, variance);
        log.fuse(Aid::NoSlip, filter, &observation, now);
        filter.correct();
        if has_fixes {
            let square = observation.innovation.map(|slip| slip * slip);
            self.mean_square_slip +=
                (square - self.mean_square_slip) * (seconds / LEARNING_SECONDS);
        }
    }

    pub fn slips_too_much(&self) -> bool {
        self.mean_square_slip.max() > MAX_SLIP_SD.powi(2)
    }
}
