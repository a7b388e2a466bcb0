//! Faults from the field, and the outcome that each is owed.

use nalgebra::{UnitQuaternion, Vector2, Vector3};
use rand::RngExt;

use super::rig::*;
use navd_fusion::internal::earth::{Geodetic, STANDARD_GRAVITY, from_euler_zyx};
use navd_fusion::internal::measurement::{GnssFix, ImuSample};
use navd_fusion::internal::mechanization::noise::Grade;
use navd_fusion::internal::output::solution::Mode;
use navd_fusion::{MagnetometerSample, Measurement};
use navd_sim::motion::Motion;

#[test]
fn a_stray_first_fix_sets_no_origin() {
    for stray in [Geodetic::default(), Geodetic::from_degrees(1e-6, 1e-6, 0.0)] {
        let rows = Rig::drive(1, 100.0).run(10, |inputs| match &mut inputs.fix {
            Some(fix) if inputs.t == 2.0 => fix.position = stray,
            fix => *fix = fix.filter(|_| inputs.t >= 5.0),
        });
        assert!(rows.iter().all(|row| row.t > 5.0 || row.solution.position.is_none()));
        assert_below("error, m", worst_metres(&rows, 5.5), 4.0);
    }
}

#[test]
fn missing_zero_and_nan_sigmas_fall_back_on_defaults() {
    for sd in [None, Some(Vector3::zeros()), Some(Vector3::repeat(f64::NAN))] {
        let rows =
            drive_with_fixes(40, |_, fix| (fix.position_sd_ned, fix.velocity_sd_ned) = (sd, sd));
        assert_below("error, m", worst_metres(&rows, 30.0), 2.5);
    }
}

#[test]
fn fixes_without_height_or_climb_work_and_own_up_to_it() {
    let rows = drive_with_fixes(90, |t, fix| {
        fix.velocity_down = None;
        if t < 60.0 {
            (fix.has_height, fix.position.height) = (false, 0.0);
        }
    });
    assert_below("error, m", worst_metres(&rows, 35.0), 2.0);
    assert!(at(&rows, 59.0).solution.position.unwrap().sd.unwrap().z > 300.0);
    assert_below("height error, m", at(&rows, 89.0).position_error().z.abs(), 3.0);
    assert_covered(at(&rows, 89.0));
}

#[test]
fn a_receiver_that_stands_still_while_the_imu_is_swung_gives_tilt_and_no_heading() {
    for seed in 0..5 {
        let mut rig = Rig::hand_turned(seed, 0.0).with_good_imu(Grade::FibreOptic);
        let origin = rig.motion.origin();
        let rows = rig.run(40, |inputs| {
            let still = |fix: GnssFix| GnssFix {
                velocity_ne: Some(Vector2::zeros()),
                ..GnssFix::new(fix.time, origin)
            };
            inputs.fix = inputs.fix.map(still);
        });
        assert!(after(&rows, 2.0).all(|row| row.solution.mode == Mode::Aligning));
        assert_below("error, m", worst_metres(&rows, 5.0), 1.5);
        assert_below("tilt, deg", rms(after(&rows, 10.0).map(Row::tilt_error_deg)), 1.0);
    }
}

#[test]
fn parked_with_a_drifting_gyro_the_heading_stays_unknown() {
    let mut rig = Rig { hertz: 20, ..Rig::drive(3, 600.0) };
    let rows =
        rig.run(660, |inputs| inputs.sample.as_mut().unwrap().gyro.add_scalar_mut(inputs.t * 1e-6));
    assert!(rows.iter().all(|row| row.t > 600.0 || !row.solution.heading_known));
    assert_below("attitude once driving, deg", at(&rows, 659.0).attitude_error_deg().norm(), 3.0);
}

#[test]
fn an_uncalibrated_magnetometer_does_not_wreck_a_drive() {
    for seed in 0..8 {
        let mut rig = Rig::drive(seed, 5.0).with_magnetometer(Vector3::new(25.0, -30.0, 20.0));
        let rows = rig.run(60, |_| {});
        assert_below("error, m", worst_metres(&rows, 35.0), 2.0);
        assert_below(
            "attitude, deg",
            rms(after(&rows, 40.0).map(|row| row.attitude_error_deg().norm())),
            3.0,
        );
        assert!(at(&rows, 59.0).notes_mention("magnet"));
    }
}

#[test]
fn a_passing_magnet_is_ignored() {
    let mut rig =
        Rig::hand_turned(2, 0.0).with_good_imu(Grade::Mems).with_magnetometer(Vector3::zeros());
    rig.gnss = None;
    let rows = rig.run(45, |inputs| {
        if (30.0..38.0).contains(&inputs.t) {
            *inputs.sample.as_mut().unwrap().mag_ut.as_mut().unwrap() +=
                Vector3::new(60.0, 70.0, -50.0);
        }
    });
    let magnetic_error =
        |row: &Row| row.attitude_error_deg().z + rig.field().declination().to_degrees();
    assert_below("heading, deg", rms(after(&rows, 30.0).map(magnetic_error)), 1.5);
    assert!(at(&rows, 36.0).notes_mention("magnetic field"));
}

