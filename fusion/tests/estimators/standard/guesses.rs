//! Each thing that the navigator assumes of a vehicle or an IMU, with a case where it is untrue.

use std::f64::consts::TAU;

use nalgebra::{Rotation3, Vector3};

use super::rig::*;
use navd_fusion::internal::mechanization::noise::Grade;
use navd_fusion::internal::output::solution::Mode;
use navd_fusion::internal::settings::Platform;
use navd_sim::drive::Drive;
use navd_sim::motion::{ease_in, ramp};
use navd_sim::sensors::{TriadErrors, gaussian};

#[test]
fn a_smooth_crawl_in_an_outage_is_not_taken_for_rest() {
    for seed in 0..5 {
        let way = |t| 10.0 * ramp(t, 10.0, 8.0) - 9.0 * ramp(t, 70.0, 10.0);
        let rows = Rig::along_a_line(seed, way).run(150, |inputs| {
            inputs.fix.take_if(|_| (60.0..140.0).contains(&inputs.t));
        });
        assert_covered(at(&rows, 139.9));
        assert_below("error once fixes return, m", worst_metres(&rows, 141.0), 3.0);
    }
}

#[test]
fn a_walker_may_break_into_a_run_during_an_outage() {
    for seed in 0..5 {
        let mut rig = Rig::scripted(seed, |t| {
            let weave = 4.0 * (t / 3.0).sin() * (1.0 - ease_in(t, 50.0, 10.0));
            let bounce = 0.02 * (TAU * 1.8 * t).sin();
            (Vector3::new(1.3 * t + 3.0 * ramp(t, 73.0, 2.0), weave, bounce), Vector3::zeros())
        });
        rig.settings.platform = Platform::Walk;
        let rows = rig.run(95, |inputs| {
            inputs.fix.take_if(|_| (70.0..90.0).contains(&inputs.t));
        });
        assert_covered(at(&rows, 89.9));
        assert_below("error once fixes return, m", worst_metres(&rows, 91.0), 3.0);
    }
}

#[test]
fn two_good_gyros_do_not_prove_the_third_good() {
    for seed in 0..5 {
        let mut rig = Rig::drive(seed, -100.0).with_good_imu(Grade::Mems);
        rig.imu.gyro.bias = rig.motion.imu_to_vehicle.inverse() * Vector3::z() * 0.02;
        rig.motion.winding_from = 40.0;
        let rows = rig.run(130, |_| {});
        let errors = after(&rows, 100.0).map(|row| row.attitude_error_deg().z);
        assert_below("heading, deg", rms(errors), 2.0);
    }
}

#[test]
fn a_car_takes_its_heading_from_its_course_at_any_speed() {
    for (seed, speed) in [1.0, 1.0, 10.0, 30.0].into_iter().enumerate() {
        let mut rig = Rig::along_a_line(seed as u64, move |t| speed * t);
        rig.settings.platform = Platform::Car;
        let rows = rig.run(40, |_| {});
        assert!(after(&rows, 10.0).all(|row| row.solution.mode == Mode::Navigating));
        let errors = after(&rows, 10.0).map(|row| row.attitude_error_deg().z);
        assert_below("heading, deg", rms(errors), 4.0);
    }
}

#[test]
fn a_car_whose_first_move_is_in_reverse_does_not_face_backwards() {
    for seed in 0..8 {
        let way = |t| -1.5 * ramp(t, 10.0, 3.0) + 11.5 * ramp(t, 30.0, 10.0);
        let mut rig = Rig::along_a_line(seed, way);
        rig.settings.platform = Platform::Car;
        let rows = rig.run(50, |_| {});
        for row in rows.iter().filter(|row| row.solution.heading_known) {
            assert!(row.euler_error().z.abs() < 1.0, "seed {seed} at {} s", row.t);
        }
        assert!(at(&rows, 49.0).solution.heading_known);
    }
}

