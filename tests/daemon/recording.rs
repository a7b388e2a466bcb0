//! Starting and stopping sessions, and what is left of one after a kill.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::sensors::*;
use crate::support::*;

/// The second that a kill may lose, and some slack for a starved disk thread.
const MAX_SAMPLES_LOST: u64 = IMU_HZ * 3 / 2;

#[test]
#[ignore = "needs dbus-daemon"]
fn a_session_begun_in_mid_run_replays_exactly_and_is_never_overwritten() {
    let sandbox = Sandbox::new();
    let (_bus, _devices) = (sandbox.session_bus(), Device::both(&sandbox));
    let _daemon = sandbox.daemon(RIG).start();
    sandbox.status_when("a position", |status| status["solution"]["lat_deg"].is_f64());
    sandbox.navctl(&["record", "stop"]).fails(1, &["error: nothing is being recorded"]);

    let first = sandbox.path("sessions/lap.mcap");
    let started = sandbox.navctl_json(&["record", "start", "lap"]);
    assert_eq!(text(&started["path"]), first.to_str().unwrap());
    sandbox.navctl(&["record", "start", "other"]).fails(1, &["already recording", "lap.mcap"]);
    assert_eq!(sandbox.await_samples("imu", IMU_HZ)["recording"]["active"], true);
    assert_eq!(sandbox.navctl_json(&["record", "stop"])["path"], started["path"]);
    let agreement = sandbox.navctl_json(&["sessions", "verify", "sessions/lap.mcap"]);
    assert!(agreement["identical"].as_u64() >= Some(IMU_HZ), "{agreement}");

    let before = fs::read(&first).unwrap();
    sandbox.navctl(&["record", "start", "lap"]).succeeds();
    sandbox.navctl(&["record", "stop"]).succeeds();
    assert!(fs::read(&first).unwrap() == before, "the first session has changed");
    let listing = sandbox.navctl_json(&["sessions", "list"]);
    let entries = listing["sessions"].as_array().unwrap();
    let names: Vec<_> = entries.iter().map(|entry| text(&entry["name"])).collect();
    assert_eq!(names, ["lap.mcap", "lap-2.mcap"]);
    assert!(entries.iter().all(|entry| entry["finished"] == true), "{listing}");
}

#[test]
#[ignore = "needs dbus-daemon"]
fn a_name_cannot_leave_the_recording_directory() {
    let sandbox = Sandbox::new();
    let _bus = sandbox.session_bus();
    let _daemon = sandbox.daemon(RIG).start();
    sandbox.status_when("the daemon", |_| true);
    for name in ["../out", "a/../../out", "..", sandbox.path("out").to_str().unwrap()] {
        sandbox.navctl(&["record", "start", name]).fails(1, &["cannot name a session"]);
    }
    assert!(!sandbox.path("out.mcap").exists());
    assert_eq!(sandbox.navctl_json(&["status"])["recording"]["active"], false);
}

/// Kills a recording daemon, and returns its last status.
fn record_and_kill(sandbox: &Sandbox) -> Value {
    let (_bus, _devices) = (sandbox.session_bus(), Device::both(sandbox));
    let mut daemon = sandbox.daemon(&format!("{RIG}autostart = true")).start();
    sandbox.status_when("a position", |status| status["solution"]["lat_deg"].is_f64());
    let status = sandbox.await_samples("imu", 2 * MAX_SAMPLES_LOST);
    daemon.stop_with(Signal::SIGKILL);
    status
}

#[test]
#[ignore = "needs dbus-daemon"]
fn every_command_reads_a_killed_session_which_lacks_about_a_second_at_most() {
    let sandbox = Sandbox::new();
    let status = record_and_kill(&sandbox);
    let session = text(&status["recording"]["path"]);

    let info = sandbox.navctl_json(&["sessions", "info", session]);
    let (kept, reported) = (samples(&info, "imu"), samples(&status, "imu"));
    assert_eq!((&info["finished"], &info["gaps"]), (&false.into(), &0.into()));
    assert!(kept + MAX_SAMPLES_LOST >= reported, "{kept} samples of {reported}");

    let entry = &sandbox.navctl_json(&["sessions", "list", "sessions"])["sessions"][0];
    assert_eq!((&entry["finished"], &entry["error"]), (&false.into(), &Value::Null));
    let agreement = sandbox.navctl_json(&["sessions", "verify", session]);
    assert!(agreement["identical"].as_u64() > Some(0), "{agreement}");
    sandbox.navctl(&["sessions", "export", session, "-o", "out"]).succeeds();
    assert_eq!(column::<f64>(&sandbox.path("out/sensors/imu.csv"), "gx").len() as u64, kept);

    sandbox.navctl(&["sessions", "repair", session, "-o", "whole.mcap"]).succeeds();
    let repaired = sandbox.navctl_json(&["sessions", "info", "whole.mcap"]);
    assert_eq!(repaired["finished"], true);
    assert_eq!(samples(&repaired, "imu"), kept);
}

