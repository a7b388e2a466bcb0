//! The non-holonomic constraint: a car moves along its own forward axis.
//!
//! ```text
//! z = the right and down components of Rᵀ Cᵀ v, less the slip = 0
//! ```
//!
//! R turns the car's axes to the IMU's. It starts from the first velocity, and is then estimated.
//! So are five terms of the slip: where the IMU sits as the car yaws, rolls and pitches, how far the
//! tyres give in a bend, and how far the body squats under acceleration.

use std::f64::consts::PI;

use nalgebra::{Matrix2, Matrix2x3, Matrix3, SMatrix, UnitQuaternion, Vector2, Vector3, matrix};
use serde::{Deserialize, Serialize};

use super::tuning::{AXLE_LEVER_SD, COMPLIANCE_SD, MAX_ROCKING, MOUNTING_SD};
use crate::earth::euler_zyx;
use crate::ekf::aid_states::AidState;
use crate::ekf::filter::Filter;
use crate::ekf::observation::Observation;
use crate::ekf::state::{ATTITUDE, VELOCITY};
use crate::ekf::tuning::DEAD_BAND_SECONDS;
use crate::mechanization::increment::ImuReading;
use crate::output::solution::Mounting;
use crate::tuning::LEAST_SPEED;

/// The rotation from the car's axes to the IMU's.
pub const MOUNTING: AidState<2> = AidState::pitch_and_yaw("car_mounting").depending_on_heading();
/// The slip per rate of yaw, roll and pitch, in metres. Then the slip angle per sideways and per
/// forward acceleration, in rad per m/s².
pub const SLIP: AidState<5> = AidState::new("car_slip").depending_on_heading();

/// How the velocity across the car, right and down, depends on the filter's errors.
struct CrossVelocity {
    by_velocity: Matrix2x3<f64>,
    by_attitude: Matrix2x3<f64>,
    by_mounting: Matrix2<f64>,
}

impl CrossVelocity {
    fn at(vehicle_to_ned: &UnitQuaternion<f64>, velocity_ned: &Vector3<f64>) -> Self {
        let ned_to_vehicle = vehicle_to_ned.inverse().to_rotation_matrix();
        let (across, speed) =
            (ned_to_vehicle.matrix().fixed_rows::<2>(1), (ned_to_vehicle * velocity_ned).x);
        Self {
            by_velocity: across.into(),
            by_attitude: across * velocity_ned.cross_matrix(),
            by_mounting: Matrix2::new(0.0, -speed, speed, 0.0),
        }
    }

    fn observation(&self, innovation: Vector2<f64>, variance: Vector2<f64>) -> Observation<2> {
        let mut observation = Observation::new(innovation, variance);
        observation.depends_on(VELOCITY, &self.by_velocity);
        observation.depends_on(ATTITUDE, &self.by_attitude);
        observation.depends_on(MOUNTING, &self.by_mounting);
        observation
    }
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
    // The sideways acceleration is taken from the yaw rate, which vibrates less than the accelerometer.
    let by_slip: SMatrix<f64, 2, 5> = matrix![
        rate.z, rate.x, 0.0, velocity.x * velocity.x * rate.z, 0.0;
        0.0, 0.0, rate.y, 0.0, velocity.x * force.x
    ];
    let innovation = by_slip * filter.kalman.estimate(SLIP) - velocity.yz();
    let mut observation =
        CrossVelocity::at(&vehicle_to_ned, &state.velocity_ned).observation(innovation, variance);
    observation.depends_on(SLIP, &-by_slip);
    observation
}

/// What the constraint remembers about one filter.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CarMemory {
    /// The metres driven along the estimated forward axis. Cars mostly drive forwards, so a negative
    /// sum shows that the axis was found while reversing.
    pub odometer: f64,
    /// The mounting at the filter's linearisation point.
    pub linearised_mounting: Option<UnitQuaternion<f64>>,
    /// The car's recent pitch and yaw, in radians, as far as they may be rocking and no bend.
    rocking: Vector2<f64>,
}

impl CarMemory {
    /// The IMU's attitude in the car, once the car has been driven.
    pub fn mounting(&self, filter: &Filter) -> Option<Mounting> {
        let half_turns = f64::from(self.odometer < 0.0);
        let to_forward = UnitQuaternion::from_scaled_axis(Vector3::z() * (half_turns * PI));
        Some(Mounting {
            euler: euler_zyx(&(filter.kalman.rotation(MOUNTING)? * to_forward).inverse()),
            sd: filter.kalman.variance(MOUNTING).max().sqrt(),
        })
    }

    pub fn forget_mounting(&mut self, filter: &mut Filter) {
        (self.odometer, self.linearised_mounting) = (0.0, None);
        filter.kalman.remove(MOUNTING);
        filter.kalman.remove(SLIP);
    }