#[test]
fn a_gyrocompass_works_on_a_rocking_boat_and_a_cheap_gyro_claims_no_north_there() {
    for (seed, bias_deg_h) in [0.02, 0.02, 0.02, 100.0, 100.0].into_iter().enumerate() {
        let mut rig = Rig::scripted(seed as u64, |t| {
            let wave = |period: f64| (TAU * t / period).sin();
            let heave = Vector3::new(0.0, 0.02 * wave(7.0), 0.1 * wave(6.0));
            (heave, Vector3::new(0.08 * wave(7.0), 0.03 * wave(5.0), 0.05 * wave(23.0)))
        });
        rig.settings.platform = Platform::Boat;
        let bias = gaussian(&mut rig.random, f64::to_radians(bias_deg_h) / 3600.0);
        rig.imu.gyro = TriadErrors { bias, ..TriadErrors::noise_only(1e-5) };
        rig.imu.accel = TriadErrors::noise_only(1e-3);
        let rows = Rig { hertz: 50, ..rig }.run(300, |_| {});
        if bias_deg_h < 1.0 {
            assert!(at(&rows, 299.0).solution.heading_known);
            assert_below("heading, deg", at(&rows, 299.0).attitude_error_deg().z.abs(), 1.0);
        } else {
            assert!(rows.iter().all(|row| !row.solution.heading_known));
        }
    }
}

#[test]
fn a_good_imu_gets_its_accuracy_untold() {
    let drift = |gyro_noise: f64, gyro_bias: f64| {
        rms((0..4).map(|seed| {
            let mut rig = Rig { hertz: 50, ..Rig::drive(seed, 60.0) };
            rig.imu.gyro = TriadErrors::random(&mut rig.random, 1e-4, gyro_bias, gyro_noise);
            rig.imu.accel = TriadErrors::random(&mut rig.random, 1e-4, 5e-3, 2e-3);
            let rows = rig.run(460, |inputs| {
                inputs.fix.take_if(|_| inputs.t > 400.0);
            });
            assert_covered(at(&rows, 459.0));
            at(&rows, 459.0).solution.position.unwrap().sd.unwrap().xy().norm()
        }))
    };
    assert_below("sigma, tactical over MEMS", drift(1e-4, 5e-6) / drift(1e-3, 0.01), 0.5);
}

#[test]
fn a_chip_that_warms_up_gets_true_sigmas() {
    let rows = (0..6).flat_map(|seed| {
        let mut rig = Rig { hertz: 50, ..Rig::drive(seed, 3.0) };
        let (rate, force) = (gaussian(&mut rig.random, 0.01), gaussian(&mut rig.random, 0.1));
        rig.run(240, |inputs| {
            let (sample, warmth) = (inputs.sample.as_mut().unwrap(), inputs.t / 240.0);
            sample.gyro += rate * warmth;
            sample.accel = sample.accel.map(|accel| accel + force * warmth);
            inputs.fix.take_if(|_| (200.0..220.0).contains(&inputs.t));
        })
    });
    assert_honest(&rows.collect::<Vec<_>>());
}

#[test]
fn motion_overrules_a_magnetometer_that_is_thirty_degrees_wrong() {
    for seed in 0..5 {
        let mut rig: Rig<Drive> = Rig::drive(seed, -100.0).with_magnetometer(Vector3::zeros());
        let (_, field_ned) = rig.imu.mag.as_mut().unwrap();
        *field_ned = Rotation3::new(Vector3::z() * 30f64.to_radians()) * *field_ned;
        let rows = rig.run(70, |_| {});
        let errors = after(&rows, 40.0).map(|row| row.attitude_error_deg().z);
        assert_below("heading, deg", rms(errors), 3.0);
    }
}

#[test]
fn near_the_pole_nothing_is_said_of_a_magnetometer_that_is_not_there() {
    let mut rig = Rig::drive(0, 3.0);
    rig.motion.origin = navd_fusion::internal::earth::Geodetic::from_degrees(85.0, 130.0, 0.0);
    assert!(rig.run(30, |_| {}).iter().all(|row| !row.notes_mention("magnet")));
}
