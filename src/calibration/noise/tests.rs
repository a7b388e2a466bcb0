use nalgebra::Vector3;
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::*;
use crate::calibration::Outcome;
use crate::sim::sensors::gaussian;
use crate::sim::unaided::Scores;
use crate::time::Monotonic;

const DENSITY: f64 = 1e-4;

/// The accelerometer has ten times the gyro's noise.
fn at_rest(seed: u64, seconds: f64, rate_hz: f64, walk: f64) -> Vec<ImuSample> {
    let (random, mut bias) = (&mut StdRng::seed_from_u64(seed), Vector3::repeat(0.01));
    let sample = |index: usize| {
        bias += gaussian(random, walk / rate_hz.sqrt());
        let [rate, force] =
            [1.0, 10.0].map(|times| (bias + gaussian(random, DENSITY * rate_hz.sqrt())) * times);
        ImuSample::new(
            Monotonic::from_seconds(index as f64 / rate_hz),
            rate,
            Some(force - Vector3::z() * 9.8),
        )
    };
    (0..(seconds * rate_hz) as usize).map(sample).collect()
}

fn analyse(samples: &[ImuSample], taus: &[f64]) -> Result<NoiseAnalysis> {
    let mut analyser = Analyser::new(taus);
    samples.iter().for_each(|sample| analyser.push(sample));
    analyser.finish()
}

#[test]
fn the_nist_vector_gives_the_published_deviations() {
    let numbers =
        std::iter::successors(Some(1_234_567_890_i64), |n| Some(16807 * n % 2_147_483_647));
    let sample = |(t, n): (i32, i64)| {
        ImuSample::new(
            Monotonic::from_seconds(t.into()),
            Vector3::repeat(n as f64 / 2_147_483_647.0),
            None,
        )
    };
    let samples: Vec<_> = (0..1000).zip(numbers).map(sample).collect();
    let result = analyse(&samples, &[1.0, 10.0, 100.0]).unwrap();
    for (found, published) in
        result.channels[0].deviation.iter().zip([2.922319e-1, 9.159953e-2, 3.241343e-2])
    {
        assert!((found / published - 1.0).abs() < 1e-6);
    }
    assert_eq!(result.taus_s, [1.0, 10.0, 100.0]);
    assert!(result.warnings[0].contains("not rad/s") && result.kalibr_yaml().is_err());
}

#[test]
fn strided_starts_agree_with_every_start() {
    let samples = at_rest(1, 1000.0, 100.0, 1e-5);
    let (ladder, exact) = (analyse(&samples, &[]).unwrap(), analyse(&samples, &[25.6]).unwrap());
    let index = ladder.taus_s.iter().position(|&tau| tau == 25.6).unwrap();
    assert!(
        (ladder.channels[0].deviation[index] / exact.channels[0].deviation[0] - 1.0).abs() < 0.01
    );
}

#[test]
fn sigmas_are_honest_over_fifty_seeds() {
    let (walk, mut scores) = (2e-5, [Scores::default(), Scores::default()]);
    for seed in 0..50 {
        let result = analyse(&at_rest(seed, 3600.0, 10.0, walk), &[]).unwrap();
        assert!(result.warnings.is_empty() && result.undetermined.is_empty(), "{}", result.page());
        for terms in result.channels[..3].iter().map(|it| it.terms) {
            for (scores, (found, truth)) in
                scores.iter_mut().zip([(terms.density, DENSITY), (terms.random_walk, walk)])
            {
                scores.add(&[found.value.unwrap() - truth], &found.sd);
            }
        }
    }
    scores[0].assert_honest("white noise");
    scores[1].assert_honest("random walk");
}

#[test]
fn a_short_filtered_recording_gives_white_noise_and_bounds() {
    let mut samples = at_rest(2, 120.0, 200.0, 1e-6);
    for i in 1..samples.len() {
        samples[i].gyro = samples[i - 1].gyro.lerp(&samples[i].gyro, 0.15);
    }
    let result = analyse(&samples, &[]).unwrap();
    let terms = result.channels[0].terms;
    assert!((terms.density.value.unwrap() / DENSITY - 1.0).abs() < 0.1, "{}", result.page());
    assert!(terms.bias_instability.value.is_none() && terms.random_walk.at_most.unwrap() > 1e-6);
    assert!(result.page().to_string().lines().all(|line| line.chars().count() <= 80));
}

#[test]
fn a_flicker_floor_is_found_and_the_bias_walk_covers_it() {
    // Markov processes of equal size, a factor of four apart, add up to flicker noise.
    let (random, size) = (&mut StdRng::seed_from_u64(3), 3e-5);
    let (mut samples, mut parts) = (at_rest(3, 20_000.0, 5.0, 0.0), [Vector3::zeros(); 8]);
    for sample in &mut samples {
        for (power, part) in (0..).zip(&mut parts) {
            let kept = (-0.2 / (0.5 * 4f64.powi(power))).exp();
            *part = *part * kept + gaussian(random, size * (1.0 - kept * kept).sqrt());
            sample.gyro += *part;
        }
    }
    let terms = analyse(&samples, &[]).unwrap().channels[0].terms;
    let found = terms.bias_instability.value.unwrap() * terms::FLICKER_FLOOR;
    assert!((found / size - 1.0).abs() < 0.15, "{terms:?}");
    assert!(
        (terms.bias_walk / (3f64.sqrt() * size * size / DENSITY) - 1.0).abs() < 0.3,
        "{terms:?}"
    );
}

#[test]
fn handling_and_gaps_are_left_out_and_flagged() {
    let mut samples = at_rest(4, 600.0, 50.0, 0.0);
    for sample in &mut samples {
        let t = sample.time.seconds();
        if t < 10.0 || (200.0..203.0).contains(&t) {
            sample.gyro.x += (3.0 * t).sin();
        }
        sample.accel = sample.accel.map(|force| force + Vector3::x() * f64::from(t > 201.0));
    }
    samples.retain(|it| !(400.0..420.0).contains(&it.time.seconds()));
    let result = analyse(&samples, &[1.0, 1e4]).unwrap();
    assert!((result.channels[0].deviation[0] / DENSITY - 1.0).abs() < 0.1);
    assert!((result.channels[3].deviation[0] / DENSITY / 10.0 - 1.0).abs() < 0.1);
    for (warning, wanted) in [(0, "moved"), (1, "20.0 s are missing"), (2, "--taus 10000")] {
        assert!(result.warnings[warning].contains(wanted), "{}", result.page());
    }
}

#[test]
fn bad_input_is_named() {
    let warnings = |change: fn(&mut ImuSample)| {
        let mut samples = at_rest(5, 60.0, 50.0, 0.0);
        samples.iter_mut().for_each(change);
        analyse(&samples, &[]).unwrap().warnings.concat()
    };
    assert!(warnings(|it| it.gyro *= 57.3).contains("degrees"));
    assert!(warnings(|it| it.gyro.x += it.time.seconds().sin()).contains("moving"));
    assert!(warnings(|it| it.gyro.y = 0.0).contains("in gy: stuck"));
    assert!(warnings(|it| it.accel = it.accel.map(|force| force / 9.8)).contains("in g"));
    assert!(
        analyse(&at_rest(5, 1.0, 50.0, 0.0), &[])
            .is_err_and(|it| it.to_string().contains("too short"))
    );
}
