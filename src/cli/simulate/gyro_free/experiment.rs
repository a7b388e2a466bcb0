//! One flight of the paper's experiment, and the paper's own results.

use nalgebra::Vector3;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::earth::{euler_zyx, wrap_angle};
use crate::fusion::gyro_free::{Navigator, Settings};
use crate::measurement::Measurement;
use crate::measurement::{ArraySample, GnssFix};
use crate::score::Tally;
use crate::sim::array::{ArrayModel, AttitudeReceiver, SAMPLE_HZ, Turn};
use crate::sim::motion::Motion;

pub const SECONDS: u32 = 200;
/// Errors are scored only after this many seconds, when the filters have settled.
pub const SETTLING_SECONDS: f64 = 30.0;
/// One solution in this many is scored. It is prime, so that the scored ones fall all over the
/// cycle between fixes.
const SAMPLES_PER_SCORE: usize = 7;

/// The quantities in the paper's tables, each of which has three axes.
pub const QUANTITIES: [(&str, &str, [&str; 3]); 4] = [
    ("position", "m", ["north", "east", "down"]),
    ("velocity", "m/s", ["north", "east", "down"]),
    ("attitude", "deg", ["roll", "pitch", "yaw"]),
    ("rate", "deg/s", ["x", "y", "z"]),
];

#[derive(Clone, Copy)]
pub struct Case {
    pub trajectory: &'static str,
    pub motion: Turn,
    pub gnss_hz: u32,
    pub attitude_aided: bool,
    /// RMS errors from the paper's Tables 3 and 4.
    pub paper: [[f64; 3]; 4],
}

const fn circle(gnss_hz: u32, attitude_aided: bool, paper: [[f64; 3]; 4]) -> Case {
    Case { trajectory: "circle", motion: Turn::CIRCLE, gnss_hz, attitude_aided, paper }
}

const fn spiral(gnss_hz: u32, attitude_aided: bool, paper: [[f64; 3]; 4]) -> Case {
    Case { trajectory: "spiral", motion: Turn::SPIRAL, gnss_hz, attitude_aided, paper }
}

#[rustfmt::skip]
pub const CASES: [Case; 8] = [
    circle(1, false, [[26699.46, 7920.32, 80481.53], [92.61, 258.90, 1048.72], [80.73, 43.64, 102.85], [81.81, 371.13, 35.53]]),
    circle(10, false, [[0.12, 0.18, 0.20], [0.02, 0.02, 0.01], [17.28, 22.78, 65.37], [0.74, 0.55, 2.89]]),
    circle(1, true, [[28580.52, 5926.69, 80645.61], [462.74, 195.52, 1051.34], [110.09, 42.52, 103.37], [137.81, 276.04, 96.53]]),
    circle(10, true, [[0.09, 0.20, 0.22], [0.02, 0.02, 0.01], [0.11, 0.14, 0.18], [0.11, 0.18, 0.12]]),
    spiral(1, false, [[0.50, 0.49, 1.73], [0.40, 0.27, 1.05], [107.80, 34.84, 150.86], [4.32, 11.04, 10.38]]),
    spiral(10, false, [[0.10, 0.08, 0.17], [0.01, 0.02, 0.02], [4.80, 24.75, 14.85], [3.05, 0.83, 1.83]]),
    spiral(1, true, [[0.22, 0.29, 0.29], [0.07, 0.08, 0.14], [0.91, 2.40, 2.07], [0.72, 0.30, 2.12]]),
    spiral(10, true, [[0.06, 0.08, 0.17], [0.01, 0.01, 0.02], [0.09, 0.14, 0.13], [0.19, 0.09, 0.27]]),
];

/// The samples of one flight, with fixes at the highest rate and with their attitude.
pub struct Flight(pub Vec<(ArraySample, Option<GnssFix>)>);

/// One navigator's errors, in the order of `QUANTITIES`.
#[derive(Default)]
pub struct Outcome {
    pub errors: [[Tally; 3]; 4],
    pub all: Tally,
    /// The time, and the error and sigma of yaw in degrees.
    pub yaw: Vec<(f64, f64, f64)>,
}

impl Flight {
    pub fn new(motion: &Turn, seed: u64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let (array, receiver) = (ArrayModel::cube(&mut random), AttitudeReceiver::published());
        let moment = |index: u32| {
            let t = f64::from(index) / f64::from(SAMPLE_HZ);
            let fix =
                index.is_multiple_of(SAMPLE_HZ / 10).then(|| receiver.fix(&mut random, motion, t));
            (array.sample(&mut random, motion, t), fix)
        };
        Self((0..SECONDS * SAMPLE_HZ).map(moment).collect())
    }

    pub fn navigate(&self, case: &Case, settings: Settings) -> Outcome {
        let (mut navigator, mut outcome) = (Navigator::new(settings), Outcome::default());
        for (index, (sample, fix)) in self.0.iter().enumerate() {
            if let Some(fix) =
                fix.filter(|_| (index as u32).is_multiple_of(SAMPLE_HZ / case.gnss_hz))
            {
                let euler = fix.euler.map(|angle| angle.filter(|_| case.attitude_aided));
                navigator.push(&Measurement::Gnss(GnssFix { euler, ..fix }));
            }
            let Some(solution) = navigator.push(&Measurement::Array(sample.clone())) else {
                continue;
            };
            let t = solution.gnss_time.seconds();
            if index % SAMPLES_PER_SCORE != 0 || t < SETTLING_SECONDS {
                continue;
            }
            let truth = case.motion.truth(t, &Vector3::zeros());
            let degrees = |radians: Vector3<f64>| radians.map(f64::to_degrees);
            let attitude = solution.body_to_ned.map(|it| {
                let error = (euler_zyx(&it.value) - euler_zyx(&truth.body_to_ned)).map(wrap_angle);
                (degrees(error), it.sd.map(degrees))
            });
            let rate_sd = navigator.status().rate_sd_deg_s;
            let errors = [
                solution.position.map(|it| (it.value.ned_from(&truth.position), it.sd)),
                solution.velocity_ned.map(|it| (it.value - truth.velocity_ned, it.sd)),
                attitude,
                rate_sd.map(|sd| (degrees(solution.rate - truth.rate), Some(sd.into()))),
            ];
            for (tallies, found) in outcome.errors.iter_mut().zip(errors) {
                let Some((error, sd)) = found else { continue };
                for (axis, tally) in tallies.iter_mut().enumerate() {
                    tally.add(error[axis], sd.map(|sd| sd[axis]));
                    outcome.all.add(error[axis], sd.map(|sd| sd[axis]));
                }
            }
            outcome.yaw.extend(attitude.and_then(|(error, sd)| Some((t, error.z, sd?.z))));
        }
        outcome
    }
}
