//! One filter on one seed of the flight, against the truth.

use nalgebra::{UnitQuaternion, Vector3};

use crate::earth::STANDARD_GRAVITY;
use crate::fusion::transfer::{Aligner, Estimates, Matching, Method, Settings, Tuning};
use crate::fusion::{Estimate, Mode, Solution};
use crate::sim::flight::{DELAY, LEVER, SLAVE_HZ, Sortie};
use crate::sim::motion::Truth;
use crate::sim::sensors::TriadErrors;
use crate::time::Monotonic;

pub const FILTERS: [(&str, Method, Tuning, Matching); 5] = [
    ("paper, Table 1", Method::Yang, Tuning::Reference, Matching::Velocity),
    ("paper, R >> Q", Method::Yang, Tuning::LargeR, Matching::Velocity),
    ("paper, R ~ Q", Method::Yang, Tuning::SmallR, Matching::Velocity),
    ("navd, velocity", Method::Navd, Tuning::Reference, Matching::Velocity),
    ("navd", Method::Navd, Tuning::Reference, Matching::VelocityAttitude),
];

/// An error, and the sigma that the filter gave for it if it estimates that quantity.
pub type Miss = (f64, Option<f64>);

/// The errors at one instant.
pub struct Misses {
    pub mounting_arcmin: [Miss; 3],
    pub gyro_bias_deg_h: [Miss; 3],
    pub gyro_scale_ppm: [Miss; 3],
    pub accel_bias_ug: [Miss; 3],
    pub accel_scale_ppm: [Miss; 3],
    pub lever_cm: [Miss; 3],
    pub delay_ms: [Miss; 1],
    /// How many states the filter calls observed.
    pub observed: usize,
}

impl Misses {
    fn of(it: &Estimates, sortie: &Sortie) -> Self {
        let misses = |error: Vector3<f64>, sd: Option<Vector3<f64>>, unit: f64| {
            [0, 1, 2].map(|axis| (error[axis] * unit, sd.map(|sd| sd[axis] * unit)))
        };
        let mounting = UnitQuaternion::from_scaled_axis(it.mounting_deg.map(f64::to_radians));
        let turn = (mounting * sortie.slave_to_master.inverse()).scaled_axis().map(f64::to_degrees);
        let ppm = |triad: &TriadErrors| triad.matrix.diagonal().add_scalar(-1.0) * 1e6;
        let (gyro, accel) = (&sortie.gyro, &sortie.accel);
        let (deg_h, micro_g) = (3600f64.to_degrees(), 1e6 / STANDARD_GRAVITY);
        Self {
            mounting_arcmin: misses(turn, Some(it.mounting_sd_deg), 60.0),
            gyro_bias_deg_h: misses(it.gyro_bias - gyro.bias, Some(it.gyro_bias_sd), deg_h),
            gyro_scale_ppm: misses(it.gyro_scale_ppm - ppm(gyro), Some(it.gyro_scale_sd_ppm), 1.0),
            accel_bias_ug: misses(it.accel_bias - accel.bias, Some(it.accel_bias_sd), micro_g),
            accel_scale_ppm: misses(
                it.accel_scale_ppm - ppm(accel),
                Some(it.accel_scale_sd_ppm),
                1.0,
            ),
            lever_cm: misses(it.lever_arm_m - LEVER, it.lever_arm_sd_m, 100.0),
            delay_ms: [((it.delay_s - DELAY) * 1e3, it.delay_sd_s.map(|sd| sd * 1e3))],
            observed: it.observed.len(),
        }
    }

    /// Each estimated state's error, in its own sigmas.
    pub fn in_sigmas(&self) -> impl Iterator<Item = f64> {
        let triples = [
            self.mounting_arcmin,
            self.gyro_bias_deg_h,
            self.gyro_scale_ppm,
            self.accel_bias_ug,
            self.accel_scale_ppm,
            self.lever_cm,
        ];
        let all = triples.into_iter().flatten().chain(self.delay_ms);
        all.filter_map(|(error, sd)| Some(error.abs() / sd?))
    }
}

pub fn as_solution((time, master): &(Monotonic, Truth)) -> Solution {
    Solution {
        mode: Mode::Navigating,
        position: Some(Estimate { value: master.position, sd: None }),
        velocity_ned: Some(Estimate { value: master.velocity_ned, sd: None }),
        body_to_ned: Some(Estimate { value: master.body_to_ned, sd: None }),
        heading_known: true,
        ..Solution::unknown(*time, master.rate)
    }
}

/// The errors after each second, for the filter at this place in [`FILTERS`], told this `lever`.
pub fn fly(filter: usize, sortie: &Sortie, lever: Vector3<f64>) -> anyhow::Result<Vec<Misses>> {
    let (name, method, tuning, matching) = FILTERS[filter];
    let slave_to_master = Some(UnitQuaternion::identity());
    let mut aligner = Aligner::new(Settings { method, matching, tuning, lever, slave_to_master });
    let (mut master, mut seconds) = (sortie.master.iter().peekable(), Vec::new());
    for (sample, step) in sortie.slave.iter().zip(0..) {
        if let Some(row) = master.next_if(|(time, _)| *time <= sample.time) {
            aligner.push_master(&as_solution(row));
        }
        aligner.push_slave(sample);
        if step > 0 && step % SLAVE_HZ == 0 {
            let estimates = aligner.status().estimates;
            let estimates =
                estimates.ok_or_else(|| anyhow::anyhow!("{name} lost its alignment"))?;
            seconds.push(Misses::of(&estimates, sortie));
        }
    }
    Ok(seconds)
}
