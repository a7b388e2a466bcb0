//! The flight of Yang et al. 2015, with a master INS and a slave IMU that has their Table 1's errors.
//!
//! The paper gives the legs. The speed, the shape of the turns, the sample rates, the nominal lever
//! arm and the noise of the master's attitude are ours.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_6, TAU};

use nalgebra::{Matrix3, UnitQuaternion, Vector3};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::motion::{Motion, Truth, ease_in, ramp};
use crate::sensors::{TriadErrors, gaussian};
use navd_fusion::internal::earth::{Geodetic, STANDARD_GRAVITY, from_euler_zyx};
use navd_fusion::internal::measurement::ImuSample;
use navd_fusion::internal::time::Monotonic;

/// Each leg, and the second at which it ends.
pub const LEGS: [(&str, u32); 5] =
    [("cruise", 20), ("S-turns", 170), ("cruise", 270), ("±0.1 g", 330), ("cruise", 430)];
pub const SECONDS: u32 = LEGS[4].1;
/// The lever arm from the master to the slave, in metres, as the filters are told it. It is wrong
/// by a metre on each axis.
pub const NOMINAL_LEVER: Vector3<f64> = Vector3::new(2.0, 0.5, 0.0);
pub const LEVER: Vector3<f64> = Vector3::new(3.0, 1.5, 1.0);
pub const DELAY: f64 = 0.01;
pub const SLAVE_HZ: u32 = 100;
pub const MASTER_HZ: u32 = 10;

const SPEED: f64 = 50.0;
const TURN_SWING: f64 = FRAC_PI_6;
const TURN_PERIOD: f64 = 30.0;
const MASTER_VELOCITY_SD: f64 = 0.01;
const MASTER_ATTITUDE_SD: f64 = 1e-4;

/// A level flight to the east, with banked turns.
pub struct Flight {
    /// The displacement at each whole second.
    marks: Vec<Vector3<f64>>,
}

impl Default for Flight {
    fn default() -> Self {
        Self::new()
    }
}

impl Flight {
    pub fn new() -> Self {
        let marks = (0..=SECONDS).scan(Vector3::zeros(), |place, second| {
            Some(std::mem::replace(place, *place + flown(second.into(), 1.0)))
        });
        Self { marks: marks.collect() }
    }
}

fn heading(t: f64) -> f64 {
    let (start, end) = (f64::from(LEGS[0].1), f64::from(LEGS[1].1));
    let turning = ease_in(t, start, 10.0) - ease_in(t, end - 10.0, 10.0);
    FRAC_PI_2 + TURN_SWING * turning * (TAU * (t - start) / TURN_PERIOD).sin()
}

fn speed(t: f64) -> f64 {
    let since = |seconds: f64| ramp(t, f64::from(LEGS[2].1) + seconds, 1.0);
    SPEED + 0.1 * STANDARD_GRAVITY * (since(0.0) - 2.0 * since(30.0) + since(60.0))
}

/// The displacement over this time, by Gauss's three-point rule, which is exact to well under a
/// micrometre over a second.
fn flown(from: f64, seconds: f64) -> Vector3<f64> {
    let nodes = [(-(0.15f64.sqrt()), 5.0), (0.0, 8.0), (0.15f64.sqrt(), 5.0)];
    let parts = nodes.map(|(node, weight)| {
        let t = from + seconds * (0.5 + node);
        let (east, north) = heading(t).sin_cos();
        Vector3::new(north, east, 0.0) * (speed(t) * seconds * weight / 18.0)
    });
    parts.iter().sum()
}

impl Motion for Flight {
    fn origin(&self) -> Geodetic {
        Geodetic::from_degrees(37.5, 127.0, 1000.0)
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        let mark = t.floor().clamp(0.0, SECONDS.into());
        let turn_rate = (heading(t + 0.01) - heading(t - 0.01)) / 0.02;
        let bank = (speed(t) * turn_rate / STANDARD_GRAVITY).atan();
        let attitude = from_euler_zyx(&Vector3::new(bank, 0.0, heading(t)));
        (self.marks[mark as usize] + flown(mark, t - mark), attitude)
    }
}

