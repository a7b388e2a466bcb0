//! A simulated array and receiver, and the record of the navigator's errors on them.

use std::collections::VecDeque;
use std::ops::Range;

use nalgebra::{UnitQuaternion, Vector3};
use rand::SeedableRng;
use rand::rngs::StdRng;

use navd_fusion::internal::Diagnostics;
use navd_fusion::internal::earth::{euler_zyx, wrap_angle};
use navd_fusion::internal::measurement::{ArraySample, GnssFix};
use navd_fusion::internal::modes::gyro_free::dynamics::LATENCY;
use navd_fusion::internal::modes::gyro_free::{
    Accelerometer, Geometry, Method, Navigator, Settings, Status,
};
use navd_fusion::internal::output::solution::Solution;
use navd_sim::array::{ArrayModel, AttitudeReceiver, SAMPLE_HZ};
use navd_sim::motion::Motion;

pub const POSITION: usize = 0;
pub const VELOCITY: usize = 1;
pub const ATTITUDE: usize = 2;
pub const RATE: usize = 3;

pub struct Rig {
    pub random: StdRng,
    pub array: ArrayModel,
    pub receiver: AttitudeReceiver,
    pub sample_hz: u32,
    pub gnss_hz: u32,
    /// How much later fixes are stamped than their instant, and how much later they arrive.
    pub latency: f64,
    pub delay: f64,
    /// Judges a solution at its `gnss_time`, which leaves out the error of the latency.
    pub on_gnss_time: bool,
}

pub struct Row {
    pub t: f64,
    pub solution: Solution,
    pub status: Status,
    pub notes: Vec<String>,
    /// The filter's latency and its sigma, published or not.
    pub latency: Option<(f64, f64)>,
    /// Errors and sigmas of position, velocity, attitude and rate; angles in degrees.
    pub errors: [Option<(Vector3<f64>, Vector3<f64>)>; 4],
}

pub struct Run(pub Vec<Row>);

/// The positions and directions of the sensors, for a triad at each of these places.
pub fn triads(places: &[Vector3<f64>]) -> Vec<(Vector3<f64>, Vector3<f64>)> {
    let axes = [Vector3::x(), Vector3::y(), Vector3::z()];
    places.iter().flat_map(|&place| axes.map(|axis| (place, axis))).collect()
}

impl Rig {
    pub fn cube(seed: u64, gnss_hz: u32) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let (array, receiver) = (ArrayModel::cube(&mut random), AttitudeReceiver::published());
        let (sample_hz, latency, delay) = (SAMPLE_HZ, 0.0, 0.0);
        Self { random, array, receiver, sample_hz, gnss_hz, latency, delay, on_gnss_time: false }
    }

    /// Triads on the first `count` corners of a cube, of which the first four make a tetrahedron.
    pub fn corners(seed: u64, gnss_hz: u32, count: usize) -> Self {
        let tetrahedron =
            [[1.0, 1.0, 1.0], [1.0, -1.0, -1.0], [-1.0, 1.0, -1.0], [-1.0, -1.0, 1.0]];
        let corners = [0.1, -0.1].map(|size| tetrahedron.map(|it| Vector3::from(it) * size));
        let mut rig = Self::cube(seed, gnss_hz);
        rig.array = ArrayModel::new(&mut rig.random, &triads(&corners.as_flattened()[..count]));
        rig
    }

    /// The same rig at another sample rate, with noise of the same density.
    pub fn sampled_at(mut self, sample_hz: u32) -> Self {
        self.array.noise_sd *= (f64::from(sample_hz) / f64::from(self.sample_hz)).sqrt();
        Self { sample_hz, ..self }
    }

    pub fn settings(&self) -> Settings {
        let sensors = self.array.channels.iter();
        let sensors =
            sensors.map(|it| Accelerometer { position: it.position, direction: it.direction });
        Settings {
            geometry: Geometry::new(sensors.collect()).unwrap(),
            bias_sd: 9.8e-3,
            density: 1.1e-4,
            lever: self.receiver.gnss.lever,
            antennas_to_body: self.receiver.antennas_to_body,
            method: Method::Navd,
        }
    }

    /// Runs the navigator. `spoil` may change each sample and fix, and drops a sample by leaving it
    /// no forces.
    pub fn run(
        mut self,
        motion: &impl Motion,
        seconds: u32,
        mut spoil: impl FnMut(f64, &mut ArraySample, &mut Option<GnssFix>),
    ) -> Run {
        let mut navigator = Navigator::new(self.settings());
        let (mut rows, mut travelling, mut latest) = (Vec::new(), VecDeque::new(), None);
        for index in 0..seconds * self.sample_hz {
            let t = f64::from(index) / f64::from(self.sample_hz);
            let mut sample = self.array.sample(&mut self.random, motion, t);
            let due = index % (self.sample_hz / self.gnss_hz) == 0;
            let mut fix = due.then(|| self.receiver.fix(&mut self.random, motion, t));
            spoil(t, &mut sample, &mut fix);
            let stamped = fix.map(|it| GnssFix { time: it.time.plus_seconds(self.latency), ..it });
            travelling.extend(stamped.map(|fix| (t + self.delay, fix)));
            while travelling.front().is_some_and(|(arrival, _)| *arrival <= t) {
                navigator.push_fix(&travelling.pop_front().unwrap().1);
            }
            if sample.forces.is_empty() {
                continue;
            }
            let solution = navigator.push_sample(&sample);
            assert!(latest.replace(solution.gnss_time) < Some(solution.gnss_time));
            if index % 13 == 0 {
                let status = navigator.status();
                let at =
                    if self.on_gnss_time { solution.gnss_time.seconds() - self.latency } else { t };
                let errors = errors(motion, at, &solution, &status);
                let filter = navigator.filter.as_ref();
                let latency =
                    filter.map(|it| (it.nominal.latency, it.kalman.variance(LATENCY).x.sqrt()));
                rows.push(Row { t, solution, status, notes: navigator.notes(), latency, errors });
            }
        }
        Run(rows)
    }
}

