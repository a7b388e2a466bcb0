//! What the gimbals are told to do, and when they are told to stop.

use std::f64::consts::PI;

use nalgebra::Vector3;

use super::rig::{INTERVAL, Rig};
use navd_fusion::internal::Diagnostics;
use navd_fusion::internal::earth::wrap_angle;
use navd_fusion::internal::measurement::{GimbalCommand, Gimbals};
use navd_fusion::internal::mechanization::noise::Grade;
use navd_fusion::internal::modes::rotary::status::State;

const BOTH: &str = "stabilisation = 'roll-and-heading'\n";

#[track_caller]
fn assert_held(rig: &Rig, state: State, reason: &str) {
    let status = rig.navigator.status();
    assert_eq!((status.state, rig.command), (state, GimbalCommand::Stop));
    let text = status.to_string();
    assert!(text.contains(reason) && text.starts_with("Gimbals    "), "{text}");
    assert!(text.lines().count() <= 3 && text.lines().all(|line| line.chars().count() <= 80));
}

/// Runs on, and checks that no gimbal turns faster than this.
fn run_gently(rig: &mut Rig, seconds: f64, deg_s: f64) {
    let mut before = rig.angles;
    rig.watch(seconds, |Rig { angles, .. }, _| {
        let step = (angles.inner - before.inner).abs().max((angles.outer - before.outer).abs());
        assert!(step.to_degrees() / INTERVAL < deg_s, "{}", step.to_degrees() / INTERVAL);
        before = *angles;
    });
}

#[test]
fn nothing_moves_unless_the_motors_are_enabled() {
    let mut rig = Rig::new(0, Grade::Mems, |_| String::new());
    assert!(rig.navigator.set_running(true).unwrap_err().contains("rotary.motors"));
    let last = rig.watch(20.0, |rig, _| assert_eq!(rig.command, GimbalCommand::Stop));
    assert_held(&rig, State::Disabled, "rotary.motors");
    assert!(rig.attitude_error(&last).0.xy().norm() < 0.05);
}

#[test]
fn the_gimbals_rest_where_the_order_says_and_roll_stabilisation_holds_the_imu_level() {
    for (keys, least, most) in [("stabilisation = 'none'", 0.25, 0.33), ("", 0.0, 0.02)] {
        let mut rig = Rig::turning(1, &format!("order = 'O- I+ O+ I-'\nrest_s = 12\n{keys}"));
        let (mut sideways, mut rests) = (0f64, Vec::new());
        rig.watch(110.0, |rig, _| {
            let status = rig.navigator.status();
            if status.state == State::Resting {
                let starboard = (rig.truth().body_to_ned * Vector3::x()).cross(&Vector3::z());
                sideways = sideways.max((rig.imu_to_ned() * Vector3::z()).dot(&starboard).abs());
                let Gimbals { inner, outer } = rig.angles;
                rests.push((status.move_number, (inner / PI).round(), (outer / PI).round()));
            }
        });
        rests.dedup();
        let wanted = [(1, 0.0, -1.0), (2, 1.0, -1.0), (3, 1.0, 0.0), (4, 0.0, 0.0), (1, 0.0, -1.0)];
        assert_eq!(rests, wanted);
        assert!((least..most).contains(&sideways), "{sideways}");
    }
}

#[test]
fn heading_stabilisation_keeps_each_rest_facing_as_on_a_straight_course() {
    let mut rig = Rig::turning(2, &format!("order = 'I+ O+ I- O-'\nrest_s = 30\n{BOTH}"));
    rig.hull.yaw_rate = 0.01;
    // Check the middle of the first three rests. The IMU is upside down in the second and third.
    for (seconds, half_turns) in [(28.0, 1.0), (40.0, 1.0), (40.0, 0.0)] {
        rig.run(seconds);
        let nose = rig.imu_to_ned() * Vector3::x();
        let off = wrap_angle(nose.y.atan2(nose.x) - rig.hull.moored.heading - half_turns * PI);
        assert!(off.abs() < 0.06, "{off} at {}", rig.t);
    }
}

