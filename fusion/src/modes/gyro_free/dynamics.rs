//! The equations of motion and of the error state (Son et al. 2022, eq. 6 and 26).
//!
//! ```text
//! ω̇ = α        δω̇ = δα        φ̇ = C δω + …        δv̇ = C δf + …
//! δ(α, f) = −(motion by reading) δb − (motion by products) ∂q/∂ω δω
//! ```
//!
//! ω is the angular rate, α the angular acceleration, f the specific force, φ the attitude error,
//! b the biases, and q the six products of rates. `geometry` defines the two matrices.

use nalgebra::{SMatrix, SVector, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::geometry::{Geometry, ProjectedReading, products_by_rate};
use super::tuning::{STEP_RADIANS, STEP_SECONDS};
use crate::earth::LocalEarth;
use crate::ekf::state::{ATTITUDE, POSITION, StateBlock, VELOCITY};
use crate::ekf::transition::{add, add_motion, mean_body_to_ned};
use crate::mechanization::increment::{ImuReading, Increment};
use crate::mechanization::strapdown::{Kinematics, advance};

/// The angular rate in body axes. It is a state because no gyro measures it.
pub const RATE: StateBlock<3> = ATTITUDE.next();
/// The channels' biases, along the geometry's twelve directions.
pub const BIAS: StateBlock<12> = RATE.next();
/// The first six of `BIAS`, which affect the angular acceleration and the specific force.
pub const MOTION_BIAS: StateBlock<6> = RATE.next();
/// The last six of `BIAS`, which affect only the surplus readings.
pub const SURPLUS_BIAS: StateBlock<6> = MOTION_BIAS.next();
/// How much later a fix is stamped than the array's sample of the same instant.
pub const LATENCY: StateBlock<1> = BIAS.next();
pub const STATES: usize = LATENCY.end();
/// The states that change with time: position, velocity, attitude and rate.
pub const MOVING: StateBlock<12> = StateBlock { start: 0 };
/// The states that those depend on: themselves and `MOTION_BIAS`.
pub const DRIVING: StateBlock<18> = StateBlock { start: 0 };

/// The transition matrix minus the identity, for the rows `MOVING` and the columns `DRIVING`.
pub type Change = SMatrix<f64, 12, 18>;

/// The span between two readings. It leads back in time if `dt` is negative.
#[derive(Clone, Copy, Debug)]
pub struct Interval {
    pub from: ProjectedReading,
    pub to: ProjectedReading,
    /// The readings' second derivative, or zero if it is unknown.
    pub curvature: ProjectedReading,
    pub dt: f64,
}

impl Interval {
    /// An interval over which the readings change linearly.
    pub fn straight(from: ProjectedReading, to: ProjectedReading, dt: f64) -> Self {
        Self { from, to, curvature: ProjectedReading::zeros(), dt }
    }
}

/// The filter's estimate, to which the error state is a correction.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct NominalState {
    pub kinematics: Kinematics,
    /// The angular rate in body axes, in rad/s.
    pub rate: Vector3<f64>,
    pub bias: ProjectedReading,
    pub latency: f64,
}

/// The integral of the error dynamics matrix, F dt, over one filter step.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TransitionSum {
    sum: Change,
    pub seconds: f64,
    radians: f64,
}

impl TransitionSum {
    /// Whether the step is long enough for the covariance to be propagated.
    pub fn is_full(&self) -> bool {
        self.seconds >= STEP_SECONDS || self.radians >= STEP_RADIANS
    }

    /// The matrix exponential of the sum, minus the identity. It is taken to the third order,
    /// because that is the first in which a bias reaches the velocity through rate and attitude.
    pub fn change(&self) -> Change {
        let moving = self.sum.fixed_columns::<12>(0);
        let second = moving * self.sum / 2.0;
        self.sum + second + moving * second / 3.0
    }
}

impl NominalState {
    /// The angular acceleration and the specific force that a reading gives, in body axes.
    pub fn motion(&self, geometry: &Geometry, reading: &ProjectedReading) -> [Vector3<f64>; 2] {
        geometry.motion(&(reading - self.bias), &self.rate)
    }

    /// Integrates the state over an interval, and adds the error dynamics to `step`. Without an
    /// `earth`, only the rate is integrated.
    pub fn advance(
        &mut self,
        geometry: &Geometry,
        earth: Option<&LocalEarth>,
        interval: &Interval,
        step: &mut TransitionSum,
    ) {
        let (dt, last) = (interval.dt, interval.to - self.bias);
        let [angular_acceleration, force] = self.motion(geometry, &interval.from);
        let [end_angular_acceleration, end_force] =
            geometry.motion(&last, &(self.rate + angular_acceleration * dt));
        let start = ImuReading { gyro: self.rate, accel: force };
        let [angular_curvature, force_curvature] =
            geometry.motion(&interval.curvature, &Vector3::zeros());
        self.rate += ((angular_acceleration + end_angular_acceleration) / 2.0
            - angular_curvature * (dt * dt / 12.0))
            * dt;

        let by_rate =
            geometry.motion_by_products * products_by_rate(&(start.gyro + self.rate)) * (-dt / 2.0);
        let by_bias = geometry.motion_by_reading * -dt;
        add(&mut step.sum, RATE, RATE, by_rate.fixed_rows::<3>(0).into());
        add(&mut step.sum, RATE, MOTION_BIAS, by_bias.fixed_rows::<3>(0).into());
        step.seconds += dt.abs();
        step.radians += self.rate.norm() * dt.abs();

        let Some(earth) = earth else { return };
        let end = ImuReading { gyro: self.rate, accel: end_force };
        let curvature = ImuReading {
            gyro: (end_angular_acceleration - angular_acceleration) / dt,
            accel: force_curvature,
        };
        let increment = Increment::between(&start, &end, &curvature, dt);
        let from = self.kinematics;
        let to_ned = mean_body_to_ned(&from, &increment);
        add_motion(&mut step.sum, &from, &(from.body_to_ned * increment.velocity), earth, dt);
        add(&mut step.sum, ATTITUDE, RATE, to_ned * dt);
        add(&mut step.sum, VELOCITY, RATE, to_ned * by_rate.fixed_rows::<3>(3));
        add(&mut step.sum, VELOCITY, MOTION_BIAS, to_ned * by_bias.fixed_rows::<3>(3));
        self.kinematics = advance(&from, &increment, earth);
    }

    /// The time derivative of position, velocity, attitude and rate, in the order of `MOVING`.
    pub fn derivative(
        &self,
        geometry: &Geometry,
        earth: &LocalEarth,
        reading: &ProjectedReading,
    ) -> SVector<f64, 12> {
        let [angular_acceleration, force] = self.motion(geometry, reading);
        let Kinematics { velocity_ned, body_to_ned, .. } = self.kinematics;
        let acceleration = body_to_ned * force + Vector3::z() * earth.gravity;
        let parts = [velocity_ned, acceleration, body_to_ned * self.rate, angular_acceleration];
        SVector::from_fn(|row, _| parts[row / 3][row % 3])
    }

    /// Adds an error state to the estimate.
    pub fn absorb(&mut self, error: &SVector<f64, STATES>, earth: &LocalEarth) {
        let state = &mut self.kinematics;
        state.position = earth.moved(&state.position, &POSITION.of(error));
        state.velocity_ned += VELOCITY.of(error);
        state.body_to_ned =
            UnitQuaternion::from_scaled_axis(ATTITUDE.of(error)) * state.body_to_ned;
        self.rate += RATE.of(error);
        self.bias += BIAS.of(error);
        self.latency += LATENCY.of(error).x;
    }
}
