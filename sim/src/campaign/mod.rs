//! Random combinations of vehicle, IMU, receiver and mishap, for judging a navigator on runs that
//! it was not tuned on. The IMU's clock is the true one; latencies are in the fixes' stamps.

mod aiding;
mod draws;
mod imu;
mod mishap;
mod receiver;
mod scenario;
#[cfg(test)]
mod tests;
mod track;
mod vehicle;

use std::f64::consts::PI;
use std::fmt;

use nalgebra::{Quaternion, UnitQuaternion, Vector3};
use rand::RngExt;
use rand_distr::StandardNormal;

pub use scenario::{
    Aiding, Grade, Mishap, Platform, PressureFault, Receiver, Run, Scenario, SpeedFault,
    SpeedSensor, Vehicle,
};

use crate::sensors::uniform;
use draws::{pick, stream};
use navd_fusion::internal::earth::{Geodetic, MagneticField, euler_zyx, from_euler_zyx};
use scenario::START;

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

        // On a straight road at speed nothing shows which way the IMU faces in the car, so such a
        // run always has it facing forward.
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
            aiding: Aiding::draw(&mut stream(seed, 5), vehicle),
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
            aiding: aiding::readings(self, &track, &mut stream(self.seed, 6)),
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
        write!(f, "; {mishap:?}")?;
        let Aiding { speed, barometer, finds_lever, fault_share } = self.aiding;
        let at = fault_share * seconds;
        speed.iter().try_for_each(|(it, fault)| write!(f, "; {it:?}, {fault:?} at {at:.0}"))?;
        barometer.iter().try_for_each(|fault| write!(f, "; barometer, {fault:?} at {at:.0}"))?;
        write!(f, "{}", if finds_lever { "; finds its lever" } else { "" })
    }
}
