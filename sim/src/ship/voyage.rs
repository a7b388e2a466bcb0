//! Chae et al.'s voyages, step by step, as the exact increments that an IMU in gimbals would give.
//!
//! They are worked out in inertial axes, unlike the strapdown's. With w the velocity over the
//! ground and g gravity, both in those axes, ∫f = Δw + Ω × ∫w − ∫g.

use std::f64::consts::{FRAC_PI_2, TAU};

use nalgebra::{Matrix3, UnitQuaternion, Vector3};
use rand::{Rng, RngExt};

use super::{WAVE_SECONDS, berth, in_gimbals};
use crate::motion::ease_in;
use navd_fusion::internal::earth::{EARTH_RATE, Geodetic};
use navd_fusion::internal::measurement::Gimbals;

pub const SPEED: f64 = 5.0;
pub const TURN_SECONDS: f64 = 180.0;
/// When the corners come, as shares of the lap, which starts midway along a short side.
const CORNERS: [f64; 4] = [1.0 / 12.0, 5.0 / 12.0, 7.0 / 12.0, 11.0 / 12.0];

/// Where the ship goes. It heads north at first.
#[derive(Clone, Copy, Debug)]
pub enum Course {
    Moored,
    /// When each turn to starboard begins.
    Rectangle([f64; 4]),
}

impl Course {
    /// One lap, twice as wide as it is high. The start is shifted along its side at random, so that
    /// the corners meet any part of the gimbals' cycle.
    pub fn rectangle(random: &mut impl Rng, seconds: f64) -> Self {
        let shift = random.random_range(-0.03..0.03);
        Self::Rectangle(CORNERS.map(|share| (share + shift) * seconds - TURN_SECONDS / 2.0))
    }

    fn heading_and_speed(&self, t: f64) -> (f64, f64) {
        let Self::Rectangle(turns) = self else { return (0.0, 0.0) };
        (turns.iter().map(|&start| ease_in(t, start, TURN_SECONDS) * FRAC_PI_2).sum(), SPEED)
    }
}

/// measured = true + matrix · true + bias. The accelerometers have no errors, as in the paper.
#[derive(Clone, Copy, Debug, Default)]
pub struct GyroErrors {
    matrix: Matrix3<f64>,
    bias: Vector3<f64>,
}

impl GyroErrors {
    /// The paper's errors of 0.001 deg/h, 5 ppm and 5″, each of the twelve with a random sign.
    pub fn of_the_paper(random: &mut impl Rng) -> Self {
        let arcsecond = (1f64 / 3600.0).to_radians();
        let mut signed = |size: f64| if random.random() { size } else { -size };
        let size = |row, column| if row == column { 5e-6 } else { 5.0 * arcsecond };
        Self {
            matrix: Matrix3::from_fn(|row, column| signed(size(row, column))),
            bias: Vector3::from_fn(|_, _| signed(0.001 * arcsecond)),
        }
    }

    pub fn measure(&self, rotation: &Vector3<f64>, seconds: f64) -> Vector3<f64> {
        rotation + self.matrix * rotation + self.bias * seconds
    }
}

/// The truth at one instant.
#[derive(Clone, Copy, Debug)]
pub struct Voyage {
    course: Course,
    /// The amplitude of the roll.
    roll: f64,
    pub seconds: f64,
    pub position: Geodetic,
    pub velocity_ned: Vector3<f64>,
    pub hull_to_ned: UnitQuaternion<f64>,
    pub imu_to_ned: UnitQuaternion<f64>,
    ned_to_inertial: UnitQuaternion<f64>,
    gravity_inertial: Vector3<f64>,
}

impl Voyage {
    /// The ship starts upright, with the gimbals at zero.
    pub fn new(course: Course, roll: f64) -> Self {
        let ned_to_inertial = ned_to_inertial(&berth(), 0.0);
        Self {
            course,
            roll,
            seconds: 0.0,
            position: berth(),
            velocity_ned: Vector3::x() * course.heading_and_speed(0.0).1,
            hull_to_ned: UnitQuaternion::identity(),
            imu_to_ned: UnitQuaternion::identity(),
            ned_to_inertial,
            gravity_inertial: ned_to_inertial * Vector3::z() * berth().gravity(),
        }
    }

    /// Sails on to this time, when the gimbals have these angles. Returns the IMU's rotation
    /// vector, and the integral of specific force in its axes at the start.
    pub fn sail(&mut self, seconds: f64, angles: Gimbals) -> (Vector3<f64>, Vector3<f64>) {
        let (before, dt) = (*self, seconds - self.seconds);
        let (heading, speed) = self.course.heading_and_speed(seconds);
        let yawed = UnitQuaternion::from_axis_angle(&Vector3::z_axis(), heading);
        let roll = self.roll * (TAU * (seconds / WAVE_SECONDS).fract()).sin();
        self.seconds = seconds;
        self.velocity_ned = yawed * Vector3::x() * speed;
        self.hull_to_ned = yawed * UnitQuaternion::from_axis_angle(&Vector3::x_axis(), roll);
        self.imu_to_ned = in_gimbals(&self.hull_to_ned, angles);
        if speed > 0.0 {
            self.position =
                self.position.moved(&((before.velocity_ned + self.velocity_ned) * dt / 2.0));
        }
        self.ned_to_inertial = ned_to_inertial(&self.position, seconds);
        self.gravity_inertial = self.ned_to_inertial * Vector3::z() * self.position.gravity();

        let [from, to] = [&before, &*self].map(|it| it.ned_to_inertial * it.velocity_ned);
        let felt = to - from + (Vector3::z() * EARTH_RATE).cross(&(from + to)) * (dt / 2.0)
            - (before.gravity_inertial + self.gravity_inertial) * (dt / 2.0);
        let inertial_to_start = (before.ned_to_inertial * before.imu_to_ned).inverse();
        let turn = inertial_to_start * self.ned_to_inertial * self.imu_to_ned;
        (turn.scaled_axis(), inertial_to_start * felt)
    }
}

fn ned_to_inertial(position: &Geodetic, seconds: f64) -> UnitQuaternion<f64> {
    UnitQuaternion::from_axis_angle(&Vector3::z_axis(), position.longitude + EARTH_RATE * seconds)
        * UnitQuaternion::from_axis_angle(&Vector3::y_axis(), -position.latitude - FRAC_PI_2)
}

/// Position servos, seen once a step.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Servos {
    /// The encoders' step in radians, or zero if they are exact.
    pub step: f64,
    /// How many seconds these servos lag behind ideal ones.
    pub lag_seconds: f64,
}

impl Servos {
    /// Their true angles and their readings, given the two latest goals, `seconds` apart.
    pub fn follow(&self, before: Gimbals, goal: Gimbals, seconds: f64) -> (Gimbals, Gimbals) {
        let counted = |angle: f64| match self.step {
            0.0 => angle,
            step => (angle / step).round() * step,
        };
        // Friction leaves a shaft anywhere within a count, so its angle is not rounded.
        let lagging = |before: f64, goal: f64| goal - (goal - before) * self.lag_seconds / seconds;
        let (inner, outer) = (lagging(before.inner, goal.inner), lagging(before.outer, goal.outer));
        (Gimbals { inner, outer }, Gimbals { inner: counted(inner), outer: counted(outer) })
    }
}