fn errors(
    motion: &impl Motion,
    t: f64,
    solution: &Solution,
    status: &Status,
) -> [Option<(Vector3<f64>, Vector3<f64>)>; 4] {
    let truth = motion.truth(t, &Vector3::zeros());
    let degrees = |radians: Vector3<f64>| radians.map(f64::to_degrees);
    let turn =
        |it: &UnitQuaternion<f64>| (euler_zyx(it) - euler_zyx(&truth.body_to_ned)).map(wrap_angle);
    [
        solution.position.map(|it| (it.value.ned_from(&truth.position), it.sd.unwrap())),
        solution.velocity_ned.map(|it| (it.value - truth.velocity_ned, it.sd.unwrap())),
        solution.body_to_ned.map(|it| (degrees(turn(&it.value)), degrees(it.sd.unwrap()))),
        status.rate_sd_deg_s.map(|sd| (degrees(solution.rate - truth.rate), sd.into())),
    ]
}

impl Run {
    pub fn during(&self, span: Range<f64>) -> impl Iterator<Item = &Row> {
        self.0.iter().filter(move |row| span.contains(&row.t))
    }

    pub fn at(&self, t: f64) -> &Row {
        self.during(t..f64::MAX).next().unwrap()
    }

    /// The RMS error of one quantity over `span`. It is infinite if the quantity was ever withheld.
    pub fn rms(&self, what: usize, span: Range<f64>) -> f64 {
        let square = |row: &Row| row.errors[what].map_or(f64::INFINITY, |it| it.0.norm_squared());
        (self.during(span.clone()).map(square).sum::<f64>() / self.during(span).count() as f64)
            .sqrt()
    }

    /// Returns the share of all published errors that lie within three sigmas, and the worst error
    /// in sigmas.
    pub fn coverage(&self) -> (f64, f64) {
        let errors = self.0.iter().flat_map(|row| row.errors.iter().flatten());
        let sigmas: Vec<_> =
            errors.flat_map(|(error, sd)| error.component_div(sd).abs().data.0[0]).collect();
        assert!(sigmas.iter().all(|it| it.is_finite()));
        let within = sigmas.iter().filter(|&&it| it <= 3.0).count() as f64 / sigmas.len() as f64;
        (within, sigmas.into_iter().fold(0.0, f64::max))
    }

    #[track_caller]
    pub fn assert_honest(&self) {
        let (within, worst) = self.coverage();
        assert!(within > 0.97 && worst < 7.0, "{within} within 3 sigmas, at worst {worst}");
    }
}

impl Row {
    pub fn says(&self, text: &str) -> bool {
        self.notes.iter().any(|note| note.contains(text))
    }
}
