//! One filter's errors, gathered over seeds.

use serde::Serialize;

use super::trial::{Miss, Misses};
use crate::sim::flight::{LEGS, SECONDS};

/// A label with its unit, and where to find its errors.
pub type Quantity = (&'static str, fn(&Misses) -> &[Miss]);

pub const QUANTITIES: [Quantity; 8] = [
    ("yaw, arcmin", |it| &it.mounting_arcmin[2..]),
    ("tilt, arcmin", |it| &it.mounting_arcmin[..2]),
    ("gyro bias, deg/h", |it| &it.gyro_bias_deg_h),
    ("gyro scale, ppm", |it| &it.gyro_scale_ppm),
    ("accel bias, µg", |it| &it.accel_bias_ug),
    ("accel scale, ppm", |it| &it.accel_scale_ppm),
    ("lever arm, cm", |it| &it.lever_cm),
    ("delay, ms", |it| &it.delay_ms),
];
pub const YAW: usize = 0;

/// Sums over the runs, at one second.
#[derive(Clone, Copy, Default)]
struct Sums {
    /// For each quantity: the sum of its mean square errors, and the sum of its mean variances.
    squares: [(f64, f64); QUANTITIES.len()],
    observed: usize,
}

pub struct Tally {
    runs: f64,
    seconds: Vec<Sums>,
    /// How many errors lay within three sigmas, and how many there were in all.
    covered: (usize, usize),
    worst_lever_cm: [f64; 3],
    worst_delay_ms: f64,
}

/// One filter's results. Unless its name says otherwise, an error is the RMS over runs and axes at
/// the end of the flight.
#[derive(Serialize)]
pub struct Row {
    pub filter: &'static str,
    pub yaw_arcmin: f64,
    pub tilt_arcmin: f64,
    pub gyro_bias_deg_h: f64,
    pub gyro_scale_ppm: f64,
    pub accel_bias_ug: f64,
    pub accel_scale_ppm: f64,
    pub lever_cm: f64,
    pub delay_ms: f64,
    pub worst_lever_cm: [f64; 3],
    pub worst_delay_ms: f64,
    /// The share of errors within three sigmas, over every estimated state at every second.
    pub within_3_sigma: f64,
    /// The yaw error after the first second, and at the end of each leg.
    pub yaw_by_leg_arcmin: [f64; 6],
    pub yaw_sd_by_leg_arcmin: [f64; 6],
}

impl Tally {
    pub fn new() -> Self {
        Self {
            runs: 0.0,
            seconds: vec![Sums::default(); SECONDS as usize],
            covered: (0, 0),
            worst_lever_cm: [0.0; 3],
            worst_delay_ms: 0.0,
        }
    }

    pub fn add(&mut self, run: &[Misses]) {
        self.runs += 1.0;
        for (sums, misses) in self.seconds.iter_mut().zip(run) {
            sums.observed += misses.observed;
            for ((errors, variances), (_, read)) in sums.squares.iter_mut().zip(QUANTITIES) {
                let (axes, count) = (read(misses), read(misses).len() as f64);
                *errors += axes.iter().map(|(error, _)| error * error).sum::<f64>() / count;
                *variances +=
                    axes.iter().filter_map(|(_, sd)| Some((*sd)?.powi(2))).sum::<f64>() / count;
            }
            self.covered.0 += misses.in_sigmas().filter(|&sigmas| sigmas <= 3.0).count();
            self.covered.1 += misses.in_sigmas().count();
        }
        if let Some(last) = run.last() {
            for (worst, (error, _)) in self.worst_lever_cm.iter_mut().zip(last.lever_cm) {
                *worst = worst.max(error.abs());
            }
            self.worst_delay_ms = self.worst_delay_ms.max(last.delay_ms[0].0.abs());
        }
    }

    /// The RMS error of a quantity after this many seconds, and its RMS sigma.
    pub fn at(&self, quantity: usize, second: u32) -> (f64, f64) {
        let (errors, variances) = self.seconds[second as usize - 1].squares[quantity];
        ((errors / self.runs).sqrt(), (variances / self.runs).sqrt())
    }

    pub fn observed_at(&self, second: u32) -> f64 {
        self.seconds[second as usize - 1].observed as f64 / self.runs
    }

    pub fn row(&self, filter: &'static str) -> Row {
        let [
            yaw_arcmin,
            tilt_arcmin,
            gyro_bias_deg_h,
            gyro_scale_ppm,
            accel_bias_ug,
            accel_scale_ppm,
            lever_cm,
            delay_ms,
        ] = std::array::from_fn(|quantity| self.at(quantity, SECONDS).0);
        let by_leg: [_; 6] =
            std::array::from_fn(|leg| self.at(YAW, leg.checked_sub(1).map_or(1, |it| LEGS[it].1)));
        Row {
            filter,
            yaw_arcmin,
            tilt_arcmin,
            gyro_bias_deg_h,
            gyro_scale_ppm,
            accel_bias_ug,
            accel_scale_ppm,
            lever_cm,
            delay_ms,
            worst_lever_cm: self.worst_lever_cm,
            worst_delay_ms: self.worst_delay_ms,
            within_3_sigma: self.covered.0 as f64 / self.covered.1 as f64,
            yaw_by_leg_arcmin: by_leg.map(|(error, _)| error),
            yaw_sd_by_leg_arcmin: by_leg.map(|(_, sd)| sd),
        }
    }
}
