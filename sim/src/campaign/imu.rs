//! IMUs of five grades: reading = matrix · (truth + vibration) + bias + wander + white noise.

use nalgebra::{Matrix3, UnitQuaternion, Vector3};
use rand::RngExt;
use rand::rngs::StdRng;

use super::scenario::Grade;
use super::scenario::Scenario;
use super::track::Track;
use crate::motion::Truth;
use crate::sensors::{TriadErrors, gaussian};
use navd_fusion::internal::earth::STANDARD_GRAVITY;
use navd_fusion::internal::measurement::ImuSample;
use navd_fusion::internal::time::Monotonic;

const DEG_PER_HOUR: f64 = std::f64::consts::PI / 180.0 / 3600.0;
const MICRO_G: f64 = 1e-6 * STANDARD_GRAVITY;

/// One sigma of each of a triad's errors, in rad/s or m/s².
#[derive(Clone, Copy)]
pub(super) struct Datasheet {
    /// White noise, per √Hz.
    density: f64,
    turn_on_bias: f64,
    bias_wander: f64,
    /// The error of scale and of alignment, as a ratio.
    matrix: f64,
    /// How far the bias moves while the unit warms up.
    pub warm_up: f64,
}

impl Grade {
    pub(super) const WEIGHTS: [(Self, u32); 5] = [
        (Self::Consumer, 6),
        (Self::Calibrated, 5),
        (Self::Industrial, 4),
        (Self::Tactical, 3),
        (Self::FibreOptic, 2),
    ];

    /// The gyro's datasheet, then the accelerometer's. The figures below are in deg/h and µg,
    /// except for the matrix.
    pub(super) fn datasheets(self) -> [Datasheet; 2] {
        let (gyro, accel) = match self {
            Self::Consumer => ([30.0, 3000.0, 30.0, 8e-3, 900.0], [200.0, 2e4, 200.0, 6e-3, 8e3]),
            Self::Calibrated => ([18.0, 150.0, 15.0, 2e-3, 400.0], [120.0, 2e3, 100.0, 1e-3, 4e3]),
            Self::Industrial => ([12.0, 200.0, 5.0, 1e-3, 60.0], [50.0, 1500.0, 30.0, 7e-4, 800.0]),
            Self::Tactical => ([4.0, 2.0, 0.5, 2e-4, 2.0], [40.0, 500.0, 20.0, 2e-4, 200.0]),
            Self::FibreOptic => ([0.2, 0.02, 0.005, 2e-5, 0.03], [12.0, 50.0, 5.0, 5e-5, 30.0]),
        };
        [(gyro, DEG_PER_HOUR), (accel, MICRO_G)].map(|(row, unit)| Datasheet {
            density: row[0] * unit,
            turn_on_bias: row[1] * unit,
            bias_wander: row[2] * unit,
            matrix: row[3],
            warm_up: row[4] * unit,
        })
    }

    /// The share of the vibration that aliases into white noise. Cheap chips are read without a
    /// proper filter, while good units integrate between their samples.
    fn aliasing(self) -> f64 {
        match self {
            Self::Consumer | Self::Calibrated => 0.3,
            Self::Industrial => 0.05,
            Self::Tactical => 0.005,
            Self::FibreOptic => 0.0,
        }
    }
}

/// A first-order Gauss-Markov process on three axes, with a sigma of one.
pub(super) struct Wander {
    value: Vector3<f64>,
    /// The share of the value that is left after a step.
    memory: f64,
}

impl Wander {
    pub fn new(random: &mut StdRng, correlation_seconds: f64, hertz: f64) -> Self {
        Self { value: gaussian(random, 1.0), memory: (-1.0 / (correlation_seconds * hertz)).exp() }
    }

    pub fn step(&mut self, random: &mut StdRng) -> Vector3<f64> {
        let renewal = gaussian(random, (1.0 - self.memory * self.memory).sqrt());
        self.value = self.value * self.memory + renewal;
        self.value
    }
}

struct Triad {
    errors: TriadErrors,
    wander: Wander,
    wander_sd: f64,
}