    /// Starts the mounting from the car's forward direction in the IMU's axes. The car is taken to
    /// have no roll.
    pub fn start_mounting(&mut self, filter: &mut Filter, forward: &Vector3<f64>, sd: f64) {
        self.forget_mounting(filter);
        let right = (filter.kinematics.body_to_ned.inverse() * Vector3::z()).cross(forward);
        let axes = [*forward, right, forward.cross(&right)].map(|axis| axis.normalize());
        filter.kalman.set_rotation(MOUNTING, UnitQuaternion::from_basis_unchecked(&axes));
        filter.kalman.reset(MOUNTING, sd);
        filter.kalman.reset(SLIP.part::<3>(0), AXLE_LEVER_SD);
        filter.kalman.reset(SLIP.part::<2>(3), COMPLIANCE_SD);
    }

    /// Starts the mounting from the velocity, if its direction in the IMU's axes is known. Just
    /// after pulling away it is, even though north is not.
    pub fn find_mounting(&mut self, filter: &mut Filter) {
        let velocity = filter.kinematics.velocity_ned;
        let speed = velocity.xy().norm();
        if speed > LEAST_SPEED {
            let course =
                UnitQuaternion::from_scaled_axis(Vector3::z() * velocity.y.atan2(velocity.x));
            let across = CrossVelocity::at(&course, &velocity)
                .observation(Vector2::zeros(), Vector2::zeros());
            let sideways_sd = filter.kalman.prediction_variance(&across).x.sqrt();
            if sideways_sd < speed * MOUNTING_SD / 2.0 {
                let forward = filter.kinematics.body_to_ned.inverse() * velocity;
                self.start_mounting(filter, &forward, MOUNTING_SD);
            }
        }
    }

    /// Keeps the constraint from seeming to reveal the speed, which only fixes or a real bend can.
    /// Where the estimate has moved without a manoeuvre, the velocity's error is moved with it, so
    /// that the constraint still sees the same errors. `ekf/linearisation.rs` explains the idea.
    pub fn relinearise(&mut self, filter: &mut Filter, velocity_is_measured: bool, dt: f64) {
        let mounting = filter.kalman.rotation(MOUNTING);
        let mountings = std::mem::replace(&mut self.linearised_mounting, mounting).zip(mounting);
        let Some((old_mounting, mounting)) = mountings.filter(|_| !velocity_is_measured) else {
            return;
        };
        let (then, now) = (&filter.linearisation, &filter.kinematics);
        let rate_variance = then.rate_error.variance.max();
        let old = CrossVelocity::at(&(then.body_to_ned * old_mounting), &then.velocity_ned);
        let new = CrossVelocity::at(&(now.body_to_ned * mounting), &now.velocity_ned);
        let to_ned = new.by_velocity.transpose();
        let mut change = Observation::new(Vector3::zeros(), Vector3::zeros());
        change.depends_on(VELOCITY, &(to_ned * (old.by_velocity - new.by_velocity)));
        change.depends_on(ATTITUDE, &(to_ned * (old.by_attitude - new.by_attitude)));
        change.depends_on(MOUNTING, &(to_ned * (old.by_mounting - new.by_mounting)));
        filter.kalman.propagate_by(VELOCITY, &change);
        filter.relinearise(true);
        // A bend that is too gentle to count as a manoeuvre still turns the speed's error sideways.
        let variance =
            filter.kalman.variance(VELOCITY).sum() * rate_variance * DEAD_BAND_SECONDS * dt;
        filter.kalman.add_noise(VELOCITY, &(new.by_velocity.tr_mul(&new.by_velocity) * variance));
    }

    /// A body that rocks on its springs does not turn the velocity, as one in a bend does. If rocking
    /// were taken for bends, the only speed that fitted would be zero. So for turns within
    /// `MAX_ROCKING`, the speed's error turns with the body, where the constraint cannot see it.
    pub fn follow_rocking(&mut self, filter: &mut Filter, dt: f64) {
        let Some(vehicle_to_body) = filter.kalman.rotation(MOUNTING) else { return };
        let vehicle_to_ned = filter.kinematics.body_to_ned * vehicle_to_body;
        let (before, turn_ned) = (self.rocking, filter.linearisation.manoeuvre.rate_ned * dt);
        let turned = before + (vehicle_to_ned.inverse() * turn_ned).yz();
        self.rocking = turned.map(|it| it.clamp(-MAX_ROCKING, MAX_ROCKING));
        let rocked_ned = vehicle_to_ned * (self.rocking - before).insert_row(0, 0.0);
        let forward = vehicle_to_ned * Vector3::x();
        let change = rocked_ned.cross(&forward) * forward.transpose();
        filter.kalman.transform(VELOCITY, &(Matrix3::identity() + change));
    }
}
