//! Sessions of every format version must keep opening. Do not update a fixture: add another.
//!
//! The daemon recorded version 1 from two pseudo-terminals. Sample `i` of `mems`, at 25 Hz, is
//! `0.001 i, -0.02, 0.03, 0.1, 0.2, -5.2`. Fix `i` of `gps`, at 5 Hz from 2026-03-04T09:00:00Z,
//! lies `0.0001 i` minutes north of 48.5 N, 11.25 W, and 547 m above the ellipsoid.
//!
//! Version 2 is of a rig in gimbals that stand at 90 and −45 degrees, with a pulse per second that
//! was missing at first, and an operator's stop.
//!
//! In version 3, `air` reads 950.25 hPa from the lines of `mems`, `log` reads 3.6 km/h from the
//! port of `gps`, and a program sends `robot` the speeds 0.5 and −0.25 m/s.

use std::fs;

use serde_json::json;

use crate::support::*;

const SAMPLES: usize = 60;
const FIXES: usize = 12;
const FIRST_FIX_UTC_S: f64 = 1_772_614_800.0;

fn with_fixture() -> Sandbox {
    let sandbox = Sandbox::new();
    fs::copy(in_repository("tests/fixtures/session-v1.mcap"), sandbox.path("v1.mcap")).unwrap();
    sandbox
}

#[test]
fn a_version_1_session_opens_whole() {
    let info = with_fixture().navctl_json(&["sessions", "info", "v1.mcap"]);
    for (member, wanted) in [
        ("format_version", json!(1)),
        ("finished", json!(true)),
        ("gaps", json!(0)),
        ("damaged_chunks", json!(0)),
        ("calibrated", json!(["mems"])),
    ] {
        assert_eq!(info[member], wanted, "{member}");
    }
    assert_eq!([samples(&info, "mems"), samples(&info, "gps")], [SAMPLES as u64, FIXES as u64]);
}

#[test]
fn a_version_1_session_gives_back_its_readings_config_and_calibration() {
    let sandbox = with_fixture();
    sandbox.navctl(&["sessions", "export", "v1.mcap", "-o", "."]).succeeds();
    for (name, rows, header, first, step, within) in [
        ("mems", SAMPLES, "gx", 0.0, 0.001, 1e-12),
        ("mems", SAMPLES, "gy", -0.02, 0.0, 1e-12),
        ("mems", SAMPLES, "gz", 0.03, 0.0, 1e-12),
        ("mems", SAMPLES, "ax", 0.1, 0.0, 1e-12),
        ("mems", SAMPLES, "ay", 0.2, 0.0, 1e-12),
        ("mems", SAMPLES, "az", -5.2, 0.0, 1e-12),
        ("mems", SAMPLES, "t", FIRST_FIX_UTC_S, 0.04, 0.1),
        ("gps", FIXES, "t", FIRST_FIX_UTC_S, 0.2, 0.1),
        ("gps", FIXES, "lat_deg", 48.5, 0.0001 / 60.0, 1e-9),
        ("gps", FIXES, "lon_deg", -11.25, 0.0, 1e-9),
        ("gps", FIXES, "height_m", 547.0, 0.0, 1e-6),
    ] {
        let values: Vec<f64> = column(&sandbox.path(format!("sensors/{name}.csv")), header);
        assert_eq!(values.len(), rows, "{name} {header}");
        for (index, value) in values.into_iter().enumerate() {
            assert_near(value, first + step * index as f64, within);
        }
    }

    let read = |name| fs::read_to_string(sandbox.path(name)).unwrap();
    assert_mentions(&read("config.toml"), &["port = \"imu\"", "calibration = \"mems.toml\""]);
    assert_eq!(read("sensors/mems.toml"), include_str!("../fixtures/calibration-v1.toml"));
    // The calibration turns the raw x rate into y, less its bias and at half the scale.
    let corrected: Vec<f64> = column(&sandbox.path("solution.csv"), "gy");
    assert_near(corrected[0], -0.005, 1e-6);
}

#[test]
fn a_version_2_session_opens_whole_with_its_gimbals_and_pulses() {
    let (sandbox, fixture) = (Sandbox::new(), in_repository("tests/fixtures/session-v2.mcap"));
    let session = fixture.to_str().unwrap();
    let info = sandbox.navctl_json(&["sessions", "info", session]);
    assert_eq!(
        [&info["format_version"], &info["gaps"], &info["finished"]],
        [&json!(2), &json!(0), &json!(true)]
    );
    assert_eq!(["mems", "servos", "gps"].map(|name| samples(&info, name)), [48, 58, 10]);

    sandbox.navctl(&["sessions", "export", session, "-o", "."]).succeeds();
    for (header, wanted) in [("inner_deg", 90.0), ("outer_deg", -45.0)] {
        let angles: Vec<f64> = column(&sandbox.path("sensors/servos.csv"), header);
        assert!(angles.iter().all(|angle| (angle - wanted).abs() < 1e-9), "{angles:?}");
    }
    assert_near(column::<f64>(&sandbox.path("solution.csv"), "roll_deg").pop(), 45.0, 2.0);
}

#[test]
fn a_version_3_session_opens_whole_with_its_shared_ports_and_sent_speeds() {
    let (sandbox, fixture) = (Sandbox::new(), in_repository("tests/fixtures/session-v3.mcap"));
    let session = fixture.to_str().unwrap();
    let info = sandbox.navctl_json(&["sessions", "info", session]);
    assert_eq!([&info["format_version"], &info["gaps"]], [&json!(3), &json!(0)]);
    sandbox.navctl(&["sessions", "export", session, "-o", "."]).succeeds();
    let read = |name, header| column::<f64>(&sandbox.path(format!("sensors/{name}.csv")), header);
    assert_eq!(read("air", "pressure_pa"), [95_025.0; 40]);
    assert_eq!(read("log", "speed_m_s"), [1.0; 8]);
    assert_eq!(read("robot", "speed_m_s"), [0.5, -0.25]);
}
