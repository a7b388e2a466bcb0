//! The GNSS-only filter gives position and velocity while the array has no attitude. On each axis
//! it models position, velocity and an acceleration that is a random walk.

use nalgebra::{Matrix3, SMatrix, Vector3};
use serde::{Deserialize, Serialize};

use super::tuning::{
    ACCELERATING_SECONDS, ACCELERATION_WALK, GNSS_FILTER_TIMEOUT_SECONDS, INITIAL_LATENCY_SD,
};
use crate::aids::gnss::fusion::{FixModel, stated_velocity};
use crate::aids::gnss::gate::Suspects;
use crate::aids::gnss::sigmas::{position_sd_ned, velocity_sd_ned};
use crate::aids::gnss::single_filter::SingleFilterGnss;
use crate::earth::{Geodetic, STANDARD_GRAVITY};
use crate::ekf::kalman::Kalman;
use crate::ekf::observation::Observation;
use crate::ekf::state::{POSITION, StateBlock, VELOCITY};
use crate::measurement::GnssFix;
use crate::mechanization::strapdown::Kinematics;
use crate::output::solution::{Estimate, Solution};
use crate::time::Monotonic;
use crate::tuning::{FULL_WEIGHT_SIGMAS, TIMEOUT_SECONDS};

const ACCELERATION: StateBlock<3> = VELOCITY.next();
const ALL: StateBlock<9> = StateBlock { start: 0 };

/// A Kalman filter for the antenna's motion in NED.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GnssFilter {
    /// The time of the latest fix.
    time: Monotonic,
    /// The time of the latest fix whose position passed the gate.
    pub fused: Monotonic,
    /// The antenna's position.
    pub position: Geodetic,
    pub velocity: Vector3<f64>,
    pub acceleration: Vector3<f64>,
    kalman: Kalman<9>,
    pub gnss: SingleFilterGnss,
    unconfirmed: Option<VelocityChange>,
}

/// A sudden change of velocity that the positions have not yet confirmed.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct VelocityChange {
    /// The square of each component, in (m/s)².
    square: Vector3<f64>,
    since: Monotonic,
    /// When a fix last gave cause for doubt.
    renewed: Monotonic,
}

impl GnssFilter {
    pub fn new(fix: &GnssFix) -> Self {
        let mut kalman = Kalman::new();
        // These priors are wide enough that the first fixes decide the state.
        kalman.reset(POSITION, 1000.0);
        kalman.reset(VELOCITY.horizontal(), 100.0);
        kalman.reset(VELOCITY.vertical(), 10.0);
        kalman.reset(ACCELERATION, 3.0);
        let mut filter = Self {
            time: fix.time,
            fused: fix.time,
            position: fix.position,
            velocity: stated_velocity(fix).unwrap_or_default(),
            acceleration: Vector3::zeros(),
            kalman,
            gnss: SingleFilterGnss::default(),
            unconfirmed: None,
        };
        filter.fuse(fix);
        filter
    }

    /// Propagates to a fix and fuses it. Returns whether its position was fused, or `None` if that
    /// was not used.
    pub fn push(&mut self, fix: &GnssFix) -> Option<bool> {
        let dt = fix.time.seconds_since(self.time);
        if !(0.0..GNSS_FILTER_TIMEOUT_SECONDS).contains(&dt) || !self.kalman.is_sound() {
            *self = Self::new(fix);
            return Some(true);
        }
        let (change, noise) = transition(dt);
        (self.position, self.velocity) = self.ahead(dt);
        self.time = fix.time;
        self.kalman.propagate(ALL, ALL, &on_each_axis(&(change - Matrix3::identity())));
        self.kalman.add_noise(ALL, &on_each_axis(&noise));
        self.fuse(fix)
    }

    fn fuse(&mut self, fix: &GnssFix) -> Option<bool> {
        let estimate = Kinematics {
            position: self.position,
            velocity_ned: self.velocity,
            ..Default::default()
        };
        let mut gnss = std::mem::take(&mut self.gnss);
        let outcome = gnss.fuse(self, &estimate, fix);
        self.gnss = gnss;
        // Without an inertial sensor, a wrong velocity looks like a sharp manoeuvre. The change is
        // kept as extra variance until the positions have had time to confirm or refute it.
        let ((change, sigmas), fitted) =
            (outcome.velocity_innovation(), outcome.position_fused == Some(true));
        let is_sudden = sigmas.norm() > FULL_WEIGHT_SIGMAS;
        if is_sudden {
            self.gnss.fusion.withdraw_credit();
        }
        match &mut self.unconfirmed {
            Some(open) if is_sudden || !fitted => {
                open.square = open.square.sup(&change.component_mul(&change));
                open.renewed = fix.time;
            }
            Some(open) if fix.time.seconds_since(open.renewed) < TIMEOUT_SECONDS => {}
            _ => {
                let (square, since) = (change.component_mul(&change), fix.time);
                self.unconfirmed =
                    is_sudden.then_some(VelocityChange { square, since, renewed: since });
            }
        }
        if fitted {
            self.fused = fix.time;
        }
        outcome.position_fused
    }

