//! Calibrating the running daemon.

use std::fs;

use serde_json::{Value, json};

use crate::demo::assert_recovers_the_simulated_errors;
use crate::support::*;

const COMPASS: &str =
    "format_version = 1\n[mag]\nmatrix = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\nbias = [1, 2, 3]";

#[track_caller]
fn await_in_force(sandbox: &Sandbox, parts: Value) -> Value {
    sandbox.status_when("the calibration", |status| sensor(status, "mems")["calibration"] == parts)
}

#[test]
fn a_guided_run_stops_by_itself_and_its_result_is_installed_recorded_and_taken_back() {
    let sandbox = Sandbox::new();
    let mut demo = sandbox.navd(&["--demo"]).start();
    sandbox.await_samples("mems", 200);
    let guided = ["calibrate", "reference", "--live", "-o", "mems.toml", "--report", "mems.html"];
    let found = sandbox.navctl_json(&guided);
    assert_recovers_the_simulated_errors(&sandbox, &found);
    assert!(found["coverage"]["moving_s"].as_f64() < Some(120.0), "{found}");
    assert_mentions(
        &fs::read_to_string(sandbox.path("mems.html")).unwrap(),
        &["Calibrated", "<svg"],
    );

    let install = |args: &[&str]| sandbox.navctl(&[&["calibrate", "install"], args].concat());
    install(&["mems.toml", "--sensor", "mpu"]).fails(1, &["made for the sensor \"mems\""]);
    sandbox.navctl(&["calibrate", "revert"]).fails(1, &["nothing was ever installed"]);
    install(&["mems.toml"]).succeeds();
    await_in_force(&sandbox, json!(["gyro", "accel"]));

    let good = fs::read_to_string(sandbox.path("mems.toml")).unwrap();
    sandbox.write("doubtful.toml", format!("warnings = ['loose']\n{good}"));
    install(&["doubtful.toml"]).fails(1, &["--replace", "good [gyro] is kept"]);
    sandbox.write("compass.toml", COMPASS);
    install(&["compass.toml"]).fails(1, &["--sensor NAME"]);
    install(&["compass.toml", "--sensor", "mems"]).succeeds();
    await_in_force(&sandbox, json!(["gyro", "accel", "mag"]));
    sandbox.navctl(&["calibrate", "revert"]).succeeds();
    await_in_force(&sandbox, json!(["gyro", "accel"]));
    install(&["compass.toml", "--sensor", "fog"]).succeeds();
    let status = sandbox.await_samples("fog", 250);
    demo.terminate();

    let session = text(&status["recording"]["path"]);
    assert_eq!(sandbox.navctl_json(&["sessions", "verify", session])["different"], 0);
    let info = sandbox.navctl_json(&["sessions", "info", session]);
    assert_eq!(info["calibrations_installed"].as_array().unwrap().len(), 4, "{info}");
    sandbox.navctl(&["sessions", "export", session, "-o", "out"]).succeeds();
    assert_eq!(fs::read_to_string(sandbox.path("out/sensors/mems.1.toml")).unwrap(), good);

    sandbox.navctl(&["calibrate", "apply", "mems.toml", session, "-o", "mems.csv"]).succeeds();
    let at_rest =
        |name: &str| column::<f64>(&sandbox.path(name), "gz")[..200].iter().sum::<f64>() / 200.0;
    assert!(at_rest("mems.csv").abs() < 1e-3 && at_rest("out/sensors/mems.csv").abs() > 0.01);
    let other = ["calibrate", "apply", "mems.toml", session, "--sensor", "mpu", "-o", "mpu.csv"];
    sandbox.navctl(&other).fails(1, &["made for the sensor \"mems\""]);

    let mut again = sandbox.navd(&["--demo"]).start();
    await_in_force(&sandbox, json!(["gyro", "accel"]));
    again.terminate();
}

#[test]
fn a_guided_run_that_starts_a_recording_stops_it_even_when_it_fails() {
    let sandbox = Sandbox::new();
    let _demo = sandbox.navd(&["--demo"]).start();
    sandbox.await_samples("mems", 100);
    sandbox.navctl(&["record", "stop"]).succeeds();
    let guided = ["calibrate", "reference", "--live", "--target", "nobody"];
    sandbox.navctl(&guided).fails(1, &["no IMU is named \"nobody\""]);
    assert_eq!(sandbox.navctl_json(&["status"])["recording"]["active"], false);
}
