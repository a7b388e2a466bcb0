use rand::RngExt;

use super::*;
use crate::earth::STANDARD_GRAVITY;
use crate::time::Monotonic;

fn ordinary() -> Run {
    Bench::new(11).by_hand(1.0, 25.0)
}

#[track_caller]
fn assert_refused(run: &Run, cause: &str) {
    match against_reference(&run.reference, &run.target, Options::default()) {
        Ok(fit) => panic!("accepted, instead of `{cause}`:\n{fit}"),
        Err(error) => {
            assert!(format!("{error:#}").contains(cause), "`{cause}` is not in: {error:#}")
        }
    }
}

fn irregular(t: f64) -> f64 {
    (0.43 * t).sin() + 0.4 * (1.9 * t + 0.05 * t * t).sin()
}

#[test]
fn clipping_is_found_in_either_imu_and_left_out() {
    let mut bench = Bench::new(12);
    bench.reference.gyro_range = 2.5;
    (bench.target.gyro_range, bench.target.accel_range) = (2.6, 12.0);
    let fit = bench.by_hand(1.5, 40.0).good_fit(200.0);
    assert!(fit.reference.clipped > 100 && fit.target.clipped > 100, "{fit}");
    assert_eq!(ordinary().fit().target.clipped, 0);
}

#[test]
fn samples_that_the_driver_flagged_are_left_out() {
    let mut run = ordinary();
    for sample in &mut run.target[2000..2400] {
        (sample.gyro, sample.clipped) = (sample.gyro * 0.999, true);
    }
    let fit = run.good_fit(200.0);
    assert_eq!(fit.target.clipped, 400);
    assert!(fit.gyro_summary.used_s < ordinary().fit().gyro_summary.used_s - 2.0);
}

#[test]
fn gaps_losses_spikes_and_bursts_are_left_out_and_counted() {
    let (mut run, mut random) = (Bench::new(13).by_hand(1.0, 40.0), StdRng::seed_from_u64(1));
    for i in (500..4500).step_by(200) {
        run.reference[i].gyro.y += 3.0;
        run.target[i].accel = Some(Vector3::repeat(f64::NAN));
    }
    run.target[6000..6040].iter_mut().for_each(|sample| sample.gyro.z += 20.0);
    run.reference[2210..2230].iter_mut().for_each(|sample| sample.gyro.x -= 0.3);
    run.target.drain(3000..3300);
    run.target.drain(1500..1520);
    run.reference.retain(|_| random.random_bool(0.98));
    let fit = run.good_fit(200.0);
    assert_eq!(fit.target.gaps, 2);
    assert!(
        (18..=22).contains(&fit.reference.spikes) && fit.gyro_summary.outliers_s > 0.5,
        "{fit}"
    );
}

#[test]
fn stray_stamps_cost_nothing() {
    let mut run = ordinary();
    run.reference[0].time = Monotonic(i64::MIN);
    run.target.last_mut().unwrap().time = Monotonic(i64::MAX);
    let fit = run.good_fit(200.0);
    assert_eq!((fit.reference.stray_stamps, fit.target.stray_stamps), (1, 1));
}

#[test]
fn an_axis_that_freezes_for_a_while_is_left_out() {
    let mut run = Bench::new(14).by_hand(1.0, 40.0);
    run.target[5000..].iter_mut().for_each(|sample| sample.gyro.y = 0.25);
    assert!(run.good_fit(200.0).warnings[0].contains("stuck"));
}

#[test]
fn turning_about_a_level_axis_leaves_the_others_undetermined() {
    let run = Bench::new(15).record(&Turning(|t| Vector3::x() * irregular(t)), 30.0);
    let fit = run.honest_fit();
    let count = |text| fit.undetermined.iter().filter(|item| item.contains(text)).count();
    assert_eq!(
        [count("gyro response"), count("along the reference's x axis"), count("mounting")],
        [2, 2, 0],
        "{fit}"
    );
    assert!(fit.gyro.matrix_sd.column(0).max() < 2e-4 && fit.gyro.matrix_sd.column(1).min() > 0.02);
}

