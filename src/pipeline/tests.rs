use nalgebra::{UnitQuaternion, Vector3};
use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};

use super::scripted::{MPU, START, Script, port_event, solutions};
use super::status::SensorState;
use super::*;
use crate::fusion::Mode;
use crate::measurement::ImuSample;
use crate::sim::motion::Motion;
use crate::sim::rig::{self, LATENCIES_S, RECEIVER, REFERENCE, TARGET};

fn samples(outputs: &[Output], wanted: usize) -> Vec<ImuSample> {
    let sample = |output: &Output| match output.measurement()? {
        SensorMeasurement { sensor, measurement: Measurement::Imu(sample), .. }
            if *sensor == wanted =>
        {
            Some(*sample)
        }
        _ => None,
    };
    outputs.iter().filter_map(sample).collect()
}

fn states(pipeline: &Pipeline) -> Vec<SensorState> {
    pipeline.status().sensors.iter().map(|sensor| sensor.state).collect()
}

/// The last solution's position error in sigmas, and its attitude error in degrees.
fn final_errors(script: &Script, outputs: &[Output]) -> (f64, f64) {
    let solution = solutions(outputs).pop().unwrap().solution;
    assert_eq!(solution.mode, Mode::Navigating);
    let truth = script.rig.motion.truth(solution.time.seconds_since(START), &Vector3::zeros());
    let position = solution.position.unwrap();
    (
        position.value.ned_from(&truth.position).component_div(&position.sd.unwrap()).amax(),
        solution.body_to_ned.unwrap().value.angle_to(&truth.body_to_ned).to_degrees(),
    )
}

#[test]
fn the_full_rig_is_timed_and_fused_from_its_bytes() {
    for seed in 0..8 {
        let script = Script::new(seed, 40.0);
        let (pipeline, outputs) = script.run();
        let status = pipeline.status();
        for (sensor, rate_hz) in status.sensors.iter().zip([125.0, 200.0, 5.0, 200.8]) {
            assert_eq!(
                (sensor.state, sensor.lost, sensor.bad_frames),
                (SensorState::Streaming, 0, 0),
                "{sensor:?}"
            );
            assert!(
                (sensor.rate_hz - rate_hz).abs() < 0.05 && sensor.notes.is_empty(),
                "{sensor:?}"
            );
        }
        for (sensor, rate_hz) in [(REFERENCE, 125.0), (TARGET, 200.0)] {
            let period_s = 1.0 / (rate_hz * (1.0 + script.rig.skews[sensor]));
            for sample in &samples(&outputs, sensor)[1000..] {
                let periods = (sample.time.seconds_since(START) - LATENCIES_S[sensor]) / period_s;
                assert!(
                    (periods - periods.round()).abs() * period_s < 1e-4,
                    "seed {seed}, sensor {sensor}"
                );
            }
        }
        let (position_sigmas, attitude_deg) = final_errors(&script, &outputs);
        assert!(
            position_sigmas < 3.5 && attitude_deg < 1.5,
            "seed {seed}: {position_sigmas}, {attitude_deg}"
        );

        let last = solutions(&outputs).pop().unwrap();
        let utc_error_s =
            last.utc.unwrap().seconds_since(rig::START) - last.solution.time.seconds_since(START);
        assert!(
            utc_error_s.abs() < 3.0 * status.clock.sd_gnss_latency_s.unwrap(),
            "seed {seed}: {utc_error_s}"
        );
    }
}

#[test]
fn noise_on_one_line_is_named_and_costs_the_others_nothing() {
    let (_, clean) = Script::new(1, 8.0).run();
    let mut random = StdRng::seed_from_u64(1);
    let (pipeline, noisy) =
        Script::new(1, 8.0).tamper(TARGET, |_, bytes| random.fill_bytes(bytes)).run();
    let target = &pipeline.status().sensors[TARGET];
    assert_eq!(target.state, SensorState::NoFrames);
    assert!(target.cause.as_ref().unwrap().contains("baud rate (230400)"));
    assert_eq!(solutions(&noisy), solutions(&clean));
}

