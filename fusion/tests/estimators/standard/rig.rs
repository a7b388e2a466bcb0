//! Runs a navigator on simulated sensors, and scores it.

use std::collections::VecDeque;

use nalgebra::{Matrix3, UnitQuaternion, Vector3};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use navd_fusion::Measurement;
use navd_fusion::internal::Diagnostics;
use navd_fusion::internal::earth::{
    Geodetic, MagneticField, euler_zyx, from_euler_zyx, wrap_angle,
};
use navd_fusion::internal::measurement::{GnssFix, ImuSample};
use navd_fusion::internal::mechanization::noise::Grade;
use navd_fusion::internal::navigator::Navigator;
use navd_fusion::internal::output::solution::Solution;
use navd_fusion::internal::settings::Settings;
use navd_fusion::internal::time::{Utc, nanos};
use navd_sim::drive::Drive;
use navd_sim::motion::{HandTurned, Motion, Truth};
use navd_sim::sensors::{GnssModel, ImuModel, TriadErrors};

const DATE: Utc = Utc(1_780_000_000_000_000_000);

pub struct Rig<M> {
    pub random: StdRng,
    pub motion: M,
    pub imu: ImuModel,
    pub gnss: Option<GnssModel>,
    pub grade: Grade,
    pub settings: Settings,
    pub hertz: u32,
    /// How late fixes are stamped, and how long after their stamp they arrive.
    pub latency: f64,
    pub delivery: f64,
}

/// The inputs at one IMU sample, for a test to spoil.
pub struct Inputs {
    pub t: f64,
    pub sample: Option<ImuSample>,
    pub fix: Option<GnssFix>,
    /// Readings of other sensors. There are none unless a test adds them.
    pub others: Vec<Measurement>,
}

pub struct Row {
    pub t: f64,
    pub truth: Truth,
    pub solution: Solution,
    pub notes: Vec<String>,
}

impl Rig<Drive> {
    pub fn drive(seed: u64, departure: f64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        Self::new(Drive::random(&mut random, 20.0, departure), random)
    }
}

impl Rig<HandTurned> {
    pub fn hand_turned(seed: u64, loop_radius: f64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        Self::new(HandTurned::random(&mut random, 1.0, loop_radius), random)
    }
}

/// A motion that a test writes down: the place and the Euler angles, in the axes of its course.
#[derive(Clone)]
pub struct Scripted<F> {
    course: UnitQuaternion<f64>,
    script: F,
}

type PlaceAndAngles = (Vector3<f64>, Vector3<f64>);

impl<F: Fn(f64) -> PlaceAndAngles> Motion for Scripted<F> {
    fn origin(&self) -> Geodetic {
        Geodetic::from_degrees(45.0, 10.0, 300.0)
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        let (place, euler) = (self.script)(t);
        (self.course * place, self.course * from_euler_zyx(&euler))
    }
}

impl Rig<()> {
    pub fn scripted<F: Fn(f64) -> PlaceAndAngles>(seed: u64, script: F) -> Rig<Scripted<F>> {
        let mut random = StdRng::seed_from_u64(seed);
        let course = UnitQuaternion::new(Vector3::z() * random.random_range(-3.0..3.0));
        Rig::new(Scripted { course, script }, random)
    }

    /// Level and facing forward, `way` metres along a straight line.
    pub fn along_a_line(seed: u64, way: impl Fn(f64) -> f64 + Clone) -> Rig<impl Motion + Clone> {
        Rig::scripted(seed, move |t| (Vector3::x() * way(t), Vector3::zeros()))
    }
}

impl<M: Motion> Rig<M> {
    /// An uncalibrated MEMS IMU and a plain receiver.
    fn new(motion: M, mut random: StdRng) -> Self {
        let gyro = TriadErrors::random(&mut random, 0.02, 0.05, 1e-3);
        let mut accel = TriadErrors::random(&mut random, 0.02, 0.5, 0.04);
        // The accelerometers define the body's axes.
        accel.matrix = accel.matrix.symmetric_part();
        let gnss = GnssModel {
            position_sd_ned: Vector3::new(1.0, 1.0, 2.0),
            velocity_sd: 0.05,
            lever: Vector3::zeros(),
        };
        let imu = ImuModel { gyro, accel, lever: Vector3::zeros(), mag: None };
        let grade = Grade::Mems;
        Self {
            random,
            motion,
            imu,
            gnss: Some(gnss),
            grade,
            settings: Settings::default(),
            hertz: 100,
            latency: 0.0,
            delivery: 0.05,
        }
    }

