//! Position and velocity from the fixes alone, for when the array cannot say which way it points.

use nalgebra::{Matrix3, SMatrix, Vector3};
use serde::{Deserialize, Serialize};

use super::aids::Measured;
use super::start::LATENCY_SD;
use crate::earth::Geodetic;
use crate::fusion::kalman::Kalman;
use crate::fusion::solution::{Estimate, Solution};
use crate::fusion::state::{Block, POSITION, VELOCITY};
use crate::measurement::GnssFix;
use crate::time::Monotonic;

const ACCELERATION: Block<3> = VELOCITY.next();
const ALL: Block<9> = Block { start: 0 };
/// How an agile vehicle's acceleration wanders, in m/s² per √s.
const JERK: f64 = 1.5;
/// An acceleration is taken to go on for this long.
const ACCELERATING_SECONDS: f64 = 2.0;
const GATE: f64 = 7.0;
/// A shift that lasts this long is true.
pub const PATIENCE_SECONDS: f64 = 5.0;
/// After this long without a fix, nothing is known.
const MEMORY_SECONDS: f64 = 60.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Follower {
    /// Of the latest fix, and of the latest that fitted.
    time: Monotonic,
    pub fused: Monotonic,
    /// Of the antenna.
    pub position: Geodetic,
    pub velocity: Vector3<f64>,
    pub acceleration: Vector3<f64>,
    kalman: Kalman<9>,
}

impl Follower {
    pub fn new(fix: &GnssFix) -> Self {
        let mut kalman = Kalman::new();
        kalman.reset(POSITION, 1000.0);
        kalman.reset(VELOCITY.horizontal(), 100.0);
        kalman.reset(VELOCITY.vertical(), 10.0);
        kalman.reset(ACCELERATION, 3.0);
        let mut follower = Self {
            time: fix.time,
            fused: fix.time,
            position: fix.position,
            velocity: fix.velocity_ne.unwrap_or_default().push(fix.velocity_down.unwrap_or(0.0)),
            acceleration: Vector3::zeros(),
            kalman,
        };
        follower.fuse(fix);
        follower
    }

    /// Returns whether the position fitted.
    pub fn push(&mut self, fix: &GnssFix) -> bool {
        let dt = fix.time.seconds_since(self.time);
        if !(0.0..PATIENCE_SECONDS).contains(&fix.time.seconds_since(self.fused)) || dt < 0.0 {
            *self = Self::new(fix);
            return true;
        }
        let (change, noise) = transition(dt);
        (self.position, self.velocity) = self.ahead(dt);
        self.time = fix.time;
        self.kalman.shear(ALL, ALL, &on_each_axis(&(change - Matrix3::identity())));
        self.kalman.add_noise(ALL, &on_each_axis(&noise));
        self.fuse(fix)
    }

    fn fuse(&mut self, fix: &GnssFix) -> bool {
        let mut update = |block: Block<3>, measured: Measured| {
            let mut jacobian = SMatrix::zeros();
            block.set(&mut jacobian, &Matrix3::identity());
            self.kalman.update(&measured.observation(jacobian), GATE).fused
        };
        update(VELOCITY, Measured::velocity(fix, &self.velocity));
        let fitted =
            update(POSITION, Measured::position(fix, &fix.position.ned_from(&self.position)));
        let error = self.kalman.take_error();
        self.position = self.position.moved(&POSITION.of(&error));
        self.velocity += VELOCITY.of(&error);
        self.acceleration += ACCELERATION.of(&error);
        if fitted {
            self.fused = fix.time;
        }
        fitted
    }

    fn ahead(&self, dt: f64) -> (Geodetic, Vector3<f64>) {
        let change = transition(dt).0;
        let step = self.velocity * dt + self.acceleration * change.m13;
        (self.position.moved(&step), self.velocity + self.acceleration * change.m23)
    }

    /// Fills in position and velocity. The array is `reach` from the antenna, in no known direction.
    pub fn publish(&self, reach: f64, solution: &mut Solution) {
        let dt = solution.gnss_time.seconds_since(self.time);
        if dt.abs() > MEMORY_SECONDS || !self.kalman.is_sound() {
            return;
        }
        let ((change, noise), covariance) = (transition(dt), self.kalman.covariance(ALL));
        let variance = |row: usize| {
            Vector3::from_fn(|axis, _| {
                let own = Matrix3::from_fn(|i, j| covariance[(3 * i + axis, 3 * j + axis)]);
                (change.row(row) * own).dot(&change.row(row)) + noise[(row, row)].abs()
            })
        };
        // The lever is taken to swing at up to a radian a second.
        let sd = |row: usize, flow: &Vector3<f64>| {
            let late = flow.map(|it| (it * LATENCY_SD).powi(2) + reach * reach / 3.0);
            (variance(row) + late).map(|it| it.max(0.0).sqrt())
        };
        let (position, velocity) = self.ahead(dt);
        solution.position = Some(Estimate::new(position, sd(0, &velocity)));
        solution.velocity_ned = Some(Estimate::new(velocity, sd(1, &self.acceleration)));
    }
}

/// Of one axis's position, velocity and acceleration: the transition, and the noise that it adds.
fn transition(dt: f64) -> (Matrix3<f64>, Matrix3<f64>) {
    let lasting = dt.min(ACCELERATING_SECONDS);
    let change =
        Matrix3::new(1.0, dt, lasting * (dt - lasting / 2.0), 0.0, 1.0, lasting, 0.0, 0.0, 1.0);
    let gains = [dt * dt / 2.0, dt, 1.0];
    let noise =
        Matrix3::from_fn(|i, j| JERK * JERK * gains[i] * gains[j] * dt / (5 - i - j) as f64);
    (change, noise)
}

fn on_each_axis(one: &Matrix3<f64>) -> SMatrix<f64, 9, 9> {
    SMatrix::from_fn(|i, j| if i % 3 == j % 3 { one[(i / 3, j / 3)] } else { 0.0 })
}
