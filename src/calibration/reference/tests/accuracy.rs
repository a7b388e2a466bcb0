use super::*;
use crate::calibration::reference::{fit, model::Model};
use crate::calibration::screen::screen;
use crate::sim::sensors::TriadErrors;
use crate::sync::motion_offset;
use std::collections::BTreeMap;

fn assert_honest(runs: impl Iterator<Item = Run>) {
    let mut kinds = BTreeMap::<_, Vec<f64>>::new();
    for run in runs {
        let fit = run.fit();
        assert!(fit.warnings.is_empty(), "{fit}");
        for (kind, error, sd) in run.errors(&fit) {
            kinds.entry(kind).or_default().push(error / sd);
        }
    }
    let within = |scores: &[f64]| {
        scores.iter().filter(|z| z.abs() < 3.0).count() as f64 / scores.len() as f64
    };
    for (kind, scores) in &kinds {
        let rms = (scores.iter().map(|z| z * z).sum::<f64>() / scores.len() as f64).sqrt();
        println!("{kind}: {:.1} % within 3 sigmas, RMS {rms:.2} sigmas", 100.0 * within(scores));
        assert!((0.5..1.35).contains(&rms), "{kind}: errors are {rms:.2} sigmas RMS");
    }
    let all = kinds.into_values().flatten().collect::<Vec<_>>();
    assert!(within(&all) >= 0.97, "{} within three sigmas", within(&all));
}

#[test]
fn sigmas_are_honest_over_random_mountings() {
    assert_honest((0..50).map(|seed| Bench::new(seed).by_hand(1.0, 30.0)));
}

#[test]
fn sigmas_are_honest_with_a_noisy_reference_and_gentle_motion() {
    assert_honest((100..120).map(|seed| {
        let mut bench = Bench::new(seed);
        bench.reference.model.gyro.noise_sd = 0.006;
        bench.reference.model.accel.noise_sd = 0.08;
        bench.by_hand(0.4, 30.0)
    }));
}

#[test]
fn a_drifting_bias_widens_its_sigma() {
    let mut run = Bench::new(1).by_hand(1.0, 40.0);
    let steady = run.fit().gyro.bias_sd.x;
    for (i, sample) in run.target.iter_mut().enumerate() {
        sample.gyro.x += 3e-4 * (i as f64 / 8000.0 * std::f64::consts::TAU).sin();
    }
    assert!(run.honest_fit().gyro.bias_sd.x > 2.5 * steady);
}

#[test]
fn rates_bandwidths_and_clocks_may_differ_widely() {
    for (rate_hz, time_constant, skew, jitter) in
        [(50.0, 0.002, 0.0, 0.0), (1000.0, 0.003, 0.02, 0.0), (100.0, 0.006, -0.003, 0.4)]
    {
        let mut bench = Bench::new(2);
        bench.target = BenchImu { rate_hz, time_constant, skew, jitter, ..bench.target };
        bench.reference.jitter = jitter;
        bench.by_hand(1.0, 30.0).good_fit(300.0);
    }
}

#[test]
fn a_late_start_and_an_early_end_are_found() {
    let mut bench = Bench::new(3);
    bench.target.start = 35.0;
    let mut run = bench.by_hand(1.0, 60.0);
    run.target.iter_mut().for_each(|sample| sample.accel = None);
    let fit = run.good_fit(200.0);
    assert!(fit.accel.is_none() && fit.lever_arm_m.is_none());
    assert!(fit.warnings[0].contains("only the gyro"));
}

#[test]
fn a_slower_accelerometer_does_not_move_the_clock() {
    let mut run = Bench::new(4).by_hand(1.0, 30.0);
    let forces: Vec<_> = run.target.iter().map(|sample| sample.accel).collect();
    run.target.iter_mut().skip(2).zip(forces).for_each(|(sample, force)| sample.accel = force);
    assert!((run.good_fit(200.0).accel_delay_s.unwrap() - 0.01).abs() < 2e-4);
}

#[test]
fn the_correction_restores_the_reference_and_residuals_are_at_the_noise() {
    let mut bench = Bench::new(5);
    bench.target =
        BenchImu { rate_hz: 125.0, time_constant: 0.0, start: 0.0, skew: 0.0, ..bench.target };
    let run = bench.by_hand(1.0, 20.0);
    let fit = run.good_fit(300.0);
    let calibration = Calibration::try_from(fit.findings()).unwrap();
    for (reference, target) in run.reference.iter().zip(&run.target) {
        assert!((calibration.correct(target).gyro - reference.gyro).amax() < 0.007);
    }
    let noise = 8e-4f64.hypot(9e-4) / 20f64.sqrt();
    assert!((0.9..1.25).contains(&(fit.gyro_summary.fit.held_out_rms / noise)), "{fit}");
}

#[test]
fn analytic_slopes_match_numeric_ones() {
    let mut bench = Bench::new(6);
    for imu in [&mut bench.reference.model, &mut bench.target.model] {
        (imu.gyro, imu.accel) =
            [imu.gyro, imu.accel].map(|triad| TriadErrors { noise_sd: 0.0, ..triad }).into();
    }
    let run = bench.by_hand(1.0, 15.0);
    let [reference, target] = [&run.reference, &run.target].map(|imu| screen("", imu).unwrap());
    let model = Model::new(&reference, &target, Default::default());
    let guess =
        fit::first_guess(&model, motion_offset::from_rates(&reference.gyro, &target.gyro).unwrap());
    let values = fit::refine(&model, guess, fit::Stage::Free).unwrap().solution.values;
    let mut slopes = model.parameters.zeros();
    for (channel, parameter) in
        model.channels().flat_map(|c| (0..values.len()).map(move |i| (c, i)))
    {
        let mut nudged = values.clone();
        nudged[parameter] += 1e-7;
        let (mut error, mut size) = (0.0, 0.0);
        for (at, moved) in
            model.compare(channel, &values).iter().zip(model.compare(channel, &nudged))
        {
            for axis in 0..3 {
                model.slopes(channel, &values, at, axis, &mut slopes);
                let numeric = (at.residual[axis] - moved.residual[axis]) / 1e-7;
                error += (numeric - slopes[parameter]).powi(2);
                size += numeric.powi(2);
            }
        }
        // Stretching the filter with the clock is left out of the skew's slope.
        assert!(error <= 1e-5 * size, "parameter {parameter}: {error:e} of {size:e}");
    }
}
