//! How the estimate moves between two readings, and how its errors do (the paper's eq. 6 and 26).
//!
//! ```text
//! ω̇ = α        δω̇ = δα        φ̇ = C δω + …        δv̇ = C δf + …
//! δ(α, f) = −(motion by reading) δb − (motion by products) ∂q/∂ω δω
//! ```

use nalgebra::{SMatrix, SVector, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::geometry::{Geometry, ProjectedReading, products_by_rate};
use crate::earth::LocalEarth;
use crate::ekf::state::{ATTITUDE, POSITION, StateBlock, VELOCITY};
use crate::ekf::transition::{add, add_motion, mean_body_to_ned};
use crate::mechanization::increment::{ImuReading, Increment};
use crate::mechanization::strapdown::{Kinematics, advance};

pub const RATE: StateBlock<3> = ATTITUDE.next();
/// The channels' biases, along the geometry's twelve directions.
pub const BIAS: StateBlock<12> = RATE.next();
pub const MOTION_BIAS: StateBlock<6> = RATE.next();
pub const SURPLUS_BIAS: StateBlock<6> = MOTION_BIAS.next();
/// How much later a fix is stamped than the array's sample of the same instant.
pub const LATENCY: StateBlock<1> = BIAS.next();
pub const STATES: usize = LATENCY.end();
/// The states that change as time passes, and those that they depend on.
pub const MOVING: StateBlock<12> = StateBlock { start: 0 };
pub const DRIVING: StateBlock<18> = StateBlock { start: 0 };

/// Of the latency, before anything is seen.
pub const LATENCY_SD: f64 = 0.1;
/// First-order changes are summed for no longer than this, nor through a larger turn.
pub const STEP_SECONDS: f64 = 0.045;
pub const STEP_RADIANS: f64 = 0.1;

/// A transition matrix's leading rows, less identity.
pub type Change = SMatrix<f64, 12, 18>;

/// From one reading to another; backwards if `dt` is negative.
#[derive(Clone, Copy, Debug)]
pub struct Interval {
    pub from: ProjectedReading,
    pub to: ProjectedReading,
    /// The second derivative, where it is known.
    pub curvature: ProjectedReading,
    pub dt: f64,
}

impl Interval {
    pub fn straight(from: ProjectedReading, to: ProjectedReading, dt: f64) -> Self {
        Self { from, to, curvature: ProjectedReading::zeros(), dt }
    }
}

/// The estimate.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Body {
    pub kinematics: Kinematics,
    pub rate: Vector3<f64>,
    pub bias: ProjectedReading,
    pub latency: f64,
}

/// First-order changes, summed over a short time.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TransitionSum {
    sum: Change,
    pub seconds: f64,
    radians: f64,
}

impl TransitionSum {
    pub fn is_full(&self) -> bool {
        self.seconds >= STEP_SECONDS || self.radians >= STEP_RADIANS
    }

    /// The exponential of the sum. A bias reaches velocity only in the third order.
    pub fn change(&self) -> Change {
        let moving = self.sum.fixed_columns::<12>(0);
        let second = moving * self.sum / 2.0;
        self.sum + second + moving * second / 3.0
    }
}

impl Body {
    /// Angular acceleration and specific force.
    pub fn motion(&self, geometry: &Geometry, reading: &ProjectedReading) -> [Vector3<f64>; 2] {
        geometry.motion(&(reading - self.bias), &self.rate)
    }

    /// Moves on, and adds to `step` what that does to the errors. With no `earth`, only the rate moves.
    pub fn advance(
        &mut self,
        geometry: &Geometry,
        earth: Option<&LocalEarth>,
        interval: &Interval,
        step: &mut TransitionSum,
    ) {
        let (dt, last) = (interval.dt, interval.to - self.bias);
        let [spin_up, force] = self.motion(geometry, &interval.from);
        let [end_spin_up, end_force] = geometry.motion(&last, &(self.rate + spin_up * dt));
        let start = ImuReading { gyro: self.rate, accel: force };
        let [bend, force_bend] = geometry.motion(&interval.curvature, &Vector3::zeros());
        self.rate += ((spin_up + end_spin_up) / 2.0 - bend * (dt * dt / 12.0)) * dt;

        let by_rate =
            geometry.motion_by_products * products_by_rate(&(start.gyro + self.rate)) * (-dt / 2.0);
        let by_bias = geometry.motion_by_reading * -dt;
        add(&mut step.sum, RATE, RATE, by_rate.fixed_rows::<3>(0).into());
        add(&mut step.sum, RATE, MOTION_BIAS, by_bias.fixed_rows::<3>(0).into());
        step.seconds += dt.abs();
        step.radians += self.rate.norm() * dt.abs();

        let Some(earth) = earth else { return };
        let end = ImuReading { gyro: self.rate, accel: end_force };
        let curvature = ImuReading { gyro: (end_spin_up - spin_up) / dt, accel: force_bend };
        let increment = Increment::between(&start, &end, &curvature, dt);
        let from = self.kinematics;
        let to_ned = mean_body_to_ned(&from, &increment);
        add_motion(&mut step.sum, &from, &(from.body_to_ned * increment.velocity), earth, dt);
        add(&mut step.sum, ATTITUDE, RATE, to_ned * dt);
        add(&mut step.sum, VELOCITY, RATE, to_ned * by_rate.fixed_rows::<3>(3));
        add(&mut step.sum, VELOCITY, MOTION_BIAS, to_ned * by_bias.fixed_rows::<3>(3));
        self.kinematics = advance(&from, &increment, earth);
    }

    /// How fast position, velocity, attitude and rate change.
    pub fn flow(
        &self,
        geometry: &Geometry,
        earth: &LocalEarth,
        reading: &ProjectedReading,
    ) -> SVector<f64, 12> {
        let [spin_up, force] = self.motion(geometry, reading);
        let Kinematics { velocity_ned, body_to_ned, .. } = self.kinematics;
        let acceleration = body_to_ned * force + Vector3::z() * earth.gravity;
        let parts = [velocity_ned, acceleration, body_to_ned * self.rate, spin_up];
        SVector::from_fn(|row, _| parts[row / 3][row % 3])
    }

    /// Adds an error state.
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