#[test]
fn a_pure_roll_leaves_the_heading_of_a_separate_late_magnetometer_unchanged() {
    let (yaw, field_ned) = (1.0, Vector3::new(20.0, 0.0, 44.0));
    let attitude =
        |t: f64| -> UnitQuaternion<f64> { from_euler_zyx(&Vector3::new(1.5 * t, 0.0, yaw)) };
    let mut navigator = Rig::drive(0, 0.0).navigator();
    for index in 0..3000 {
        let time = navd_fusion::internal::time::Monotonic::from_seconds(f64::from(index) / 100.0);
        let force = attitude(time.seconds()).inverse() * Vector3::z() * -STANDARD_GRAVITY;
        let solution = navigator
            .push(&Measurement::Imu(ImuSample::new(time, Vector3::x() * 1.5, Some(force))))
            .unwrap();
        if index % 10 == 0 {
            let then = time.plus_seconds(-0.03);
            let field_ut = attitude(then.seconds()).inverse() * field_ned;
            navigator.push(&Measurement::Magnetometer(MagnetometerSample::new(then, field_ut)));
        }
        if index > 500 {
            assert!(solution.heading_known);
            assert!((solution.body_to_ned.unwrap().value.euler_angles().2 - yaw).abs() < 0.005);
        }
    }
}

#[test]
fn a_spike_while_levelling_is_ignored() {
    let mut rig = Rig { gnss: None, ..Rig::drive(4, 100.0).with_good_imu(Grade::Mems) };
    let rows = rig.run(3, |inputs| {
        if inputs.t == 0.3 {
            let sample = inputs.sample.as_mut().unwrap();
            (sample.gyro, sample.accel) = (Vector3::repeat(30.0), Some(Vector3::repeat(150.0)));
        }
    });
    assert!(after(&rows, 0.6).all(|row| row.tilt_error_deg() < 0.2));
}

#[test]
fn when_fixes_stop_for_good_the_position_is_given_up_and_the_tilt_kept() {
    let rows = Rig { hertz: 50, ..Rig::hand_turned(6, 8.0) }.run(300, |inputs| {
        inputs.fix.take_if(|_| inputs.t > 30.0);
    });
    let last = at(&rows, 299.0);
    assert!(last.solution.position.is_none() && last.tilt_error_deg() < 3.0);
}

#[test]
fn wrong_or_missing_specific_force_is_named() {
    for (scale, words) in [(Some(1.0 / STANDARD_GRAVITY), "probably g"), (None, "accelerometers")] {
        let rows = Rig::drive(0, 100.0).run(3, |inputs| {
            let sample = inputs.sample.as_mut().unwrap();
            sample.accel = sample.accel.zip(scale).map(|(accel, scale)| accel * scale);
        });
        assert!(rows.iter().all(|row| row.solution.body_to_ned.is_none()));
        assert!(at(&rows, 2.0).notes_mention(words));
    }
}

#[test]
fn acceleration_without_gravity_is_named() {
    let rows = Rig::hand_turned(0, 0.0).run(3, |inputs| {
        inputs.sample.as_mut().unwrap().accel =
            Some(Vector3::new(0.3, 0.1, 0.2) * (9.0 * inputs.t).sin());
    });
    assert!(at(&rows, 2.0).notes_mention("Gravity has been taken out"));
}

#[test]
fn wild_numbers_are_never_published_and_it_recovers() {
    const WILD: [f64; 7] = [f64::NAN, f64::INFINITY, 1e300, -9e4, 5e3, 1e-300, 0.0];
    for seed in 0..10 {
        let mut random = Rig::drive(seed, 0.0).random;
        let rows = Rig::drive(seed, 0.0).with_magnetometer(Vector3::zeros()).run(100, |inputs| {
            if !(5.0..25.0).contains(&inputs.t) || !random.random_bool(0.03) {
                return;
            }
            let (wild, sample) =
                (WILD[random.random_range(0..WILD.len())], inputs.sample.as_mut().unwrap());
            match (random.random_range(0..4), &mut inputs.fix) {
                (0, Some(fix)) => fix.position.latitude = wild,
                (1, Some(fix)) => fix.velocity_ne = Some(Vector2::repeat(wild)),
                (_, Some(fix)) => fix.position_sd_ned = Some(Vector3::repeat(wild)),
                (0, _) => sample.gyro.x = wild,
                (1, _) => sample.accel = Some(Vector3::repeat(wild)),
                (2, _) => sample.mag_ut = Some(Vector3::repeat(wild)),
                _ => sample.time = sample.time.plus_seconds(wild.clamp(-0.5, 0.0)),
            }
        });
        assert_below("error afterwards, m", worst_metres(&rows, 90.0), 2.5);
    }
}