#[test]
fn swapped_ports_give_bytes_but_no_frames() {
    let mut script = Script::new(1, 6.0);
    for event in &mut script.events {
        if let EventKind::Port(sensor @ (REFERENCE | TARGET), _) = &mut event.kind {
            *sensor = REFERENCE + TARGET - *sensor;
        }
    }
    let (pipeline, _) = script.run();
    use SensorState::{NoFrames, Streaming};
    assert_eq!(states(&pipeline), [NoFrames, NoFrames, Streaming, Streaming]);
    assert_eq!(pipeline.status().navigation.imu.as_deref(), Some("mpu"));
}

#[test]
fn flipped_bits_are_counted_and_the_solution_holds() {
    let mut script = Script::new(2, 30.0);
    let mut flipped = [0; 3];
    for sensor in [REFERENCE, TARGET, RECEIVER] {
        let mut random = StdRng::seed_from_u64(sensor as u64);
        script = script.tamper(sensor, |t, bytes| {
            if (2.0..29.0).contains(t) && random.random_bool(0.02) {
                let at = random.random_range(0..bytes.len());
                bytes[at] ^= 1 << random.random_range(0..8);
                flipped[sensor] += 1;
            }
        });
    }
    let (pipeline, outputs) = script.run();
    let sensors = pipeline.status().sensors;
    assert!(
        sensors[REFERENCE].lost.abs_diff(flipped[REFERENCE]) <= 2,
        "{:?}, {flipped:?}",
        sensors[REFERENCE]
    );
    assert!(
        sensors[..MPU]
            .iter()
            .all(|sensor| sensor.state == SensorState::Streaming && sensor.error_rate > 0.0)
    );
    assert!(final_errors(&script, &outputs).1 < 2.0);
}

#[test]
fn clumps_get_even_times_and_a_note_about_the_latency_timer() {
    let (pipeline, outputs) = Script::new(3, 20.0).batched(TARGET, 0.016).run();
    let target = &pipeline.status().sensors[TARGET];
    assert!(target.notes.concat().contains("USB latency timer"), "{target:?}");
    assert_eq!(target.lost, 0);
    for pair in samples(&outputs, TARGET)[1000..].windows(2) {
        assert!((pair[1].time.seconds_since(pair[0].time) - 0.005).abs() < 5e-4);
    }
}

#[test]
fn a_fifo_overflow_is_a_counted_gap_with_right_times_afterwards() {
    for seed in 0..30 {
        let (_, whole) = Script::new(seed, 12.0).run();
        let (pipeline, stalled) =
            Script::with_i2c_stall(seed, 12.0, 8.0 + seed as f64 * 0.01).run();
        let (whole, stalled) = (samples(&whole, MPU), samples(&stalled, MPU));
        let (period_s, lost) = (1.0 / 200.8, pipeline.status().sensors[MPU].lost);
        assert!((99..=104).contains(&lost), "{lost}");
        assert!(
            (stalled.len() + lost as usize).abs_diff(whole.len()) <= 3,
            "the last polls differ"
        );
        let (index, last) = (stalled.len() - 1 + lost as usize, stalled.last().unwrap());
        let wanted = whole[1500].time.plus_seconds((index - 1500) as f64 * period_s);
        assert!(last.time.seconds_since(wanted).abs() < 3e-4, "seed {seed}");
    }
}

#[test]
fn another_imu_stands_in_while_the_reference_is_unplugged() {
    let mut script = Script::new(4, 40.0)
        .tamper(REFERENCE, |t, bytes| bytes.retain(|_| !(10.0..20.0).contains(t)));
    script.events.push(port_event(10.0, REFERENCE, PortEvent::Closed("unplugged".into())));
    script.events.push(port_event(
        19.999,
        REFERENCE,
        PortEvent::Opened { batching_ms: 0, has_wire: true },
    ));
    script.events.sort_by_key(|event| event.time);
    let mut meanwhile = None;
    let (pipeline, outputs) = script.play(|pipeline, event, _| {
        if event.time == START.plus_seconds(19.0) {
            meanwhile = Some(pipeline.status());
        }
    });
    let meanwhile = meanwhile.unwrap();
    assert_eq!(meanwhile.sensors[REFERENCE].cause.as_deref(), Some("unplugged"));
    assert_eq!(
        (meanwhile.navigation.imu.as_deref(), &*meanwhile.solution.mode),
        (Some("mems"), "navigating")
    );
    assert!(meanwhile.navigation.notes.concat().contains("navigating on mems until fog"));

    assert_eq!(pipeline.status().navigation.imu.as_deref(), Some("fog"));
    assert!(pipeline.status().sensors[REFERENCE].lost.abs_diff(1250) <= 1);
    assert!(final_errors(&script, &outputs).1 < 3.0);
    let times = solutions(&outputs);
    assert!(times.is_sorted_by(|a, b| a.solution.time < b.solution.time));
    assert!(times.is_sorted_by(|a, b| a.solution.gnss_time < b.solution.gnss_time));
    let since_start: Vec<_> =
        times.iter().filter(|it| it.solution.time > START.plus_seconds(8.0)).collect();
    assert!(
        since_start.iter().all(|it| it.solution.position.is_some() && it.solution.heading_known)
    );
    assert!(
        since_start
            .windows(2)
            .all(|it| it[1].solution.time.seconds_since(it[0].solution.time) < 1.1)
    );
}