    pub fn with_good_imu(mut self, grade: Grade) -> Self {
        self.imu.gyro = TriadErrors::noise_only(9e-4);
        self.imu.accel = TriadErrors::noise_only(0.01);
        Self { grade, ..self }
    }

    pub fn with_magnetometer(mut self, hard_iron_ut: Vector3<f64>) -> Self {
        let errors = TriadErrors { matrix: Matrix3::identity(), bias: hard_iron_ut, noise_sd: 0.4 };
        self.imu.mag = Some((errors, self.field().ned_ut));
        self
    }

    pub fn field(&self) -> MagneticField {
        MagneticField::at(&self.motion.origin(), Some(DATE)).unwrap()
    }

    /// Ten rows a second, with fixes at 5 Hz. Checks what must hold of every solution.
    pub fn run(&mut self, seconds: u32, spoil: impl FnMut(&mut Inputs)) -> Vec<Row> {
        self.run_and_keep(seconds, spoil).0
    }

    pub fn run_and_keep(
        &mut self,
        seconds: u32,
        mut spoil: impl FnMut(&mut Inputs),
    ) -> (Vec<Row>, Navigator) {
        let mut navigator = self.navigator();
        let (mut rows, mut in_transit, mut latest) = (Vec::new(), VecDeque::new(), None);
        for index in 0..seconds * self.hertz {
            let mut inputs = self.inputs(index);
            spoil(&mut inputs);
            let t = inputs.t;
            in_transit.extend(inputs.fix);
            while in_transit.front().is_some_and(|fix| fix.time.seconds() + self.delivery <= t) {
                navigator.push(&Measurement::Gnss(in_transit.pop_front().unwrap()));
            }
            inputs.others.iter().for_each(|reading| _ = navigator.push(reading));
            let Some(sample) = inputs.sample else { continue };
            let solution = navigator.push(&Measurement::Imu(sample)).unwrap();
            assert!(latest.replace(solution.gnss_time) < Some(solution.gnss_time));
            if index % (self.hertz / 10) == 0 {
                let text = format!("{solution:?}");
                assert!(!text.contains("NaN") && !text.contains("inf"), "{text}");
                let truth = self.motion.truth(t, &Vector3::zeros());
                rows.push(Row { t, truth, solution, notes: navigator.notes() });
            }
        }
        (rows, navigator)
    }

    pub fn navigator(&self) -> Navigator {
        // What a test puts in the settings is the error of the lever arm that the navigator is told.
        let lever = self.gnss.map(|gnss| gnss.lever).unwrap_or_default() + self.settings.lever;
        Navigator::new(Settings { lever, grade: self.grade, ..self.settings.clone() })
    }

    pub fn inputs(&mut self, index: u32) -> Inputs {
        let t = f64::from(index) / f64::from(self.hertz);
        let fix = self.gnss.filter(|_| index.is_multiple_of(self.hertz / 5)).map(|gnss| {
            let fix = gnss.fix(&mut self.random, &self.motion, t);
            let utc = Some(Utc(DATE.0 + nanos(t)));
            GnssFix { time: fix.time.plus_seconds(self.latency), utc, ..fix }
        });
        let sample = Some(self.imu.sample(&mut self.random, &self.motion, t));
        Inputs { t, sample, fix, others: Vec::new() }
    }
}

impl Row {
    pub fn position_error(&self) -> Vector3<f64> {
        self.solution.position.unwrap().value.ned_from(&self.truth.position)
    }

    /// A rotation vector in NED, in degrees.
    pub fn attitude_error_deg(&self) -> Vector3<f64> {
        let error: UnitQuaternion<f64> =
            self.solution.body_to_ned.unwrap().value * self.truth.body_to_ned.inverse();
        error.scaled_axis().map(f64::to_degrees)
    }

