//! The first run, with no hardware and no bus.

use serde_json::Value;

use crate::support::*;

const SENSORS: [&str; 4] = ["fog", "mems", "gps", "mpu"];

#[test]
fn the_demo_is_found_unaided_and_leaves_a_session_that_replays_exactly() {
    let sandbox = Sandbox::new();
    let mut demo = sandbox.navd(&["--demo"]).start();
    let status = sandbox.status_when("four sensors and a position", |status| {
        let has_fused = status["navigation"]["aids"]["gnss_position"].is_object();
        streaming(status, &SENSORS) && status["solution"]["lat_deg"].is_f64() && has_fused
    });
    assert_mentions(&sandbox.navctl(&["status"]).succeeds(), &SENSORS);
    let aid = &status["navigation"]["aids"]["gnss_position"];
    assert!(aid["innovation"][1].is_f64() && aid["variance"][1].as_f64() > Some(0.0), "{aid}");
    assert!(aid["test_ratio"].is_f64() && aid["fused"].is_boolean(), "{aid}");
    assert_in_the_manual(&status, "dbus.md navigation.md");
    demo.terminate();
    sandbox.navctl(&["status"]).fails(1, &["navd is not running"]);

    let listing = sandbox.navctl_json(&["sessions", "list", "navd-demo"]);
    let [entry] = &listing["sessions"].as_array().unwrap()[..] else { panic!("{listing}") };
    assert_eq!(entry["finished"], true);
    assert_mentions(&demo.stdout(), &[text(&entry["name"])]);
    let session = text(&entry["path"]);

    let agreement = sandbox.navctl_json(&["sessions", "verify", session]);
    assert_eq!(agreement["different"], 0);
    assert!(agreement["identical"].as_u64() > Some(0), "{agreement}");

    let info = sandbox.navctl_json(&["sessions", "info", session]);
    assert_eq!(info["gaps"], 0);
    sandbox.navctl(&["sessions", "export", session, "-o", "out"]).succeeds();
    for name in SENSORS {
        assert!(samples(&info, name) >= samples(&status, name), "{name}: {info}");
        let times: Vec<f64> = column(&sandbox.path(format!("out/sensors/{name}.csv")), "t");
        assert_eq!(times.len() as u64, samples(&info, name), "{name}");
    }
    let live = status["solution"]["lat_deg"].as_f64().unwrap();
    let replayed: Vec<f64> = column(&sandbox.path("out/solution.csv"), "lat_deg");
    assert!(replayed.iter().any(|latitude| (latitude - live).abs() < 1e-8), "{live}");

    sandbox.navctl(&["solve", session, "-o", "track.csv"]).succeeds();
    let read = |name| std::fs::read(sandbox.path(name)).unwrap();
    assert!(read("track.csv") == read("out/solution.csv"));
    sandbox.write("other.toml", "[navigation]\nimu = 'mems'");
    sandbox.navctl(&["solve", session, "--config", "other.toml", "-o", "track.csv"]).succeeds();
    let rows = |name| column::<f64>(&sandbox.path(name), "t").len();
    assert!(rows("track.csv") > rows("out/solution.csv"), "the MEMS IMU is the faster");
}

#[test]
fn calibrating_the_demos_session_recovers_the_errors_put_in() {
    let sandbox = Sandbox::new();
    let mut demo = sandbox.navd(&["--demo"]).start();
    let status = sandbox.await_samples("mems", 200 * 25);
    demo.terminate();
    let session = text(&status["recording"]["path"]);
    let found = sandbox.navctl_json(&["calibrate", "reference", session, "-o", "mems.toml"]);
    assert_recovers_the_simulated_errors(&sandbox, &found);
    let file = std::fs::read_to_string(sandbox.path("mems.toml")).unwrap();
    assert_mentions(&file, &["sensor = \"mems\""]);
    let unused = ["solve", session, "--calibration", "mems.toml", "-o", "out.csv"];
    let mut solve = sandbox.navctl(&unused).start();
    assert!(solve.wait().success());
    assert_mentions(&solve.stderr(), &["for mems, but fog navigates"]);
    let compared = sandbox.navctl_json(&["compare", session]);
    assert_near(compared["errors"]["horizontal_m"]["rms"].clone(), 0.0, 1.0);
    assert_near(compared["errors"]["attitude_deg"]["rms"].clone(), 0.0, 6.0);
    let smoothed =
        sandbox.navctl_json(&["solve", session, "--withhold", "12:5", "--smooth", "-o", "out.csv"]);
    assert_near(smoothed["outages"]["spans"][0]["end_m"].clone(), 0.0, 5.0);
    assert!(column::<f64>(&sandbox.path("out.csv"), "t").is_sorted_by(|a, b| a < b));
    let compass = ["calibrate", "magnetometer", session, "-o", "mpu.toml"];
    let outcome = sandbox.navctl(&compass).attempt();
    let named = outcome.map(|_| std::fs::read_to_string(sandbox.path("mpu.toml")).unwrap());
    assert_mentions(&named.unwrap_or_else(|refusal| refusal), &["mpu"]);
    sandbox.navctl(&compass).args(["--sensor", "mems"]).fails(1, &["these did: mpu"]);
    let unknown = ["calibrate", "reference", session, "--target", "gps"];
    sandbox.navctl(&unknown).fails(1, &["no IMU is named", "fog, mems, mpu"]);
}

pub fn assert_recovers_the_simulated_errors(sandbox: &Sandbox, found: &Value) {
    let errors = std::fs::read(sandbox.path("navd-demo/simulated-errors.json")).unwrap();
    let wanted: Value = serde_json::from_slice(&errors).unwrap();
    for axis in 0..3 {
        let members = (0..3).map(|column| (format!("/gyro/matrix/{axis}/{column}"), 2e-3));
        let others = [("/gyro/bias", 1e-3), ("/accel/bias", 0.1), ("/lever_arm_m", 0.01)];
        for (member, within) in members.chain(others.map(|(it, by)| (format!("{it}/{axis}"), by))) {
            let wanted = wanted.pointer(&member).unwrap().as_f64().unwrap();
            assert_near(found.pointer(&member).unwrap().clone(), wanted, within);
        }
    }
}
