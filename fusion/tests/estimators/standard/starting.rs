//! Finding north without motion, standing still, and awkward places.

use nalgebra::{UnitQuaternion, Vector3};

use super::rig::*;
use navd_fusion::internal::Diagnostics;
use navd_fusion::internal::earth::{EARTH_RATE, Geodetic, euler_zyx, from_euler_zyx};
use navd_fusion::internal::measurement::MeasuredAngle;
use navd_fusion::internal::mechanization::noise::Grade;
use navd_fusion::internal::output::solution::Mode;
use navd_fusion::internal::settings::Platform;
use navd_sim::drive::Drive;
use navd_sim::motion::Motion;
use navd_sim::sensors::{TriadErrors, gaussian};

fn parked_with_gyro(seed: u64, bias_deg_h: f64) -> Rig<Drive> {
    let mut rig = Rig { hertz: 50, ..Rig::drive(seed, 1e4).with_good_imu(Grade::Mems) };
    let bias = gaussian(&mut rig.random, bias_deg_h.to_radians() / 3600.0);
    rig.imu.gyro = TriadErrors { bias, ..TriadErrors::noise_only(3e-5) };
    rig.imu.accel.bias = gaussian(&mut rig.random, 0.1);
    rig.motion.origin.latitude *= 0.8;
    rig
}

/// A drive whose receiver gives these of the Euler angles of axes turned by `antennas_to_body`.
fn with_antennas(
    mut rig: Rig<Drive>,
    antennas_to_body: UnitQuaternion<f64>,
    given: [bool; 3],
) -> Vec<Row> {
    let (motion, mut random) = (rig.motion.clone(), Rig::drive(99, 0.0).random);
    rig.run(80, |inputs| {
        let Some(fix) = &mut inputs.fix else { return };
        let euler =
            euler_zyx(&(motion.pose(inputs.t).1 * antennas_to_body)) + gaussian(&mut random, 0.004);
        fix.euler = [0, 1, 2].map(|axis| {
            given[axis].then_some(MeasuredAngle { angle: euler[axis], sd: Some(0.004) })
        });
    })
}

#[test]
fn a_gyro_that_sees_the_earth_turn_finds_north_at_rest() {
    let rows: Vec<_> =
        (0..20).flat_map(|seed| parked_with_gyro(seed, 0.1).run(90, |_| {})).collect();
    assert!(after(&rows, 60.0).all(|row| row.solution.mode == Mode::Navigating));
    assert_below(
        "heading, deg",
        rms(after(&rows, 60.0).map(|row| row.attitude_error_deg().z)),
        2.0,
    );
    assert_honest(&rows);
}

#[test]
fn a_gyro_that_cannot_leaves_the_heading_unknown() {
    for seed in 0..10 {
        assert!(
            parked_with_gyro(seed, 40.0)
                .run(60, |_| {})
                .iter()
                .all(|row| !row.solution.heading_known)
        );
    }
}

#[test]
fn the_earths_rate_is_not_taken_for_a_fibre_optic_gyros_bias() {
    for (seed, has_fixes) in [(1, true), (2, false), (3, false)] {
        let mut rig = Rig { grade: Grade::FibreOptic, ..parked_with_gyro(seed, 0.1) };
        rig.gnss.take_if(|_| !has_fixes);
        let rows = rig.run(120, |_| {});
        let bias = at(&rows, 119.0).solution.bias.unwrap().value.gyro;
        assert_below("bias over the Earth's rate", bias.norm() / EARTH_RATE, 0.15);
    }
}

#[test]
fn antennas_give_the_heading_at_rest() {
    for given in [[false, false, true], [true; 3]] {
        let rows = (0..8).flat_map(|seed| {
            let mut rig = Rig::drive(seed, 20.0);
            rig.settings.antennas_to_body = rig.motion.imu_to_vehicle.inverse();
            let antennas_to_body =
                rig.settings.antennas_to_body * from_euler_zyx(&Vector3::repeat(0.01));
            with_antennas(rig, antennas_to_body, given)
        });
        let rows: Vec<_> = rows.collect();
        assert!(
            after(&rows, 2.0)
                .all(|row| row.solution.mode == Mode::Navigating && row.notes.is_empty())
        );
        assert_below(
            "heading, deg",
            rms(after(&rows, 2.0).map(|row| row.attitude_error_deg().z)),
            1.5,
        );
        assert_honest(&rows);
    }
}

#[test]
fn antennas_that_point_another_way_are_found_out_by_motion() {
    for seed in 0..8 {
        let rig = Rig::drive(seed, 5.0);
        let antennas_to_body = rig.motion.imu_to_vehicle.inverse();
        let rows = with_antennas(rig, antennas_to_body, [false, true, true]);
        assert_below(
            "attitude, deg",
            rms(after(&rows, 55.0).map(|row| row.attitude_error_deg().norm())),
            2.0,
        );
        assert!(at(&rows, 79.0).notes_mention("antennas"));
    }
}

