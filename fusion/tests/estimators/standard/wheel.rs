//! Wheel speed and the speed log: what they give, and each way in which they can mislead.

use nalgebra::Vector3;
use navd_fusion::internal::Diagnostics;
use navd_fusion::{Measurement, Monotonic, Navigator, Platform, WheelSample};
use navd_sim::drive::Drive;
use navd_sim::motion::Motion;
use navd_sim::sensors::gaussian;

use super::rig::*;
use super::steady::{assert_nothing_is_learned, steady};

/// The fixes stop at this time.
const OUTAGE: f64 = 100.0;

/// `sensor` is given the time and the true speed plus noise, ten times a second, and gives the
/// reading if there is one. `delay` is how late the readings are.
fn run<M: Motion + Clone>(
    mut rig: Rig<M>,
    (outage, end): (f64, u32),
    delay: f64,
    mut sensor: impl FnMut(f64, f64) -> Option<f64>,
) -> (Vec<Row>, Navigator) {
    let (motion, mut random) = (rig.motion.clone(), Rig::drive(99, 0.0).random);
    rig.run_and_keep(end, |inputs| {
        inputs.fix.take_if(|_| inputs.t > outage);
        if (inputs.t * 10.0 + 1e-6).fract() < 1e-3 {
            let speed = motion.truth(inputs.t - delay, &Vector3::zeros()).velocity_ned.norm();
            let noisy = if speed < 0.01 { 0.0 } else { speed + gaussian(&mut random, 0.03).x };
            let sample = |it| WheelSample::new(Monotonic::from_seconds(inputs.t), it);
            inputs.others.extend(sensor(inputs.t, noisy).map(|it| Measurement::Wheel(sample(it))));
        }
    })
}

fn car(seed: u64) -> Rig<Drive> {
    let mut rig = Rig { hertz: 50, ..Rig::drive(seed, 3.0) };
    rig.settings.platform = Platform::Car;
    rig
}

fn last_error(rows: &[Row]) -> f64 {
    rows.last().unwrap().position_error().xy().norm()
}

#[test]
fn wheels_hold_the_distance_on_a_straight_road_and_their_scale_is_found() {
    let errors = [true, false].map(|has_wheels| {
        rms((0..6).map(|seed| {
            // The speed changes until the outage, and then stays the same.
            let way =
                |t: f64| 15.0 * t + 20.0 * (t / 4.0).sin() * (1.0 - (t / OUTAGE).min(1.0)).powi(3);
            let mut rig = Rig { hertz: 50, ..Rig::along_a_line(seed, way) };
            rig.settings.platform = Platform::Car;
            let (rows, navigator) =
                run(rig, (OUTAGE, 160), 0.2, |_, speed| has_wheels.then_some(speed * 1.06));
            after(&rows, 30.0).for_each(assert_covered);
            let scale = navigator.installation().wheel_scale;
            assert_eq!(scale.is_some(), has_wheels);
            assert!(scale.is_none_or(|it| (it.value - 1.06).abs() < 3.0 * it.sd && it.sd < 0.01));
            let last = rows.last().unwrap();
            last.position_error().dot(&last.truth.velocity_ned.normalize())
        }))
    });
    assert_below("metres along the road, with wheels", errors[0], 2.0);
    assert_below("the same over that without", errors[0] / errors[1], 0.3);
}

#[test]
fn whole_kilometres_an_hour_once_a_second_and_late_keep_the_sigmas_honest() {
    let runs = (0..6).flat_map(|seed| {
        let obd = |t: f64, speed: f64| (t.fract() < 0.01).then(|| (speed * 3.6).floor() / 3.6);
        let (rows, navigator) = run(car(seed), (OUTAGE, 160), 0.5, obd);
        assert!(navigator.status().aids.iter().any(|it| it.name == "wheel" && it.fused));
        rows.into_iter().filter(|row| row.t > 30.0)
    });
    assert_honest(&Vec::from_iter(runs));
}

#[test]
fn a_speed_without_a_sign_is_followed_backwards() {
    let runs = (0..12).flat_map(|seed| {
        // It drives to and fro, at up to 5 m/s.
        let way = |t: f64| 40.0 * (1.0 - (t / 8.0).cos()) + 0.5 * t * t / (t + 10.0);
        let mut rig = Rig { hertz: 50, ..Rig::along_a_line(seed, way) };
        rig.settings.platform = Platform::Car;
        let (rows, _) = run(rig, (OUTAGE, 160), 0.0, |_, speed| Some(speed.abs()));
        assert_below("metres after a minute", last_error(&rows), 5.0);
        rows.into_iter().filter(|row| row.t > OUTAGE)
    });
    assert_honest(&Vec::from_iter(runs));
}

#[test]
fn slip_lock_up_and_a_sensor_that_fails_do_not_mislead() {
    type Fault = fn(f64, f64) -> Option<f64>;
    let faults: [(&str, Fault); 6] = [
        ("spin", |t, speed| Some(speed + if (120.0..124.0).contains(&t) { 4.0 } else { 0.0 })),
        ("lock-up", |t, speed| Some(if (120.0..123.0).contains(&t) { 0.0 } else { speed })),
        ("dead", |t, speed| Some(if t > 105.0 { 0.0 } else { speed })),
        ("stuck", |t, speed| Some(if t > 105.0 { 20.0 } else { speed })),
        ("silent", |t, speed| (t < 105.0).then_some(speed)),
        ("no number", |t, speed| Some(if t > 105.0 { f64::NAN } else { speed })),
    ];
    for (seed, (name, fault)) in (0..).zip(faults) {
        println!("{name}");
        let (rows, _) = run(car(seed), (OUTAGE, 200), 0.0, fault);
        after(&rows, OUTAGE).for_each(assert_covered);
        assert_below("metres at the end", last_error(&rows), 60.0);
        let is_named = rows.iter().any(|row| row.notes_mention("the sensor has failed"));
        assert_eq!(is_named, ["dead", "stuck"].contains(&name));
    }
}

