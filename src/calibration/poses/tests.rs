use std::f64::consts::FRAC_PI_2;

use nalgebra::{Matrix3, Vector3};
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::model::{Model, Nominal};
use super::*;
use crate::sim::unaided::{
    Attitude, REST_SECONDS, Scores, TURN_SECONDS, Unaided, any_attitude, through, tumbling,
};

const CYCLE: f64 = REST_SECONDS + TURN_SECONDS;

fn record(random: &mut StdRng, sensor: &Unaided, poses: &[Attitude], sway: f64) -> Vec<ImuSample> {
    sensor.record(random, poses.len() as f64 * CYCLE - TURN_SECONDS, through(poses, sway))
}

fn scattered(seed: u64, change: impl Fn(&mut Unaided)) -> (Unaided, Vec<ImuSample>) {
    let random = &mut StdRng::seed_from_u64(seed);
    let mut sensor = Unaided::random(random);
    change(&mut sensor);
    let poses: Vec<_> = (0..26).map(|_| any_attitude(random)).collect();
    (sensor, record(random, &sensor, &poses, 1.0))
}

/// Returns the largest error in either matrix.
fn assert_covered(fit: &PosesFit, sensor: &Unaided) -> f64 {
    let worst = [(&fit.gyro, sensor.gyro), (&fit.accel, sensor.accel)].map(|(found, truth)| {
        let error = found.matrix - truth.matrix;
        assert!(error.component_div(&found.matrix_sd).amax() < 4.5, "{error}{}", fit.page());
        assert!(
            (found.bias - truth.bias).component_div(&found.bias_sd).amax() < 4.5,
            "{}",
            fit.page()
        );
        error.amax()
    });
    worst[0].max(worst[1])
}

fn refusal(change: impl Fn(&mut ImuSample)) -> String {
    let (_, mut samples) = scattered(1, |_| {});
    samples.iter_mut().for_each(change);
    from_poses(&samples, None).unwrap_err().to_string()
}

#[test]
fn sigmas_are_honest_over_fifty_seeds() {
    let mut scores = [Scores::default(), Scores::default()];
    for seed in 0..50 {
        let (sensor, samples) = scattered(seed, |_| {});
        let fit = from_poses(&samples, None).unwrap();
        assert!(fit.warnings.is_empty() && fit.undetermined.is_empty(), "{seed}: {}", fit.page());
        assert_eq!(fit.poses.found, 26, "{seed}");
        for (scores, (found, truth)) in
            scores.iter_mut().zip([(fit.gyro, sensor.gyro), (fit.accel, sensor.accel)])
        {
            scores.add(&(found.matrix - truth.matrix), &found.matrix_sd);
            scores.add(&(found.bias - truth.bias), &found.bias_sd);
        }
    }
    scores[0].assert_honest("poses, gyro");
    scores[1].assert_honest("poses, accelerometer");
}

#[test]
fn slopes_match_numeric_ones() {
    let (sensor, samples) = scattered(1, |it| (it.gyro.noise_sd, it.accel.noise_sd) = (0.0, 0.0));
    let recording = Recording::new(&samples).unwrap();
    let nominal = Nominal { gravity: STANDARD_GRAVITY, accel_scale: 1.0, gyro: sensor.gyro.matrix };
    let fit = fit::fit(&recording, nominal).unwrap();
    let (model, values) = (Model::new(nominal, 1.0), fit.solution.values);
    let rows =
        |values| model.observe(&recording, &values).unwrap().into_iter().flat_map(|it| it.rows);
    for i in 0..values.len() {
        let mut moved = values.clone();
        moved[i] += 1e-6;
        for ((slopes, residual), (_, after)) in rows(values.clone()).zip(rows(moved)) {
            assert!(((residual - after) / 1e-6 - slopes[i]).abs() < 5e-3, "parameter {i}");
        }
    }
}

#[test]
fn any_noise_rate_and_resolution_will_do() {
    let cases = [
        (0.0, 200.0, 0.0, 1e-5),
        (10.0, 400.0, 0.0, 0.01),
        (1.0, 12.0, 0.0, 0.02),
        (0.05, 100.0, 0.08, 0.02),
    ];
    for (noise, rate_hz, step, limit) in cases {
        let (sensor, mut samples) = scattered(2, |it| {
            (it.gyro.noise_sd, it.accel.noise_sd, it.rate_hz) =
                (0.002 * noise, 0.02 * noise, rate_hz);
        });
        for sample in samples.iter_mut().filter(|_| step > 0.0) {
            let round = |value: Vector3<f64>, step: f64| value.map(|it| (it / step).round() * step);
            (sample.gyro, sample.accel) =
                (round(sample.gyro, step / 50.0), sample.accel.map(|it| round(it, step)));
        }
        let fit = from_poses(&samples, None).unwrap();
        let error = (fit.gyro.matrix - sensor.gyro.matrix)
            .amax()
            .max((fit.accel.matrix - sensor.accel.matrix).amax());
        assert!(
            error < limit && fit.poses.used >= 24,
            "{noise} at {rate_hz} Hz: {error} {}",
            fit.page()
        );
    }
}