impl Triad {
    fn new(random: &mut StdRng, sheet: &Datasheet, hertz: f64) -> Self {
        let columns = [(); 3].map(|()| gaussian(random, sheet.matrix));
        // Models within one grade differ in their noise.
        let model = random.random_range(0.6..1.5);
        let correlation_seconds = random.random_range(60.0..400.0);
        Self {
            errors: TriadErrors {
                matrix: Matrix3::identity() + Matrix3::from_columns(&columns),
                bias: gaussian(random, sheet.turn_on_bias),
                noise_sd: model * sheet.density * hertz.sqrt(),
            },
            wander: Wander::new(random, correlation_seconds, hertz),
            wander_sd: model * sheet.bias_wander,
        }
    }

    fn measure(&mut self, random: &mut StdRng, truth: &Vector3<f64>) -> Vector3<f64> {
        self.errors.measure(random, truth) + self.wander.step(random) * self.wander_sd
    }
}

/// Vibration is real motion that goes nowhere: the IMU's angle and place are white noise about the
/// track's, and its readings are their differences.
#[derive(Default)]
struct Vibration {
    angle: Vector3<f64>,
    place: Vector3<f64>,
    velocity: Vector3<f64>,
}

impl Vibration {
    /// Adds vibration with these sigmas of rate and of specific force.
    fn shake(&mut self, random: &mut StdRng, truth: &mut Truth, sd: (f64, f64), dt: f64) {
        let angle = gaussian(random, sd.0 * dt / 2f64.sqrt());
        let place = gaussian(random, sd.1 * dt * dt / 6f64.sqrt());
        let velocity = (place - self.place) / dt;
        // A sample lies midway between two draws.
        let turn = UnitQuaternion::from_scaled_axis((angle + self.angle) / 2.0);
        let to_imu = truth.body_to_ned.inverse();
        truth.velocity_ned += (velocity + self.velocity) / 2.0;
        truth.specific_force =
            turn.inverse() * (truth.specific_force + to_imu * (velocity - self.velocity) / dt);
        truth.rate = turn.inverse() * truth.rate + (angle - self.angle) / dt;
        truth.body_to_ned *= turn;
        *self = Self { angle, place, velocity };
    }
}

pub(super) fn samples(
    scenario: &Scenario,
    track: &Track,
    field_ned: &Vector3<f64>,
    random: &mut StdRng,
) -> Vec<(ImuSample, Truth)> {
    let hertz = scenario.imu_hertz;
    let [mut gyro, mut accel] =
        scenario.grade.datasheets().map(|sheet| Triad::new(random, &sheet, hertz));
    // The accelerometers define the body's axes, so their matrix holds no rotation.
    accel.errors.matrix = accel.errors.matrix.symmetric_part();
    // The magnetometer has what a calibration leaves: about 1 µT of hard iron in all, and a little
    // soft iron.
    let magnetometer =
        TriadErrors { bias: gaussian(random, 0.6), ..TriadErrors::random(random, 0.005, 0.0, 0.3) };
    // A slower IMU has a narrower band, which lets less of the vibration through.
    let harshness = random.random_range(0.5..1.5) * (hertz / 100.0).min(2.0).sqrt();
    let (rate_sd, force_sd) = scenario.vehicle.vibration();
    let mut vibration = Vibration::default();

    let samples = (0..(scenario.seconds * hertz) as usize).map(|index| {
        let t = index as f64 / hertz;
        let mut truth = track.truth_from_imu(t, &Vector3::zeros());
        let level = harshness * track.vibration(t);
        vibration.shake(random, &mut truth, (level * rate_sd, level * force_sd), 1.0 / hertz);
        let aliased = level * scenario.grade.aliasing();
        let rate = truth.rate + gaussian(random, aliased * rate_sd);
        let force = truth.specific_force + gaussian(random, aliased * force_sd);
        let (rate, force) = (gyro.measure(random, &rate), accel.measure(random, &force));
        let field = magnetometer.measure(random, &(truth.body_to_ned.inverse() * field_ned));
        let sample = ImuSample {
            mag_ut: scenario.magnetometer.then_some(field),
            ..ImuSample::new(Monotonic::from_seconds(t), rate, Some(force))
        };
        (sample, truth)
    });
    samples.collect()
}
