//! The first run, with no hardware and no bus.

use crate::support::*;

const SENSORS: [&str; 4] = ["fog", "mems", "gps", "mpu"];

#[test]
fn the_demo_is_found_unaided_and_leaves_a_session_that_replays_exactly() {
    let sandbox = Sandbox::new();
    let mut demo = sandbox.navd(&["--demo"]).start();
    let status = sandbox.status_when("four sensors and a position", |status| {
        streaming(status, &SENSORS) && status["solution"]["lat_deg"].is_f64()
    });
    assert_mentions(&sandbox.navctl(&["status"]).succeeds(), &SENSORS);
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
}