#[test]
fn parked_for_half_an_hour_with_a_drifting_gyro_the_heading_holds() {
    let mut rig =
        Rig { hertz: 20, gnss: None, ..Rig::drive(3, 1e4).with_magnetometer(Vector3::zeros()) };
    let rows = rig.run(1800, |inputs| {
        let sample = inputs.sample.as_mut().unwrap();
        sample.gyro.add_scalar_mut(inputs.t * 2e-6);
        sample.mag_ut.take_if(|_| inputs.t > 20.0);
    });
    let (first, last) = (at(&rows, 20.0), at(&rows, 1799.0));
    let drift = (last.attitude_error_deg().z - first.attitude_error_deg().z).abs();
    assert!(last.solution.heading_known);
    assert_below("drift, deg", drift, 2.0);
    // Noise at rest must not seem to show the heading, or pass for an error of scale.
    let sd = |row: &Row| row.solution.body_to_ned.unwrap().sd.unwrap().z;
    assert_below("sigma at first over that at last", sd(first) / sd(last), 1.15);
    assert_below(
        "rate, rad/s",
        rms(after(&rows, 1700.0).map(|row| row.solution.rate.norm())),
        2.5e-3,
    );
}

#[test]
fn a_slow_steady_crawl_is_not_taken_for_rest() {
    let mut rig = Rig::drive(5, -100.0).with_good_imu(Grade::Mems);
    rig.motion = Drive::boat(&mut rig.random, 1e4).becalmed();
    let rows = rig.run(120, |_| {});
    let speed_error =
        |row: &Row| (row.solution.velocity_ned.unwrap().value - row.truth.velocity_ned).norm();
    assert!(rows[0].truth.velocity_ned.norm() > 0.15);
    assert_below("velocity, m/s", rms(after(&rows, 10.0).map(speed_error)), 0.05);
}

#[test]
fn a_cars_mounting_is_found_for_any_way_round() {
    for seed in 0..8 {
        let mut rig = Rig::drive(seed, 3.0);
        rig.settings.platform = Platform::Car;
        let (rows, navigator) = rig.run_and_keep(90, |_| {});
        let mounting = navigator.mounting().unwrap();
        let forward = |imu_to_vehicle: UnitQuaternion<f64>| imu_to_vehicle.inverse() * Vector3::x();
        let error =
            forward(from_euler_zyx(&mounting.euler)).angle(&forward(rig.motion.imu_to_vehicle));
        assert!(error < 4.0 * mounting.sd && mounting.sd < 0.02, "{error} {mounting:?}");
        assert!(at(&rows, 89.0).notes.is_empty());
    }
}

#[test]
fn something_that_is_no_car_says_so_and_stays_on_track() {
    let mut rig = Rig::hand_turned(1, 8.0);
    rig.settings.platform = Platform::Car;
    let rows = rig.run(90, |_| {});
    assert!(at(&rows, 89.0).notes_mention("car"));
    assert_below(
        "error, m",
        rms(after(&rows, 50.0).map(|row| row.position_error().xy().norm())),
        1.0,
    );
}

#[test]
fn the_date_line_the_equator_and_high_latitudes_make_no_difference() {
    for (lat_deg, lon_deg) in
        [(0.001, 179.999), (-0.001, -179.999), (-45.0, 180.0), (88.5, 10.0), (-85.0, -179.99)]
    {
        for seed in 0..3 {
            let mut rig = Rig::drive(seed, 3.0);
            rig.motion.origin = Geodetic::from_degrees(lat_deg, lon_deg, 50.0);
            let rows = rig.run(60, |_| {});
            assert_below(
                "error, m",
                rms(after(&rows, 35.0).map(|row| row.position_error().xy().norm())),
                0.9,
            );
            assert_below(
                "attitude, deg",
                rms(after(&rows, 35.0).map(|row| row.attitude_error_deg().norm())),
                3.0,
            );
        }
    }
}

#[test]
fn uneven_and_repeated_samples_are_taken_as_they_come() {
    let mut rig = Rig { hertz: 400, ..Rig::hand_turned(4, 8.0) };
    let (mut random, mut latest) = (Rig::drive(0, 0.0).random, None);
    let rows = rig.run(50, |inputs| {
        let on_a_row = (inputs.t * 10.0 + 1e-6).fract() < 1e-3;
        if !on_a_row && gaussian(&mut random, 1.0).x < 0.5 {
            inputs.sample = latest;
        }
        latest = inputs.sample;
    });
    assert_below(
        "error, m",
        rms(after(&rows, 25.0).map(|row| row.position_error().xy().norm())),
        0.6,
    );
    assert_honest(&rows);
}