#[test]
fn a_better_imu_that_returns_without_a_position_waits_for_one() {
    let script = Script::new(4, 34.0)
        .tamper(REFERENCE, |t, bytes| bytes.retain(|_| !(12.0..20.0).contains(t)))
        .tamper(RECEIVER, |t, bytes| bytes.retain(|_| *t < 19.0));
    let status = script.run().0.status();
    assert_eq!(
        (status.navigation.imu.as_deref(), &*status.solution.mode),
        (Some("mems"), "coasting")
    );
}

#[test]
fn another_imu_stands_in_for_one_whose_readings_freeze() {
    let script = Script::new(4, 16.0);
    let mut navigation = Navigation::new(&script.setup.config).unwrap();
    let (mut frozen, mut now) = (None, START);
    for mut output in Script::new(4, 16.0).run().1 {
        let Output::Measurement(SensorMeasurement { sensor, measurement, .. }) = &mut output else {
            continue;
        };
        let Measurement::Imu(corrected) = measurement else { continue };
        now = corrected.time;
        if *sensor == REFERENCE && now > START.plus_seconds(10.0) {
            (corrected.gyro, corrected.accel) =
                *frozen.get_or_insert((corrected.gyro, corrected.accel));
        }
        navigation.take(&output);
    }
    assert_eq!(navigation.imu(), Some(TARGET));
    assert!(navigation.preferred_imu_out(now).unwrap().1.unwrap().contains("do not change"));
}

#[test]
fn without_a_receiver_there_is_attitude_alone_and_without_imus_nothing() {
    let mut script = Script::new(5, 8.0).tamper(RECEIVER, |_, bytes| bytes.clear());
    let status = script.run().0.status();
    assert_eq!(
        (&*status.solution.mode, status.solution.lat_deg, status.clock.utc),
        ("attitude", None, None)
    );
    assert_eq!(status.sensors[RECEIVER].state, SensorState::Silent);
    for sensor in [REFERENCE, TARGET, MPU] {
        script = script.tamper(sensor, |t, bytes| bytes.retain(|_| *t < 4.0));
    }
    let status = script.run().0.status();
    assert_eq!((&*status.solution.mode, status.solution.roll_deg), ("none", None));
}

#[test]
fn a_board_faster_than_its_baud_rate_has_no_wire() {
    let mut script = Script::new(6, 8.0).batched(TARGET, 0.016);
    script.setup =
        Setup::parse(script.setup.config_text.replace("230400", "9600"), vec![]).unwrap();
    let (_, outputs) = script.run();
    let delay_s = 8.0 - samples(&outputs, TARGET).last().unwrap().time.seconds_since(START);
    assert!((-0.002..0.02).contains(&delay_s), "{delay_s}");
}

#[test]
fn a_calibration_corrects_its_own_sensor_and_no_other() {
    let file = |name: &str| {
        format!(
            "format_version = 1\nsensor = '{name}'\n[gyro]\nmatrix = [[2, 0, 0], [0, 2, 0], [0, 0, 2]]\nbias = [1, 0, 0]\n"
        )
    };
    let mut script = Script::new(7, 1.0);
    let raw = samples(&script.run().1, TARGET)[50];
    script.setup.calibration_texts = vec![String::new(), file("mems")];
    assert_eq!(samples(&script.run().1, TARGET)[50].gyro, (raw.gyro - Vector3::x()) / 2.0);
    script.setup.calibration_texts[TARGET] = file("other");
    assert!(
        Pipeline::new(&script.setup)
            .err()
            .unwrap()
            .to_string()
            .contains("made for the sensor \"other\"")
    );
}