    /// The position and velocity `dt` seconds after the latest fix.
    fn ahead(&self, dt: f64) -> (Geodetic, Vector3<f64>) {
        let change = transition(dt).0;
        let step = self.velocity * dt + self.acceleration * change.m13;
        (self.position.moved(&step), self.velocity + self.acceleration * change.m23)
    }

    /// Fills in the array's position and velocity. The array is `reach` metres from the antenna in
    /// an unknown direction, which widens the sigmas.
    pub fn publish(&self, reach: f64, solution: &mut Solution) {
        let dt = solution.gnss_time.seconds_since(self.time);
        if dt.abs() > GNSS_FILTER_TIMEOUT_SECONDS || !self.kalman.is_sound() {
            return;
        }
        let ((change, noise), covariance) = (transition(dt), self.kalman.covariance(ALL));
        let variance = |row: usize| {
            Vector3::from_fn(|axis, _| {
                let own = Matrix3::from_fn(|i, j| covariance[(3 * i + axis, 3 * j + axis)]);
                (change.row(row) * own).dot(&change.row(row)) + noise[(row, row)].abs()
            })
        };
        let dispute = self.gnss.dispute(&self.kalman, solution.gnss_time);
        let mut extra = [dispute.position_variance, dispute.velocity_variance];
        if let Some(VelocityChange { square, since, .. }) = self.unconfirmed {
            // After the timeout the gate has a verdict on the positions, and its dispute covers them.
            extra[0] +=
                square * solution.gnss_time.seconds_since(since).min(TIMEOUT_SECONDS).powi(2);
            extra[1] += square;
        }
        // The lever arm is taken to turn at up to 1 rad/s, so `reach` also serves as a speed.
        let sd = |row: usize, derivative: &Vector3<f64>| {
            let late = derivative.map(|it| (it * INITIAL_LATENCY_SD).powi(2) + reach * reach / 3.0);
            (variance(row) + late + extra[row]).map(|it| it.max(0.0).sqrt())
        };
        let (position, velocity) = self.ahead(dt);
        solution.position =
            Some(Estimate::new(position.moved(&dispute.shift_ned), sd(0, &velocity)));
        solution.velocity_ned = Some(Estimate::new(velocity, sd(1, &self.acceleration)));
    }
}

impl FixModel<9> for GnssFilter {
    fn kalman(&mut self) -> &mut Kalman<9> {
        &mut self.kalman
    }

    fn observe(&mut self, fix: &GnssFix) -> (Observation<3, 9>, Option<Observation<3, 9>>) {
        let direct = |block: StateBlock<3>, innovation, sd: Vector3<f64>| {
            let mut observation = Observation::new(innovation, sd.component_mul(&sd));
            observation.depends_on(block, &Matrix3::identity());
            observation
        };
        (
            direct(POSITION, fix.position.ned_from(&self.position), position_sd_ned(fix)),
            stated_velocity(fix)
                .map(|it| direct(VELOCITY, it - self.velocity, velocity_sd_ned(fix))),
        )
    }

    fn suspects(&self) -> Suspects {
        Suspects { attitude: None, accel_bias: None, gravity: STANDARD_GRAVITY }
    }

    fn correct(&mut self, shift_ned: &Vector3<f64>) {
        let error = self.kalman.take_error();
        self.position = self.position.moved(&(shift_ned + POSITION.of(&error)));
        self.velocity += VELOCITY.of(&error);
        self.acceleration += ACCELERATION.of(&error);
    }
}

/// The transition matrix and the process noise for one axis's position, velocity and acceleration.
fn transition(dt: f64) -> (Matrix3<f64>, Matrix3<f64>) {
    let lasting = dt.min(ACCELERATING_SECONDS);
    let change =
        Matrix3::new(1.0, dt, lasting * (dt - lasting / 2.0), 0.0, 1.0, lasting, 0.0, 0.0, 1.0);
    let gains = [dt * dt / 2.0, dt, 1.0];
    let noise = Matrix3::from_fn(|i, j| {
        ACCELERATION_WALK * ACCELERATION_WALK * gains[i] * gains[j] * dt / (5 - i - j) as f64
    });
    (change, noise)
}

/// Expands one axis's matrix to the nine states.
fn on_each_axis(one: &Matrix3<f64>) -> SMatrix<f64, 9, 9> {
    SMatrix::from_fn(|i, j| if i % 3 == j % 3 { one[(i / 3, j / 3)] } else { 0.0 })
}
