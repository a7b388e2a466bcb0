//! A live rig: samples at 100 Hz, angles at 50 Hz a few ms late, fixes at 5 Hz and 120 ms late.

use std::f64::consts::TAU;

use nalgebra::{UnitQuaternion, Vector3};
use rand::SeedableRng;
use rand::rngs::StdRng;

use navd_fusion::internal::earth::{Geodetic, euler_zyx, wrap_angle};
use navd_fusion::internal::measurement::{
    GimbalCommand, GimbalSample, Gimbals, ImuSample, MeasuredAngle,
};
use navd_fusion::internal::mechanization::noise::Grade;
use navd_fusion::internal::modes::rotary::Navigator;
use navd_fusion::internal::output::solution::Solution;
use navd_fusion::internal::time::Monotonic;
use navd_sim::motion::{Motion, Truth};
use navd_sim::sensors::{GnssModel, ImuModel, TriadErrors, gaussian};
use navd_sim::ship::{Moored, in_gimbals};

pub const INTERVAL: f64 = 0.01;
const ENCODER_STEP: f64 = TAU / 4096.0;
/// The natural frequency of the servos' critically damped response, in rad/s. It gives a lag of 50
/// ms.
const SERVO_FREQUENCY: f64 = 40.0;
const LEVER: [f64; 3] = [1.0, -0.5, -3.0];

/// The moored hull, swinging round at a steady rate.
pub struct Hull {
    pub moored: Moored,
    pub yaw_rate: f64,
}

impl Motion for Hull {
    fn origin(&self) -> Geodetic {
        self.moored.origin()
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        let (shift, attitude) = self.moored.pose(t);
        (shift, UnitQuaternion::new(Vector3::z() * self.yaw_rate * t) * attitude)
    }
}

pub struct Rig {
    pub navigator: Navigator,
    pub hull: Hull,
    pub t: f64,
    pub angles: Gimbals,
    pub command: GimbalCommand,
    pub has_imu: bool,
    pub has_angles: bool,
    pub has_fixes: bool,
    pub has_heading: bool,
    pub fix_shift: Vector3<f64>,
    pub faulty: bool,
    pub jammed: Gimbals<bool>,
    rates: Gimbals,
    imu: ImuModel,
    random: StdRng,
}