#[test]
fn a_wrong_unit_or_motion_is_named_and_changes_nothing() {
    for (platform, factor, words) in [
        (Platform::Car, 3.6, "km/h"),
        (Platform::Car, 2.24, "mph"),
        (Platform::Car, 1.94, "knots"),
        (Platform::Car, 0.5, "distance per tick"),
        (Platform::Free, 1.0, "only with the motion"),
    ] {
        let [with, without] = [true, false].map(|has_wheels| {
            let mut rig = car(1);
            rig.settings.platform = platform;
            run(rig, (50.0, 60), 0.0, |_, speed| has_wheels.then_some(speed * factor)).0
        });
        assert!(at(&with, 45.0).notes_mention(words), "{:?}", at(&with, 45.0).notes);
        assert_eq!(at(&with, 59.0).solution, at(&without, 59.0).solution);
    }
}

#[test]
fn wheels_that_stand_show_rest_in_an_outage_and_a_crawl_is_no_rest() {
    for crawl in [0.0, 0.3] {
        // It slows from 10 m/s between 110 and 130 s.
        let way = move |t: f64| {
            let braking = (t - 110.0).clamp(0.0, 20.0);
            let lost = braking * braking / 40.0 + (t - 130.0).max(0.0);
            10.0 * t + 10.0 * (t / 3.0).sin() * (1.0 - (t / OUTAGE).min(1.0)).powi(3)
                - (10.0 - crawl) * lost
        };
        let mut rig = Rig { hertz: 50, ..Rig::along_a_line(2, way) };
        rig.settings.platform = Platform::Car;
        let (rows, navigator) = run(rig, (OUTAGE, 250), 0.0, |_, speed| Some(speed));
        after(&rows, OUTAGE).for_each(assert_covered);
        let has_rested = navigator.status().aids.iter().any(|it| it.name == "zero_velocity");
        assert_eq!(has_rested, crawl == 0.0);
    }
}

#[test]
fn a_speed_log_finds_the_current_and_holds_the_velocity() {
    let errors = [true, false].map(|has_log| {
        rms((0..4).map(|seed| {
            // It turns full circle in two minutes, at 4 m/s through a current of 0.8 m/s.
            let mut rig = Rig::scripted(seed, |t: f64| {
                let (sin, cos) = (t / 20.0).sin_cos();
                (
                    Vector3::new(80.0 * sin + 0.8 * t, 80.0 * (1.0 - cos), 0.0),
                    Vector3::z() * t / 20.0,
                )
            });
            (rig.hertz, rig.settings.platform) = (20, Platform::Boat);
            let rig = rig.with_magnetometer(Vector3::zeros());
            let log = |t: f64, _| has_log.then_some(4.0 * 0.93 + 0.05 * (7.0 * t * t).sin());
            let (rows, navigator) = run(rig, (300.0, 420), 0.0, log);
            after(&rows, 300.0).for_each(assert_covered);
            let current = navigator.installation().current_ne;
            assert_eq!(current.is_some(), has_log);
            assert!(current.is_none_or(|(it, sd)| (it.norm() - 0.8).abs() < 2.0 * sd.max()));
            last_error(&rows)
        }))
    });
    assert_below("metres after two minutes, with a log", errors[0], 25.0);
    assert_below("the same over that without", errors[0] / errors[1], 0.5);
}

#[test]
fn a_steady_speed_shows_no_tilt_and_not_the_current() {
    let (rows, _) = run(steady(20.0, Platform::Car), (1e9, 3600), 0.0, |_, speed| Some(speed));
    assert_nothing_is_learned(&rows, true);

    let rig = steady(5.0, Platform::Boat).with_magnetometer(Vector3::zeros());
    let (rows, navigator) = run(rig, (1e9, 3600), 0.0, |_, speed| Some(speed));
    assert_nothing_is_learned(&rows, true);
    let (current, sd) = navigator.installation().current_ne.unwrap();
    assert!(sd.min() > 0.3 && current.norm() < sd.min(), "{current} ± {sd}");
}

#[test]
fn a_slow_rover_with_a_noisy_imu_does_not_guess_its_direction_after_a_stop() {
    let errors = (0..8).map(|seed| {
        // It stops every half minute, and always goes on forwards.
        let mut rig = Rig { hertz: 50, ..Rig::along_a_line(seed, |t| t - 5.0 * (t / 5.0).sin()) };
        (rig.settings.platform, rig.imu.accel.noise_sd) = (Platform::Car, 0.2);
        let (rows, _) = run(rig, (OUTAGE, 160), 0.0, |_, speed| Some(speed.abs()));
        after(&rows, OUTAGE).for_each(assert_covered);
        last_error(&rows)
    });
    // A minute and a half of such motion may not show the forward axis, and the wheels are then unused.
    assert!(errors.filter(|metres| *metres < 5.0).count() >= 6);
}

#[test]
fn a_log_in_knots_is_named_and_an_old_current_is_doubted() {
    let boat = || steady(2.5, Platform::Boat).with_magnetometer(Vector3::zeros());
    let (rows, _) = run(boat(), (1e9, 60), 0.0, |_, speed| Some(speed * 1.944));
    assert!(at(&rows, 59.0).notes_mention("knots"));

    let [fresh, old] = [200, 3600].map(|end| {
        let (_, navigator) = run(boat(), (1e9, end), 0.0, |t, speed| (t < 200.0).then_some(speed));
        navigator.installation().current_ne.unwrap().1.norm_squared()
    });
    assert!(old > fresh + 0.5, "{fresh} {old}");
}