/// The truth at the slave's place for each of its samples, and at the master's place for each of
/// its solutions.
pub struct FlightTruth {
    slave: Vec<Truth>,
    pub master: Vec<Truth>,
}

/// The errors and measurements that one seed gives on the flight.
pub struct Sortie {
    pub slave_to_master: UnitQuaternion<f64>,
    /// The slave gyro's errors, in the slave's axes.
    pub gyro: TriadErrors,
    pub accel: TriadErrors,
    pub slave: Vec<ImuSample>,
    /// The master's solutions, with their noise, and stamped late.
    pub master: Vec<(Monotonic, Truth)>,
}

impl Default for FlightTruth {
    fn default() -> Self {
        Self::new()
    }
}

impl FlightTruth {
    pub fn new() -> Self {
        let flight = Flight::new();
        let sampled = |hertz: u32, lever| {
            let times = (0..=SECONDS * hertz).map(|step| f64::from(step) / f64::from(hertz));
            times.map(|t| flight.truth(t, &lever)).collect()
        };
        Self { slave: sampled(SLAVE_HZ, LEVER), master: sampled(MASTER_HZ, Vector3::zeros()) }
    }

    pub fn sortie(&self, seed: u64) -> Sortie {
        let random = &mut StdRng::seed_from_u64(seed);
        let slave_to_master = UnitQuaternion::from_scaled_axis(gaussian(random, 3f64.to_radians()));
        let mut triad = |bias, scale, density: f64| TriadErrors {
            matrix: Matrix3::from_diagonal(&gaussian(random, scale).add_scalar(1.0)),
            bias: gaussian(random, bias),
            noise_sd: density * f64::from(SLAVE_HZ).sqrt(),
        };
        let gyro = triad(1f64.to_radians() / 3600.0, 300e-6, 0.05f64.to_radians() / 60.0);
        let accel = triad(500e-6 * STANDARD_GRAVITY, 500e-6, 100e-6 * STANDARD_GRAVITY);
        let to_slave = slave_to_master.inverse();
        let time =
            |step: u32, hertz: u32| Monotonic::from_seconds(f64::from(step) / f64::from(hertz));
        let slave = self.slave.iter().zip(0..).map(|(truth, step)| {
            let rate = gyro.measure(random, &(to_slave * truth.rate));
            let force = accel.measure(random, &(to_slave * truth.specific_force));
            ImuSample::new(time(step, SLAVE_HZ), rate, Some(force))
        });
        let slave = slave.collect();
        let master = self.master.iter().zip(0..).map(|(truth, step)| {
            let velocity_ned = truth.velocity_ned + gaussian(random, MASTER_VELOCITY_SD);
            let shake = UnitQuaternion::from_scaled_axis(gaussian(random, MASTER_ATTITUDE_SD));
            let noisy = Truth { velocity_ned, body_to_ned: shake * truth.body_to_ned, ..*truth };
            (time(step, MASTER_HZ).plus_seconds(DELAY), noisy)
        });
        Sortie { slave_to_master, gyro, accel, slave, master: master.collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_legs_are_the_papers_and_the_turns_are_coordinated() {
        let flight = Flight::new();
        let force = |t: f64| flight.truth(t, &Vector3::zeros()).specific_force / STANDARD_GRAVITY;
        for (t, forward) in [(10.0, 0.0), (220.0, 0.0), (285.0, 0.1), (315.0, -0.1), (400.0, 0.0)] {
            assert!((force(t) - Vector3::new(forward, 0.0, -1.0)).amax() < 3e-3, "{t}");
        }
        assert!((200..1700).all(|step| force(f64::from(step) / 10.0).xy().amax() < 3e-3));
        assert!(force(80.0).z < -1.1);
    }
}
