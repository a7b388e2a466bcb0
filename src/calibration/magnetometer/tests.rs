use nalgebra::Vector3;
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::*;
use crate::sim::sensors::uniform;
use crate::sim::unaided::{Attitude, FIELD_NED, Scores, Unaided, any_attitude, circling, tumbling};

fn tumbled(seed: u64, seconds: f64, change: impl Fn(&mut Unaided)) -> (Unaided, Vec<ImuSample>) {
    let random = &mut StdRng::seed_from_u64(seed);
    let (mut sensor, motion) = (Unaided::random(random), tumbling(random));
    change(&mut sensor);
    (sensor, sensor.record(random, seconds, motion))
}

fn refusal(change: impl Fn(Vector3<f64>) -> Vector3<f64>) -> String {
    let (_, mut samples) = tumbled(1, 40.0, |_| {});
    samples.iter_mut().for_each(|it| it.mag_ut = it.mag_ut.map(&change));
    from_turning(&samples, None).unwrap_err().to_string()
}

#[test]
fn sigmas_are_honest_over_fifty_seeds() {
    let mut scores = Scores::default();
    for seed in 0..50 {
        let (sensor, samples) = tumbled(seed, 60.0, |_| {});
        let given = (seed % 2 == 0).then(|| FIELD_NED.norm());
        let fit = from_turning(&samples, given).unwrap();
        assert!(fit.warnings.is_empty() && fit.undetermined.is_empty(), "{seed}: {}", fit.page());
        let gain = if given.is_some() { 1.0 } else { sensor.mag.matrix.determinant().cbrt() };
        assert!((fit.field_ut - gain * FIELD_NED.norm()).abs() <= 5.0 * fit.field_sd_ut);
        scores.add(&(fit.mag.matrix - sensor.mag.matrix / gain), &fit.mag.matrix_sd);
        scores.add(&(fit.mag.bias - sensor.mag.bias), &fit.mag.bias_sd);
    }
    scores.assert_honest("magnetometer");
}

#[test]
fn heavy_noise_does_not_swell_the_sphere() {
    let (sensor, samples) = tumbled(2, 500.0, |it| it.mag.noise_sd = 3.0);
    let fit = from_turning(&samples, Some(FIELD_NED.norm())).unwrap();
    // Left in, the swelling would be 3900 ppm.
    let swelling = (fit.mag.matrix - sensor.mag.matrix).trace() / 3.0;
    assert!(swelling.abs() < 1.3e-3, "{swelling}");
}

#[test]
fn spikes_and_a_passing_magnet_are_left_out() {
    let (sensor, mut samples) = tumbled(3, 90.0, |_| {});
    let random = &mut StdRng::seed_from_u64(3);
    for (index, sample) in samples.iter_mut().enumerate() {
        let spike = if index % 40 == 0 { uniform(random, 900.0) } else { Vector3::zeros() };
        let magnet = if (1000..1700).contains(&index) { 25.0 } else { 0.0 };
        sample.mag_ut = sample.mag_ut.map(|field| field + spike + Vector3::x() * magnet);
    }
    let fit = from_turning(&samples, Some(FIELD_NED.norm())).unwrap();
    assert!(fit.warnings[0].contains("disturbed"), "{}", fit.page());
    assert!(
        (fit.mag.bias - sensor.mag.bias).amax() < 0.15
            && (fit.mag.matrix - sensor.mag.matrix).amax() < 4e-3
    );
}

#[test]
fn level_turning_gives_right_headings_for_any_mounting() {
    let (mut worst, mut scores) = (0f64, Scores::default());
    for seed in 0..50 {
        let random = &mut StdRng::seed_from_u64(seed);
        let (mut sensor, mounting) = (Unaided::random(random), any_attitude(random));
        sensor.accel = crate::sim::sensors::TriadErrors::noise_only(0.02);
        let samples = sensor.record(random, 60.0, circling(mounting, (seed % 5) as f64 * 0.02));
        let fit = from_turning(&samples, None).unwrap();
        assert!(
            fit.undetermined[0].contains("two-dimensional") && fit.warnings.is_empty(),
            "{seed}: {}",
            fit.page()
        );
        assert!(fit.mag.bias.dot(&fit.vertical.unwrap()).abs() < 1e-9);
        scores.add(&(fit.mag.bias - sensor.mag.bias), &fit.mag.bias_sd);
        for t in 0..30 {
            let attitude = circling(mounting, 0.0)(f64::from(t));
            let measured = sensor.mag.matrix * (attitude.inverse() * FIELD_NED) + sensor.mag.bias;
            let north =
                attitude * (fit.mag.matrix.try_inverse().unwrap() * (measured - fit.mag.bias));
            worst = worst.max(north.y.atan2(north.x).abs().to_degrees());
        }
    }
    println!("level turning: worst heading error {worst:.2} degrees");
    assert!(worst < 1.5);
    scores.assert_honest("level turning, hard iron");
}

#[test]
fn two_circles_leave_soft_iron_undetermined() {
    let random = &mut StdRng::seed_from_u64(4);
    let sensor = Unaided::random(random);
    let across = Attitude::rotation_between(&Vector3::x(), &FIELD_NED).unwrap();
    let motion = |t: f64| {
        let angle = t * std::f64::consts::TAU / 20.0;
        across * Attitude::new(Vector3::ith(if t < 20.0 { 1 } else { 2 }, angle))
    };
    let fit = from_turning(&sensor.record(random, 40.0, motion), Some(FIELD_NED.norm())).unwrap();
    assert!(
        fit.undetermined[0].contains("soft iron yz") && fit.mag.matrix.m23 == 0.0,
        "{}",
        fit.page()
    );
    assert!(fit.coverage.share < 0.6 && fit.page().to_string().contains("next, point"));
}

#[test]
fn wrong_units_and_axes_are_named() {
    assert!(refusal(|field| field / 100.0).contains("gauss"));
    assert!(refusal(|field| field * 1000.0).contains("nT"));
    assert!(refusal(|field| field / 0.15).contains("counts"));
    assert!(refusal(|field| field.xy().push(3.0)).contains("z axis is stuck"));
    assert!(refusal(|field| field.xy().push(-field.z)).contains("or +x, +y, -z"));
    assert!(refusal(|field| field.yx().push(-field.z)).contains("its +y, +x, -z"));
}

#[test]
fn a_magnetometer_set_askew_is_flagged() {
    let askew = Attitude::new(Vector3::z() * 12f64.to_radians()).to_rotation_matrix();
    let (_, samples) =
        tumbled(5, 60.0, |it| (it.mag.matrix, it.gyro.matrix) = (askew.into(), nalgebra::one()));
    assert!(from_turning(&samples, None).unwrap().warnings[0].contains("turned 12 degrees"));
}

#[test]
fn too_little_motion_is_refused() {
    let random = &mut StdRng::seed_from_u64(6);
    let sensor = Unaided::random(random);
    let mut cause = |seconds, motion: &dyn Fn(f64) -> Attitude| {
        from_turning(&sensor.record(random, seconds, motion), None).unwrap_err().to_string()
    };
    let wobble = |t: f64| {
        Attitude::from_euler_angles(0.2 * t.sin(), 0.2 * (1.7 * t).sin(), 0.2 * (0.6 * t).sin())
    };
    assert!(cause(60.0, &|_| Attitude::identity()).contains("did not turn"));
    assert!(cause(0.5, &wobble).contains("too short"));
    assert!(cause(60.0, &wobble).contains("every direction"));
    assert!(cause(8.0, &circling(Attitude::identity(), 0.0)).contains("two full circles"));
}