/// Installs `parts` on the MPU at 26 s and reverts at 32 s, and holds the solution from `imu`
/// against that of an undisturbed run. `turn` takes its axes in between to the usual ones.
fn assert_navigation_goes_on(imu: &str, parts: &str, turn: UnitQuaternion<f64>) {
    let mut script = Script::new(4, 38.0);
    let config = format!("[navigation]\nimu = '{imu}'");
    script.setup =
        Setup::parse(script.setup.config_text.replace("[navigation]", &config), vec![]).unwrap();
    let undisturbed = solutions(&script.run().1);
    for (t, text) in [(26.0, format!("format_version = 1\n{parts}")), (32.0, String::new())] {
        let kind = EventKind::Calibrate(MPU, text);
        script.events.push(Event { time: START.plus_seconds(t), kind });
    }
    script.events.sort_by_key(|event| event.time);
    let mut found = Vec::new();
    script.play(|pipeline, _, outputs| {
        let is_installed = pipeline.calibration(MPU).is_some();
        found.extend(solutions(outputs).into_iter().map(|it| (it.solution, is_installed)));
    });
    assert!(found.len() == undisturbed.len() && found.iter().any(|(_, installed)| *installed));
    for ((solution, is_installed), PublishedSolution { solution: wanted, .. }) in
        found.iter().zip(undisturbed)
    {
        let t = solution.time.seconds_since(START);
        if t < 25.0 {
            continue;
        }
        assert_eq!((solution.mode, solution.heading_known), (Mode::Navigating, true), "at {t} s");
        let metres = solution.position.unwrap().value.ned_from(&wanted.position.unwrap().value);
        let attitude = wanted.body_to_ned.unwrap().value;
        let attitude = if *is_installed { attitude * turn } else { attitude };
        let degrees = solution.body_to_ned.unwrap().value.angle_to(&attitude).to_degrees();
        assert!(metres.norm() < 1.0 && degrees < 2.0, "at {t} s: {metres:?} m, {degrees} deg");
    }
}

#[test]
fn navigation_goes_on_across_a_calibration_that_turns_the_axes() {
    let matrix = "matrix = [[0, -1, 0], [1, 0, 0], [0, 0, 1]]";
    let parts = format!(
        "[gyro]\n{matrix}\nbias = [0.02, -0.01, 0.03]\n[accel]\n{matrix}\nbias = [0.2, 0, -0.1]"
    );
    let turn = UnitQuaternion::from_euler_angles(0.0, 0.0, std::f64::consts::FRAC_PI_2);
    assert_navigation_goes_on("mpu", &parts, turn);
}

#[test]
fn navigation_goes_on_across_a_calibration_of_a_lent_magnetometer() {
    let parts = "[mag]\nmatrix = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\nbias = [0.2, -0.2, 0.1]";
    assert_navigation_goes_on("fog", parts, UnitQuaternion::identity());
}

#[test]
fn navigation_goes_on_across_a_calibration_of_what_it_does_not_use() {
    let parts = "[gyro]\nmatrix = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\nbias = [0.02, 0, 0]";
    assert_navigation_goes_on("fog", parts, UnitQuaternion::identity());
}

#[test]
fn no_order_of_events_panics_or_publishes_a_nan() {
    for seed in 0..20 {
        let (mut script, mut random) = (Script::new(seed % 2, 6.0), StdRng::seed_from_u64(seed));
        for _ in 0..200 {
            let (from, to) = (
                random.random_range(0..script.events.len()),
                random.random_range(0..script.events.len()),
            );
            match random.random_range(0..4) {
                0 => script.events[to].kind = script.events[from].kind.clone(),
                1 => script.events[to].time = script.events[from].time,
                2 => drop(script.events.drain(to..(to + 20).min(script.events.len()))),
                _ if seed % 4 == 0 => {
                    script.events[to].time = Monotonic(random.random_range(0..i64::MAX))
                }
                _ => script.events.swap(from, to),
            }
        }
        script.play(|pipeline, event, outputs| {
            let status = (event.kind == EventKind::Tick).then(|| pipeline.status());
            let text = format!("{status:?} {:?}", solutions(outputs)).replace("inf", "NaN");
            assert!(
                !text.contains(" NaN")
                    && !text.contains("(NaN")
                    && !text.contains("[NaN")
                    && !text.contains("-NaN"),
                "{text}"
            );
        });
    }
}