#[test]
fn turning_about_the_vertical_alone_leaves_the_mounting_undetermined() {
    for seed in 16..20 {
        let fit =
            Bench::new(seed).record(&Turning(|t| Vector3::z() * irregular(t)), 30.0).honest_fit();
        assert!(
            fit.undetermined[0].contains("mounting angle about the reference's z axis"),
            "{fit}"
        );
    }
}

#[test]
fn no_motion_and_periodic_motion_are_refused() {
    assert_refused(&Bench::new(1).record(&Turning(|_| Vector3::zeros()), 20.0), "no motion");
    let swing =
        |t: f64| Vector3::new((2.0 * t).sin(), 0.5 * (4.0 * t).cos(), 0.3 * (6.0 * t).sin());
    assert_refused(&Bench::new(1).record(&Turning(swing), 30.0), "periodic");
    assert_refused(
        &Bench::new(1).record(&Turning(|t: f64| Vector3::y() * (3.0 * t).sin()), 30.0),
        "periodic",
    );
}

#[test]
fn unrelated_and_non_overlapping_recordings_are_refused() {
    for seed in 20..26 {
        let target = Bench::new(seed).by_hand(1.0, 20.0).target;
        assert_refused(&Run { target, ..ordinary() }, "no common motion");
    }
    let mut bench = Bench::new(1);
    bench.target.start = 30.0;
    assert_refused(&bench.by_hand(1.0, 25.0), "no common motion");
}

#[test]
fn wrong_units_and_axes_are_named() {
    type Damage = fn(&mut ImuSample);
    let cases: [(Damage, &str); 9] = [
        (|s| s.gyro *= 1f64.to_degrees(), "degrees per second"),
        (|s| s.gyro /= 200.0, "increments"),
        (|s| s.gyro *= 2.0, "range settings"),
        (|s| s.accel = s.accel.map(|f| f / STANDARD_GRAVITY), "probably in g"),
        (|s| s.gyro.y *= -1.0, "gyro is mirrored"),
        (|s| s.accel = s.accel.map(|f| f.yxz()), "accelerometer is mirrored"),
        (|s| s.gyro.z = 0.01, "stuck at 0.01"),
        (|s| s.accel = s.accel.map(|f| f.xy().push(2.0)), "stuck at 2"),
        (|s| s.time.0 *= 1000, "t must be in seconds"),
    ];
    for (damage, cause) in cases {
        let (mut bad_reference, mut bad_target) = (ordinary(), ordinary());
        bad_reference.reference.iter_mut().for_each(damage);
        bad_target.target.iter_mut().for_each(damage);
        assert_refused(&bad_reference, cause);
        assert_refused(&bad_target, cause);
    }
}

#[test]
fn degrees_are_noticed_in_gentle_motion_too() {
    let in_degrees =
        |imu: &mut Vec<ImuSample>| imu.iter_mut().for_each(|s| s.gyro *= 1f64.to_degrees());
    let mut run = Bench::new(11).by_hand(0.4, 25.0);
    let mut bad_reference = run.clone();
    in_degrees(&mut bad_reference.reference);
    assert_refused(&bad_reference, "reference is probably in degrees");
    in_degrees(&mut run.target);
    assert_refused(&run, "target is probably in degrees");
    in_degrees(&mut run.reference);
    let fit = run.fit();
    assert!(fit.warnings.iter().any(|warning| warning.contains("degrees")), "{fit}");
}

#[test]
fn an_axis_that_gives_only_noise_is_named() {
    let mut random = StdRng::seed_from_u64(1);
    let (mut bad_reference, mut bad_target) = (ordinary(), ordinary());
    for sample in bad_reference.reference.iter_mut().chain(&mut bad_target.target) {
        sample.gyro.y = random.random_range(-1e-3..1e-3);
    }
    assert_refused(&bad_target, "y axis of the target's gyro");
    assert_refused(&bad_reference, "stuck");
}

#[test]
fn a_copy_and_every_too_short_recording_are_refused() {
    let run = ordinary();
    assert_refused(&Run { target: run.reference.clone(), ..ordinary() }, "same readings");
    for length in [0, 1, 2, 49, 50, 120, 400] {
        assert!(
            against_reference(&run.reference, &run.target[2000..2000 + length], Options::default())
                .is_err()
        );
        assert!(
            against_reference(
                &run.reference[1000..1000 + length / 2],
                &run.target,
                Options::default()
            )
            .is_err()
        );
    }
}