impl Rig {
    /// `keys` gives the section's text for a hull with this heading, in degrees.
    pub fn new(seed: u64, grade: Grade, keys: impl Fn(f64) -> String) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let moored = Moored::random(&mut random, 15f64.to_radians());
        let keys = keys(moored.heading.to_degrees());
        let (matrix, gyro_bias, gyro_noise, accel_bias) = match grade {
            Grade::FibreOptic => (1e-3, 1e-4, 2e-4, 0.03),
            Grade::Mems => (0.01, 0.02, 1e-3, 0.2),
        };
        let imu = ImuModel {
            gyro: TriadErrors::random(&mut random, matrix, gyro_bias, gyro_noise),
            accel: TriadErrors::random(&mut random, 5e-4, accel_bias, 0.01),
            lever: Vector3::zeros(),
            mag: None,
        };
        Self {
            navigator: Navigator::new(super::keys::settings(&keys, LEVER.into(), grade)),
            hull: Hull { moored, yaw_rate: 0.0 },
            t: 0.0,
            angles: Gimbals { inner: 0.4, outer: -0.3 },
            command: GimbalCommand::Stop,
            has_imu: true,
            has_angles: true,
            has_fixes: true,
            has_heading: false,
            fix_shift: Vector3::zeros(),
            faulty: false,
            jammed: Gimbals::default(),
            rates: Gimbals::default(),
            imu,
            random,
        }
    }

    /// A rig with a fibre-optic IMU, the motors on, and the heading given.
    pub fn turning(seed: u64, keys: &str) -> Self {
        let keys = |heading| format!("motors = true\nstart_heading_deg = {heading}\n{keys}");
        Self::new(seed, Grade::FibreOptic, keys)
    }

    pub fn truth(&self) -> Truth {
        self.hull.truth(self.t, &Vector3::zeros())
    }

    pub fn imu_to_ned(&self) -> UnitQuaternion<f64> {
        in_gimbals(&self.hull.pose(self.t).1, self.angles)
    }

    /// The errors of roll, pitch and yaw, and their sigmas.
    pub fn attitude_error(&self, solution: &Solution) -> (Vector3<f64>, Vector3<f64>) {
        let attitude = solution.body_to_ned.unwrap();
        let error = euler_zyx(&attitude.value) - euler_zyx(&self.hull.pose(self.t).1);
        (error.map(wrap_angle), attitude.sd.unwrap())
    }

    fn move_servos(&mut self) {
        let goal = match self.command {
            GimbalCommand::Drive { angles, .. } => angles,
            GimbalCommand::Stop => self.angles,
        };
        let follow = |angle: &mut f64, rate: &mut f64, goal: f64, jammed: bool| {
            let before = *rate;
            let push = SERVO_FREQUENCY * (SERVO_FREQUENCY * (goal - *angle) - 2.0 * *rate);
            *rate = if jammed { 0.0 } else { *rate + push * INTERVAL };
            *angle += (before + *rate) / 2.0 * INTERVAL;
        };
        follow(&mut self.angles.inner, &mut self.rates.inner, goal.inner, self.jammed.inner);
        follow(&mut self.angles.outer, &mut self.rates.outer, goal.outer, self.jammed.outer);
    }

    pub fn step(&mut self) -> Option<Solution> {
        let count = (self.t / INTERVAL).round() as u64 + 1;
        self.t = count as f64 * INTERVAL;
        let (time, before) = (Monotonic::from_seconds(self.t), self.angles);
        self.move_servos();
        let solution = self.has_imu.then(|| self.push_imu(time));
        if count.is_multiple_of(2) {
            if self.has_angles {
                let read = |before: f64, now: f64| {
                    ((before + now) / 2.0 / ENCODER_STEP).round() * ENCODER_STEP
                };
                self.navigator.push_gimbals(&GimbalSample {
                    time: time.plus_seconds(-INTERVAL / 2.0),
                    angles: Gimbals {
                        inner: read(before.inner, self.angles.inner),
                        outer: read(before.outer, self.angles.outer),
                    },
                    resolution: ENCODER_STEP,
                    driven: self.command != GimbalCommand::Stop,
                    faulty: self.faulty,
                });
            }
            self.command = self.navigator.command(time);
        }
        if self.has_fixes && count.is_multiple_of(20) {
            self.push_fix(self.t - 0.12);
        }
        solution
    }

    fn push_imu(&mut self, time: Monotonic) -> Solution {
        let truth = self.truth();
        let to_imu = self.imu_to_ned().inverse() * truth.body_to_ned;
        let rate = to_imu * (truth.rate + Vector3::x() * self.rates.outer)
            + Vector3::z() * self.rates.inner;
        let gyro = self.imu.gyro.measure(&mut self.random, &rate);
        let accel = self.imu.accel.measure(&mut self.random, &(to_imu * truth.specific_force));
        self.navigator.push_imu(&ImuSample::new(time, gyro, Some(accel)))
    }

    fn push_fix(&mut self, t: f64) {
        let position_sd_ned = Vector3::new(1.0, 1.0, 2.0);
        let receiver = GnssModel { position_sd_ned, velocity_sd: 0.05, lever: LEVER.into() };
        let mut fix = receiver.fix(&mut self.random, &self.hull, t);
        fix.position = fix.position.moved(&self.fix_shift);
        fix.time = fix.time.plus_seconds(0.06);
        let angle = euler_zyx(&self.hull.pose(t).1).z + gaussian(&mut self.random, 0.005).x;
        fix.euler[2] = self.has_heading.then_some(MeasuredAngle { angle, sd: Some(0.005) });
        self.navigator.push_fix(&fix);
    }

    /// Runs on, passing each solution to `watch`. Returns the last one.
    pub fn watch(&mut self, seconds: f64, mut watch: impl FnMut(&Self, &Solution)) -> Solution {
        let mut last = Solution::unknown(Monotonic(0), Vector3::zeros());
        for _ in 0..(seconds / INTERVAL).round() as u64 {
            if let Some(solution) = self.step() {
                watch(self, &solution);
                last = solution;
            }
        }
        last
    }

    pub fn run(&mut self, seconds: f64) -> Solution {
        self.watch(seconds, |_, _| {})
    }
}
