//! A whole rig on its way: an uncalibrated MEMS IMU, and a plain receiver whose errors wander.

use nalgebra::{Matrix3, Vector3};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::drive::Drive;
use crate::motion::{Motion, Sway, Truth};
use crate::sensors::{GnssModel, ImuModel, TriadErrors, gaussian, uniform};
use crate::walk::CourtWalk;
use navd_fusion::internal::earth::MagneticField;
use navd_fusion::internal::measurement::{GnssFix, ImuSample};
use navd_fusion::internal::time::Monotonic;

const IMU_HZ: u32 = 100;
const REST_SECONDS: f64 = 5.0;
/// The random walk of the gyro's bias, in rad/s per √s. The accelerometer's, below, is in m/s² per
/// √s.
const GYRO_BIAS_WALK: f64 = 2e-5;
const ACCEL_BIAS_WALK: f64 = 5e-4;
const POSITION_SD_NED: Vector3<f64> = Vector3::new(1.0, 1.0, 2.0);
/// The share of the receiver's sigma that is white noise. The rest wanders over minutes, at the
/// frequencies in hertz and amplitudes in sigmas below.
const WHITE_SHARE: f64 = 0.85;
const WANDER: [(f64, f64); 3] = [(0.001, 0.5), (0.003, 0.45), (0.008, 0.3)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// Carried round a loop, and turned every way.
    ByHand,
    Road,
    Water,
    /// With a magnetometer, some iron beside it, and one fix a second.
    TennisCourt,
}

pub struct Moment {
    /// The true time, on the scale of the fixes.
    pub time: Monotonic,
    pub truth: Truth,
    pub sample: ImuSample,
    pub fix: Option<GnssFix>,
}

pub struct Journey {
    random: StdRng,
    motion: Box<dyn Motion>,
    imu: ImuModel,
    pub gnss: GnssModel,
    wander: Sway,
    samples_per_fix: u32,
    /// How late the IMU's samples are stamped.
    latency: f64,
    index: u32,
}

impl Journey {
    pub fn new(route: Route, seed: u64) -> Self {
        let mut generator = StdRng::seed_from_u64(seed);
        let random = &mut generator;
        let (motion, vibration): (Box<dyn Motion>, _) = match route {
            Route::ByHand => (Box::new(super::motion::HandTurned::random(random, 1.0, 8.0)), 1.0),
            Route::Road => (Box::new(Drive::random(random, 20.0, REST_SECONDS)), 3.0),
            Route::Water => (Box::new(Drive::boat(random, REST_SECONDS)), 3.0),
            Route::TennisCourt => (Box::new(CourtWalk::random(random)), 1.0),
        };
        let on_foot = route == Route::TennisCourt;
        let gyro = TriadErrors::random(random, 0.015, 0.04, 1.5e-3 * vibration);
        let mut accel = TriadErrors::random(random, 0.015, 0.4, 0.05 * vibration);
        // The accelerometers define the body's axes.
        accel.matrix = accel.matrix.symmetric_part();
        let soft_iron = Matrix3::from_diagonal(&uniform(random, 0.04).add_scalar(1.0));
        let iron = TriadErrors { matrix: soft_iron, bias: uniform(random, 3.0), noise_sd: 0.4 };
        let field = MagneticField::at(&motion.origin(), None).filter(|_| on_foot);
        let mag = field.map(|field| (iron, field.ned_ut));
        let lever = uniform(random, if on_foot { 0.0 } else { 0.5 });
        Self {
            motion,
            imu: ImuModel { gyro, accel, lever: Vector3::zeros(), mag },
            gnss: GnssModel {
                position_sd_ned: POSITION_SD_NED * WHITE_SHARE,
                velocity_sd: 0.05,
                lever,
            },
            wander: Sway::random(random, &WANDER),
            samples_per_fix: if on_foot { IMU_HZ } else { IMU_HZ / 5 },
            latency: random.random_range(-0.15..0.15),
            index: 0,
            random: generator,
        }
    }

    pub fn moments(mut self, seconds: u32) -> impl Iterator<Item = Moment> {
        (0..seconds * IMU_HZ).map(move |_| self.advance())
    }

    fn advance(&mut self) -> Moment {
        let (t, random) = (f64::from(self.index) / f64::from(IMU_HZ), &mut self.random);
        let root_interval = f64::from(IMU_HZ).recip().sqrt();
        self.imu.gyro.bias += gaussian(random, GYRO_BIAS_WALK * root_interval);
        self.imu.accel.bias += gaussian(random, ACCEL_BIAS_WALK * root_interval);
        let fix = self.index.is_multiple_of(self.samples_per_fix).then(|| {
            let fix = self.gnss.fix(random, &*self.motion, t);
            let position = fix.position.moved(&self.wander.at(t).component_mul(&POSITION_SD_NED));
            GnssFix { position, position_sd_ned: Some(POSITION_SD_NED), ..fix }
        });
        self.index += 1;
        let sample = self.imu.sample(random, &*self.motion, t);
        let sample = ImuSample { time: sample.time.plus_seconds(self.latency), ..sample };
        Moment {
            time: Monotonic::from_seconds(t),
            truth: self.motion.truth(t, &Vector3::zeros()),
            sample,
            fix,
        }
    }
}