#[test]
fn gaps_clipping_and_outlier_poses_are_left_out_and_counted() {
    let (sensor, mut samples) = scattered(3, |_| {});
    for sample in &mut samples {
        let (pose, within) =
            ((sample.time.seconds() / CYCLE) as usize, sample.time.seconds() % CYCLE);
        sample.clipped = pose == 2 && (3.2..3.3).contains(&within);
        if pose == 10 || pose == 17 {
            sample.accel = sample.accel.map(|force| force * 1.02);
        }
    }
    samples.retain(|it| !(3.1..3.4).contains(&(it.time.seconds() - 5.0 * CYCLE)));
    let fit = from_poses(&samples, None).unwrap();
    assert_eq!((fit.clipped_turns, fit.turns_with_gaps, fit.poses.outliers), (1, 1, 2));
    assert!(assert_covered(&fit, &sensor) < 3e-3);
}

#[test]
fn six_faces_and_one_axis_leave_terms_undetermined() {
    let random = &mut StdRng::seed_from_u64(4);
    let sensor = Unaided::random(random);
    let faces = [(0, 0.0), (0, 1.0), (0, 2.0), (0, 3.0), (1, 1.0), (1, -1.0)];
    let faces =
        faces.map(|(axis, quarters)| Attitude::new(Vector3::ith(axis, quarters * FRAC_PI_2)));
    let fit = from_poses(&record(random, &sensor, &faces, 0.0), None).unwrap();
    assert!(!fit.undetermined.is_empty() && fit.warnings[0].contains("only 6"), "{}", fit.page());
    assert!((fit.accel.matrix - sensor.accel.matrix).diagonal().amax() < 2e-3);
    assert_covered(&fit, &sensor);

    let rolls: Vec<_> = (0..16).map(|i| Attitude::new(Vector3::x() * 1.1 * f64::from(i))).collect();
    let fit = from_poses(&record(random, &sensor, &rolls, 0.0), None).unwrap();
    let text = fit.undetermined.join("\n");
    assert!(
        text.contains("scale of x")
            && text.contains("turns about y")
            && text.contains("turns about z"),
        "{text}"
    );
    assert_eq!((fit.accel.matrix.m11, fit.gyro.matrix.m22), (1.0, 1.0));
    assert_covered(&fit, &sensor);
}

#[test]
fn wrong_units_and_axes_are_named() {
    assert!(refusal(|it| it.gyro *= 57.3).contains("degrees per second"));
    assert!(refusal(|it| it.gyro *= 0.02).contains("increments"));
    assert!(refusal(|it| it.accel = it.accel.map(|force| force / 9.8)).contains("in g"));
    assert!(refusal(|it| it.accel = None).contains("no accelerometer"));
    assert!(
        refusal(|it| it.gyro.y *= -1.0)
            .contains("mirrored: the accelerometer's x, y, z are the gyro's +x, -y, +z")
    );
    assert!(refusal(|it| it.gyro.z = 0.01).contains("z axis of the recording's gyro is stuck"));
}

#[test]
fn a_turned_gyro_on_the_wrong_range_is_fitted_and_flagged() {
    let turn = Matrix3::new(0.0, 2.0, 0.0, -2.0, 0.0, 0.0, 0.0, 0.0, 2.0);
    let (sensor, samples) = scattered(5, |it| it.gyro.matrix = turn * it.gyro.matrix);
    let fit = from_poses(&samples, None).unwrap();
    assert!(fit.warnings[0].contains("range setting") && fit.warnings[1].contains("is turned"));
    assert_covered(&fit, &sensor);
}

#[test]
fn recordings_without_poses_are_refused() {
    let random = &mut StdRng::seed_from_u64(6);
    let (sensor, tumble) = (Unaided::random(random), tumbling(random));
    let mut cause = |seconds, motion: &dyn Fn(f64) -> Attitude| {
        from_poses(&sensor.record(random, seconds, motion), None).unwrap_err().to_string()
    };
    assert!(cause(60.0, &|_| Attitude::identity()).contains("did not move"));
    assert!(cause(60.0, &tumble).contains("never still"));
    assert!(cause(0.5, &tumble).contains("too short"));
}