    pub fn euler_error(&self) -> Vector3<f64> {
        let published = euler_zyx(&self.solution.body_to_ned.unwrap().value);
        (published - euler_zyx(&self.truth.body_to_ned)).map(wrap_angle)
    }

    pub fn tilt_error_deg(&self) -> f64 {
        let down = |body_to_ned: UnitQuaternion<f64>| body_to_ned.inverse() * Vector3::z();
        down(self.solution.body_to_ned.unwrap().value)
            .angle(&down(self.truth.body_to_ned))
            .to_degrees()
    }

    pub fn notes_mention(&self, words: &str) -> bool {
        self.notes.iter().any(|note| note.contains(words))
    }

    /// The errors of all that is published, in sigmas: position, velocity and Euler angles.
    fn errors_in_sigmas(&self) -> [Vec<f64>; 3] {
        let Solution { position, velocity_ned, body_to_ned, heading_known, .. } = self.solution;
        let position =
            position.map(|position| self.position_error().component_div(&position.sd.unwrap()));
        let velocity =
            velocity_ned.map(|v| (v.value - self.truth.velocity_ned).component_div(&v.sd.unwrap()));
        let euler = body_to_ned.map(|it| self.euler_error().component_div(&it.sd.unwrap()));
        [(position, 3), (velocity, 3), (euler, 2 + usize::from(heading_known))].map(
            |(errors, count)| {
                errors.map_or(Vec::new(), |errors| errors.as_slice()[..count].to_vec())
            },
        )
    }
}

pub fn drive_with_fixes(seconds: u32, spoil: impl Fn(f64, &mut GnssFix)) -> Vec<Row> {
    Rig::drive(7, 3.0)
        .run(seconds, |inputs| inputs.fix.iter_mut().for_each(|fix| spoil(inputs.t, fix)))
}

pub fn worst_metres(rows: &[Row], from: f64) -> f64 {
    after(rows, from).map(|row| row.position_error().xy().norm()).fold(0.0, f64::max)
}

pub fn after(rows: &[Row], t: f64) -> impl Iterator<Item = &Row> {
    rows.iter().filter(move |row| row.t >= t)
}

pub fn at(rows: &[Row], t: f64) -> &Row {
    after(rows, t).next().unwrap()
}

pub fn rms(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) =
        values.fold((0.0, 0.0), |(sum, count), value| (sum + value * value, count + 1.0));
    f64::sqrt(sum / count)
}

/// Prints a figure for `--nocapture`, and checks it.
#[track_caller]
pub fn assert_below(name: &str, value: f64, limit: f64) {
    println!("{name}: {value:.3}");
    assert!(value < limit, "{name} is {value}, not below {limit}");
}

/// There is a position, and its sigmas cover its error.
#[track_caller]
pub fn assert_covered(row: &Row) {
    let (error, sd) = (row.position_error(), row.solution.position.unwrap().sd.unwrap());
    assert!(error.component_div(&sd).amax() < 3.5, "at {} s: {error:?} ± {sd:?}", row.t);
}

/// For sensors that are kinder than real ones, so that the sigmas are wide.
#[track_caller]
pub fn assert_honest(rows: &[Row]) {
    assert_honest_within(rows, 6.0);
}

/// At least 97 % of errors lie within three sigmas, and the sigmas are at most `width` times too wide.
#[track_caller]
pub fn assert_honest_within(rows: &[Row], width: f64) {
    let scores: Vec<_> = rows.iter().map(Row::errors_in_sigmas).collect();
    for (part, name) in ["position", "velocity", "attitude"].into_iter().enumerate() {
        let errors: Vec<f64> = scores.iter().flat_map(|score| score[part].clone()).collect();
        if !errors.is_empty() {
            let outside = errors.iter().filter(|error| error.abs() > 3.0).count() as f64;
            assert_below(
                &format!("{name}, % beyond 3 sigmas"),
                100.0 * outside / errors.len() as f64,
                3.0,
            );
            assert_below(
                &format!("{name}, sigma over error"),
                1.0 / rms(errors.into_iter()),
                width,
            );
        }
    }
}