#[test]
#[ignore = "needs dbus-daemon, and Python with mcap and mcap-ros2-support"]
fn a_repaired_session_opens_in_the_ros_reader_with_ros_axes() {
    let sandbox = Sandbox::new();
    let status = record_and_kill(&sandbox);
    let session = text(&status["recording"]["path"]);
    sandbox.navctl(&["sessions", "repair", session, "-o", "whole.mcap"]).succeeds();
    let script = in_repository("tests/support/read_session.py");
    let topics = sandbox.command("python3", &[script.to_str().unwrap(), "whole.mcap"]).json();

    let info = sandbox.navctl_json(&["sessions", "info", session]);
    assert_eq!(topics["/sensors/imu/imu"]["count"], samples(&info, "imu"));
    assert_eq!(topics["/sensors/gps/fix"]["count"], samples(&info, "gps"));

    let aid = &topics["/navd/aids"]["last"];
    assert!(aid["variance"][0].as_f64() > Some(0.0) && aid["fused"].is_boolean(), "{aid}");
    assert!(
        ["gnss_", "zero_", "bounded_", "gyro_"].iter().any(|it| text(&aid["name"]).starts_with(it))
    );

    let imu = &topics["/sensors/imu/imu"]["last"];
    assert_eq!(imu["header"]["frame_id"], "imu");
    for (member, [forward, right, down]) in
        [("angular_velocity", GYRO), ("linear_acceleration", specific_force())]
    {
        for (axis, wanted) in [("x", forward), ("y", -right), ("z", -down)] {
            assert_near(imu[member][axis].clone(), wanted, DITHER);
        }
    }
    for (topic, degrees, metres) in
        [("/sensors/gps/fix", 1e-9, 1e-6), ("/solution/fix", 1e-3, 20.0)]
    {
        let fix = &topics[topic]["last"];
        assert_near(fix["latitude"].clone(), LAT_DEG, degrees);
        assert_near(fix["longitude"].clone(), LON_DEG, degrees);
        assert_near(fix["altitude"].clone(), HEIGHT_M, metres);
    }

    // At rest, the orientation turns the specific force straight up, whatever the heading.
    let orientation = &topics["/solution/imu"]["last"]["orientation"];
    assert_eq!(&topics["/tf"]["last"]["transforms"][0]["transform"]["rotation"], orientation);
    let [x, y, z, w] = ["x", "y", "z", "w"].map(|part| orientation[part].as_f64().unwrap());
    let rotation = nalgebra::UnitQuaternion::from_quaternion([x, y, z, w].into());
    let force = ["x", "y", "z"].map(|axis| imu["linear_acceleration"][axis].as_f64().unwrap());
    let force_enu = rotation * nalgebra::Vector3::from(force);
    assert_near(force_enu.angle(&nalgebra::Vector3::z()).to_degrees(), 0.0, 2.0);
}

#[test]
#[ignore = "needs Python with rosbags"]
fn every_kind_of_message_is_as_ros_2_defines_it() {
    let mut seen = std::collections::BTreeSet::new();
    for mode in ["rig", "gyro-free", "rotary"] {
        let sandbox = Sandbox::new();
        let mut demo = sandbox.navd(&["--demo", mode]).start();
        let status =
            sandbox.status_when("a position", |status| status["solution"]["lat_deg"].is_f64());
        demo.terminate();
        let (script, session) =
            (in_repository("tests/support/read_as_ros.py"), text(&status["recording"]["path"]));
        let counts = sandbox.command("python3", &[script.to_str().unwrap(), session]).json();
        seen.extend(counts.as_object().unwrap().keys().cloned());
    }
    assert_eq!(seen.len(), 11, "{seen:?}");
}
