//! The whole fit, against simulator truth.

mod accuracy;
mod bad_input;
mod options;

use nalgebra::{UnitQuaternion, Vector3};
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::{Options, ReferenceFit, against_reference};
use crate::calibration::{Calibration, Outcome};
use crate::earth::Geodetic;
use crate::measurement::ImuSample;
use crate::sim::bench::BenchImu;
use crate::sim::motion::{HandTurned, Motion};

/// A rig that turns in place, by a rotation vector given for each time.
struct Turning<F>(F);

impl<F: Fn(f64) -> Vector3<f64>> Motion for Turning<F> {
    fn origin(&self) -> Geodetic {
        Geodetic::from_degrees(45.0, 0.0, 0.0)
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        (Vector3::zeros(), UnitQuaternion::from_scaled_axis(self.0(t)))
    }
}

impl std::fmt::Display for ReferenceFit {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.page().fmt(out)
    }
}

struct Bench {
    random: StdRng,
    reference: BenchImu,
    target: BenchImu,
}

#[derive(Clone)]
struct Run {
    truth: BenchImu,
    reference: Vec<ImuSample>,
    target: Vec<ImuSample>,
}

impl Bench {
    fn new(seed: u64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        Self {
            reference: BenchImu::reference(),
            target: BenchImu::random_target(&mut random),
            random,
        }
    }

    fn record(mut self, motion: &impl Motion, seconds: f64) -> Run {
        Run {
            truth: self.target,
            reference: self.reference.record(&mut self.random, motion, seconds),
            target: self.target.record(&mut self.random, motion, seconds),
        }
    }

    fn by_hand(mut self, vigour: f64, seconds: f64) -> Run {
        let motion = HandTurned::random(&mut self.random, vigour, 0.0);
        self.record(&motion, seconds)
    }
}

impl Run {
    fn fit(&self) -> ReferenceFit {
        against_reference(&self.reference, &self.target, Options::default()).unwrap()
    }

    /// Each estimate's error and sigma, by kind.
    fn errors(&self, fit: &ReferenceFit) -> Vec<(&'static str, f64, f64)> {
        let (truth, mut list) = (&self.truth, Vec::new());
        let mut add = |kind, errors: &[f64], sigmas: &[f64]| {
            list.extend(errors.iter().zip(sigmas).map(|(&error, &sd)| (kind, error, sd)));
        };
        let gyro = &truth.model.gyro;
        add(
            "gyro matrix",
            (fit.gyro.matrix - gyro.matrix).as_slice(),
            fit.gyro.matrix_sd.as_slice(),
        );
        add("gyro bias", (fit.gyro.bias - gyro.bias).as_slice(), fit.gyro.bias_sd.as_slice());
        if let (Some(found), Some(lever), Some(sd)) =
            (&fit.accel, fit.lever_arm_m, fit.lever_arm_sd_m)
        {
            let accel = &truth.model.accel;
            add(
                "accel matrix",
                (found.matrix - accel.matrix).as_slice(),
                found.matrix_sd.as_slice(),
            );
            add("accel bias", (found.bias - accel.bias).as_slice(), found.bias_sd.as_slice());
            add("lever arm", (lever - truth.model.lever).as_slice(), sd.as_slice());
        }
        add("offset", &[fit.time_offset_s - truth.time_offset()], &[fit.time_offset_sd_s]);
        add("skew", &[fit.skew_ppm - truth.skew * 1e6], &[fit.skew_sd_ppm]);
        list
    }

    /// Fits, and checks that the sigmas cover the errors.
    #[track_caller]
    fn honest_fit(&self) -> ReferenceFit {
        let fit = self.fit();
        for (kind, error, sd) in self.errors(&fit) {
            assert!(error.abs() < 4.5 * sd, "{kind}: error {error:e}, sigma {sd:e}\n{fit}");
        }
        fit
    }

    /// Also checks that the fit is complete, and good to `ppm`.
    #[track_caller]
    fn good_fit(&self, ppm: f64) -> ReferenceFit {
        let fit = self.honest_fit();
        assert!(fit.undetermined.is_empty() && fit.gyro.matrix_sd.max() < ppm * 1e-6, "{fit}");
        fit
    }
}
