//! The full model, the temperature term, and the paper's own method.

use nalgebra::Matrix3;

use super::*;
use crate::calibration::reference::as_published;
use crate::sim::sensors::uniform;

const BOTH: Options = Options { full_model: true, temperature: true };

/// Eq. 1 and 2 on top of a recording, while the target warms by `warming` degrees.
struct Extras {
    force: Matrix3<f64>,
    anisoelastic: Vector3<f64>,
    square: Vector3<f64>,
    per_degree: [Vector3<f64>; 2],
}

fn with_extras(seed: u64, warming: f64) -> (Run, Vec<ImuSample>, Extras) {
    let (mut run, mut random) = (Bench::new(seed).by_hand(1.3, 40.0), StdRng::seed_from_u64(!seed));
    let mut draw = |limit| uniform(&mut random, limit);
    let extras = Extras {
        force: Matrix3::from_columns(&[draw(2e-4), draw(2e-4), draw(2e-4)]),
        anisoelastic: draw(2e-5),
        square: draw(5e-4),
        per_degree: [draw(1e-3), draw(0.02)],
    };
    let (plain, count) = (run.target.clone(), run.target.len() as f64);
    for (i, sample) in run.target.iter_mut().enumerate() {
        let (accel, warmth) = (sample.accel.as_mut().unwrap(), warming * (i as f64 / count - 0.5));
        let s = *accel - run.truth.model.accel.bias;
        let products = Vector3::new(s.x * s.z, s.y * s.z, s.z * s.x);
        sample.gyro += extras.force * s + extras.anisoelastic.component_mul(&products);
        sample.gyro += extras.per_degree[0] * warmth;
        *accel += extras.square.component_mul(&s.component_mul(&s)) + extras.per_degree[1] * warmth;
        sample.temperature_c = Some(((30.0 + warmth) * 16.0).round() / 16.0);
    }
    (run, plain, extras)
}

#[test]
fn the_extra_terms_are_found_with_honest_sigmas() {
    let mut scores: Vec<f64> = Vec::new();
    for seed in 0..20 {
        let (run, _, truth) = with_extras(seed, 8.0);
        let fit = against_reference(&run.reference, &run.target, BOTH).unwrap();
        scores.extend(run.errors(&fit).iter().map(|(_, error, sd)| error / sd));
        let accel = fit.accel.unwrap();
        let (force, square) = (fit.gyro.force.unwrap(), accel.square.unwrap());
        assert!(force.matrix_sd.max() < 5e-5 && square.factor_sd.max() < 2e-4);
        scores.extend(&(force.matrix - truth.force).component_div(&force.matrix_sd));
        scores.extend(
            &(force.anisoelastic - truth.anisoelastic).component_div(&force.anisoelastic_sd),
        );
        scores.extend(&(square.factor - truth.square).component_div(&square.factor_sd));
        for (term, wanted) in
            [fit.gyro.temperature, accel.temperature].into_iter().zip(truth.per_degree)
        {
            let term = term.unwrap();
            scores.extend(&(term.bias_per_c - wanted).component_div(&term.bias_per_c_sd));
        }
    }
    let within = scores.iter().filter(|z| z.abs() < 3.0).count() as f64 / scores.len() as f64;
    let rms = (scores.iter().map(|z| z * z).sum::<f64>() / scores.len() as f64).sqrt();
    assert!(within >= 0.97 && rms > 0.5, "{within} within three sigmas, {rms} RMS");
}

#[test]
fn the_stored_terms_undo_what_was_put_in() {
    let (run, plain, _) = with_extras(1, 8.0);
    let [found, wanted] =
        [(&run.target, BOTH), (&plain, Options::default())].map(|(target, options)| {
            let findings = against_reference(&run.reference, target, options).unwrap().findings();
            Calibration::from_toml(&Calibration::try_from(findings).unwrap().to_toml()).unwrap()
        });
    // Away from the ends, where the temperature is beyond the range that was stored.
    for (sample, plain) in run.target.iter().zip(&plain).skip(600).take(6800) {
        let (found, wanted) = (found.correct(sample), wanted.correct(plain));
        assert!((found.gyro - wanted.gyro).amax() < 4e-4);
        assert!((found.accel.unwrap() - wanted.accel.unwrap()).amax() < 0.015);
    }
}

#[test]
fn a_temperature_that_hardly_changes_or_is_missing_gives_no_term() {
    let (mut run, plain, _) = with_extras(2, 0.5);
    for cause in ["changed by only 0.5 °C", "reports none"] {
        let fit = against_reference(&run.reference, &run.target, BOTH).unwrap();
        assert!(
            fit.gyro.temperature.is_none() && fit.undetermined.concat().contains(cause),
            "{fit}"
        );
        run.target.clone_from(&plain);
    }
}

#[test]
fn the_papers_method_is_exact_where_its_assumptions_hold_and_copes_with_unrelated_clocks() {
    let mut bench = Bench::new(3);
    bench.target.model.lever = Vector3::zeros();
    let ideal =
        BenchImu { rate_hz: 125.0, time_constant: 0.0, start: 0.0, skew: 0.0, ..bench.target };
    for (first_stamp, ppm) in [(0.0, 100.0), (777.0, 1000.0)] {
        let bench = Bench { target: BenchImu { first_stamp, ..ideal }, ..Bench::new(3) };
        let run = bench.by_hand(1.0, 40.0);
        let fit = as_published(&run.reference, &run.target).unwrap();
        assert!((fit.gyro.matrix - ideal.model.gyro.matrix).amax() < ppm * 1e-6);
        assert!((fit.accel.unwrap().bias - ideal.model.accel.bias).amax() < 0.005);
    }
}