#[test]
fn a_circling_ship_never_winds_a_gimbal_past_its_travel() {
    for (yaw_rate, inner_deg) in [(0.05, 250.0), (-0.1, 400.0), (0.3, 600.0)] {
        let limits = format!("inner_travel_deg = {inner_deg}\nouter_travel_deg = 190\n");
        let mut rig = Rig::turning(3, &format!("rest_s = 15\n{BOTH}{limits}"));
        (rig.hull.yaw_rate, rig.has_heading) = (yaw_rate, true);
        let (mut most, mut before) = (Gimbals::<f64>::default(), rig.angles);
        rig.watch(500.0, |rig, _| {
            if let GimbalCommand::Drive { angles, max_rate } = rig.command {
                let step =
                    (angles.inner - before.inner).abs().max((angles.outer - before.outer).abs());
                assert!(step <= max_rate * 2.0 * INTERVAL + 1e-9);
                before = angles;
            }
            most.inner = most.inner.max(rig.angles.inner.abs().to_degrees());
            most.outer = most.outer.max(rig.angles.outer.abs().to_degrees());
        });
        assert!(most.inner <= inner_deg && most.inner > 0.7 * inner_deg, "{most:?}");
        assert!((185.0..=190.0).contains(&most.outer), "{most:?}");
        assert_eq!(rig.navigator.status().move_number, 4);
    }
}

#[test]
fn it_starts_gently_from_wherever_the_gimbals_are() {
    let mut rig = Rig::turning(4, "");
    rig.angles = Gimbals { inner: -5.5, outer: 3.0 };
    run_gently(&mut rig, 16.0, 35.0);
    assert_eq!(rig.navigator.status().state, State::Starting);
    rig.run(15.0);
    assert!((rig.angles.inner - PI).abs() < 0.01 && rig.angles.outer.abs() < 0.35);
}

#[test]
fn a_stall_stops_both_gimbals_until_a_restart() {
    for (inner, gimbal) in [(true, "inner"), (false, "outer")] {
        let mut rig = Rig::turning(5, "");
        rig.run(5.0);
        rig.jammed = Gimbals { inner, outer: !inner };
        rig.run(3.0);
        rig.jammed = Gimbals::default();
        rig.navigator.set_running(false).unwrap();
        let last = rig.run(10.0);
        assert_held(&rig, State::Stalled, gimbal);
        assert!(rig.navigator.notes()[0].contains(gimbal) && last.heading_known);
        rig.navigator.set_running(true).unwrap();
        run_gently(&mut rig, 20.0, 40.0);
        assert_eq!(rig.navigator.status().state, State::Resting);
    }
}

#[test]
fn a_fault_a_request_and_an_angle_beyond_the_travel_stop_it_until_a_restart() {
    let mut rig = Rig::turning(6, "");
    rig.run(5.0);
    rig.faulty = true;
    rig.run(0.02);
    assert_held(&rig, State::Fault, "servo reported");
    rig.faulty = false;
    rig.run(2.0);
    assert_held(&rig, State::Fault, "servo reported");
    rig.navigator.set_running(true).unwrap();
    rig.run(5.0);
    assert_eq!(rig.navigator.status().state, State::Turning);
    rig.navigator.set_running(false).unwrap();
    rig.run(2.0);
    assert_held(&rig, State::Stopped, "on request");
    rig.angles.outer = 4.0;
    rig.navigator.set_running(true).unwrap();
    rig.run(0.02);
    assert_held(&rig, State::Fault, "beyond its travel");
}

#[test]
fn missing_samples_or_angles_stop_it_until_they_return() {
    for (has_imu, reason) in [(false, "IMU"), (true, "no angles")] {
        let mut rig = Rig::turning(7, "");
        rig.run(7.0);
        (rig.has_imu, rig.has_angles) = (has_imu, !has_imu);
        rig.run(0.6);
        assert_held(&rig, State::Waiting, reason);
        rig.run(3.0);
        (rig.has_imu, rig.has_angles) = (true, true);
        run_gently(&mut rig, 20.0, 40.0);
        assert_eq!(rig.navigator.status().state, State::Resting);
    }
}
