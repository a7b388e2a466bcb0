//! A Pi has no clock battery, so its wall clock steps when the network comes up.

use std::fs;

use crate::support::sensors::*;
use crate::support::*;

/// 2020-01-01T12:00:00Z.
const NOON: i64 = 1_577_880_000;
const HOUR: i64 = 3600;

#[test]
#[ignore = "needs dbus-daemon"]
fn steps_of_the_wall_clock_change_only_the_names_of_new_files() {
    let sandbox = Sandbox::new();
    let set_clock = |seconds: i64| {
        // Renamed into place, so that the daemon never reads half a number.
        sandbox.write("clock.new", seconds.to_string());
        fs::rename(sandbox.path("clock.new"), sandbox.path("clock")).unwrap();
    };
    let record = |action| text(&sandbox.navctl_json(&["record", action])["path"]).to_owned();
    set_clock(NOON);
    let library = sandbox.preload("fake_clock");
    let (_bus, _devices) = (sandbox.session_bus(), Device::both(&sandbox));
    let _daemon =
        sandbox.daemon(RIG).env("LD_PRELOAD", library).env("FAKE_CLOCK_FILE", "clock").start();
    sandbox.status_when("a position", |status| status["solution"]["lat_deg"].is_f64());

    let session = record("start");
    assert_mentions(&session, &["2020-01-01T120000Z.mcap"]);
    for seconds in [NOON, NOON + 72 * HOUR, NOON + 71 * HOUR] {
        set_clock(seconds);
        sandbox.await_samples("imu", IMU_HZ);
    }
    assert_eq!(record("stop"), session, "a step does not begin a new file");
    let recorded = fs::read(&session).unwrap();

    for (seconds, name) in
        [(NOON + 71 * HOUR, "2020-01-04T110000Z.mcap"), (NOON, "2020-01-01T120000Z-2.mcap")]
    {
        set_clock(seconds);
        assert_mentions(&record("start"), &[name]);
        record("stop");
    }
    assert!(fs::read(&session).unwrap() == recorded, "the first session has changed");

    // The replay runs on the true wall clock.
    sandbox.navctl(&["sessions", "verify", &session]).succeeds();
    sandbox.navctl(&["sessions", "export", &session, "-o", "out"]).succeeds();
    let times: Vec<f64> = column(&sandbox.path("out/solution.csv"), "t");
    assert!(times.len() as u64 >= 3 * IMU_HZ, "{} solutions", times.len());
    for step in times.windows(2).map(|pair| pair[1] - pair[0]) {
        assert!(step > 0.0 && step < HOUR as f64 / 2.0, "time steps by {step} s");
    }
    let rolls: Vec<f64> = column(&sandbox.path("out/solution.csv"), "roll_deg");
    assert_eq!(rolls.len(), times.len(), "the filter has started again");
    rolls.into_iter().for_each(|roll| assert_near(roll, ROLL_DEG, 2.0));
}
