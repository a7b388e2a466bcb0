//! Random combinations of vehicle, IMU, receiver and mishap, for judging a navigator on runs that
//! it was not tuned on. The IMU's clock is the true one; latencies are in the fixes' stamps.

mod imu;
mod mishap;
mod receiver;
#[cfg(test)]
mod tests;
mod track;
mod vehicle;

use std::f64::consts::{PI, TAU};
use std::fmt;

use nalgebra::{Quaternion, UnitQuaternion, Vector3};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

pub use imu::Grade;
pub use mishap::Mishap;
pub use receiver::Receiver;
pub use vehicle::{Platform, Vehicle};

use crate::motion::Truth;
use crate::sensors::uniform;
use navd_fusion::internal::earth::{Geodetic, MagneticField, euler_zyx, from_euler_zyx};
use navd_fusion::internal::measurement::{GnssFix, ImuSample};
use navd_fusion::internal::time::{Monotonic, NANOS_PER_SECOND, Utc};

/// Every run starts on 1 March 2026.
const START: Utc = Utc(1_772_323_200 * NANOS_PER_SECOND);

/// One run's circumstances. Changing a field leaves the random draws of the other parts alone.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub seed: u64,
    pub seconds: f64,
    pub origin: Geodetic,
    pub vehicle: Vehicle,
    pub platform: Platform,
    pub starts_moving: bool,
    /// A car's road has no bends.
    pub straight: bool,
    /// A rover's first move is backwards.
    pub reverses: bool,
    pub grade: Grade,
    pub imu_hertz: f64,
    pub magnetometer: bool,
    pub imu_to_vehicle: UnitQuaternion<f64>,
    pub receiver: Option<Receiver>,
    pub fix_hertz: f64,
    /// How much later than their true instants the fixes are stamped, in seconds.
    pub latency: f64,
    /// From the IMU to the antenna, in the IMU's axes.
    pub lever: Vector3<f64>,
    pub mishap: Mishap,
}

/// What the sensors gave, and what really happened.
pub struct Run {
    /// Each sample, with the truth at the IMU and in its axes.
    pub samples: Vec<(ImuSample, Truth)>,
    /// Each fix, with the time at which it arrives.
    pub fixes: Vec<(Monotonic, GnssFix)>,
    /// Of the true field, clockwise from true north.
    pub declination: f64,
}

impl Scenario {
    pub fn draw(seed: u64) -> Self {
        let random = &mut stream(seed, 0);
        let vehicle = pick(random, &Vehicle::WEIGHTS);
        let grade = pick(random, &Grade::WEIGHTS);
        let starts_moving = random.random_bool(vehicle.chance_of_starting_in_motion());
        let straight = vehicle.is_car() && random.random_bool(0.2);

        // Nobody logs a multicopter, or an IMU of a high grade, at under 50 Hz.
        let slow = u32::from(vehicle != Vehicle::Multicopter && grade < Grade::Tactical);
        let rates = [(20, 3 * slow), (25, 2 * slow), (50, 6), (100, 7), (200, 2), (400, 1)];

        // On a straight road at speed, nothing shows which way the IMU faces in the car.
        let imu_to_vehicle = if random.random_bool(0.5) || (straight && starts_moving) {
            from_euler_zyx(&uniform(random, 3f64.to_radians()))
        } else {
            let parts = [(); 4].map(|()| random.sample::<f64, _>(StandardNormal));
            UnitQuaternion::from_quaternion(Quaternion::from(parts))
        };
        let antenna = (uniform(random, 0.6) - Vector3::z() * 0.6) * vehicle.size();
        let mut scenario = Self {
            seed,
            seconds: random.random_range(150.0..300.0),
            origin: Geodetic {
                latitude: random.random_range(-80f64..80.0).to_radians(),
                longitude: random.random_range(-PI..PI),
                height: random.random_range(0.0..1500.0),
            },
            vehicle,
            platform: if random.random_bool(0.25) { Platform::Free } else { vehicle.platform() },
            starts_moving,
            straight,
            reverses: vehicle == Vehicle::Rover && !starts_moving && random.random_bool(0.35),
            grade,
            imu_hertz: pick(random, &rates).into(),
            magnetometer: random.random_bool(0.4),
            imu_to_vehicle,
            receiver: random.random_bool(0.9).then(|| pick(random, &Receiver::WEIGHTS)),
            fix_hertz: pick(random, &[(1.0, 2), (5.0, 1), (10.0, 1)]),
            latency: random.random_range(-0.15..0.15),
            lever: imu_to_vehicle.inverse() * antenna,
            mishap: Mishap::None,
        };
        scenario.mishap = Mishap::draw(random, &scenario);
        scenario
    }

    pub fn run(&self) -> Run {
        let track = vehicle::track(self, &mut stream(self.seed, 1));
        let field = MagneticField::at(&self.origin, Some(START)).expect("the model covers 2026");
        let mut run = Run {
            samples: imu::samples(self, &track, &field.ned_ut, &mut stream(self.seed, 2)),
            fixes: receiver::fixes(self, &track, &mut stream(self.seed, 3)),
            declination: field.declination(),
        };
        self.mishap.spoil(self, &mut run, &mut stream(self.seed, 4));
        run
    }

    /// The IMU is level and faces forward, to within a few degrees.
    pub fn is_mounted_forward(&self) -> bool {
        self.imu_to_vehicle.angle() < 6f64.to_radians()
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, vehicle, platform, seconds, grade, imu_hertz, mishap, .. } = self;
        let latitude = self.origin.latitude.to_degrees();
        write!(f, "seed {seed}: {vehicle:?} as {platform:?}, {seconds:.0} s, lat {latitude:.0}")?;
        for (applies, words) in [
            (self.starts_moving, "starts moving"),
            (self.straight, "straight"),
            (self.reverses, "reverses"),
        ] {
            if applies {
                write!(f, ", {words}")?;
            }
        }
        let [roll, pitch, yaw] = euler_zyx(&self.imu_to_vehicle).map(f64::to_degrees).into();
        let magnetometer = if self.magnetometer { " with magnetometer" } else { "" };
        write!(f, "; {grade:?} {imu_hertz} Hz{magnetometer}, at {roll:.0}/{pitch:.0}/{yaw:.0}; ")?;
        match self.receiver {
            Some(kind) => write!(f, "{kind:?} {} Hz {:+.2} s", self.fix_hertz, self.latency)?,
            None => write!(f, "no receiver")?,
        }
        write!(f, "; {mishap:?}")
    }
}

/// Random numbers for one part of a run, independent of those of the other parts.
fn stream(seed: u64, part: u64) -> StdRng {
    StdRng::seed_from_u64(seed.wrapping_mul(8).wrapping_add(part))
}

/// One of the choices, with a chance in proportion to its weight.
fn pick<T: Copy>(random: &mut StdRng, choices: &[(T, u32)]) -> T {
    let mut left = random.random_range(0..choices.iter().map(|choice| choice.1).sum::<u32>());
    for &(choice, weight) in choices {
        if left < weight {
            return choice;
        }
        left -= weight;
    }
    unreachable!("the draw is below the sum of the weights")
}

fn either_sign(random: &mut StdRng) -> f64 {
    if random.random_bool(0.5) { 1.0 } else { -1.0 }
}

/// A horizontal unit vector.
fn any_bearing(random: &mut StdRng) -> Vector3<f64> {
    bearing(random.random_range(0.0..TAU))
}

/// The horizontal unit vector at this angle from north.
fn bearing(angle: f64) -> Vector3<f64> {
    Vector3::new(angle.cos(), angle.sin(), 0.0)
}
