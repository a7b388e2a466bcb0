//! The three special modes in the running daemon, on the demo's virtual devices.

use serde_json::Value;

use crate::support::*;

/// Stops the demo, and exports its session once that has replayed exactly.
fn replay(sandbox: &Sandbox, mut demo: Process, status: &Value) -> String {
    let pages = "dbus.md navigation.md transfer-alignment.md gyro-free.md rotary.md";
    assert_in_the_manual(status, pages);
    demo.terminate();
    let session = text(&status["recording"]["path"]);
    let agreement = sandbox.navctl_json(&["sessions", "verify", session]);
    assert!(
        agreement["different"] == 0 && agreement["identical"].as_u64() > Some(0),
        "{agreement}"
    );
    sandbox.navctl(&["sessions", "export", session, "-o", "out"]).succeeds();
    sandbox.navctl(&["solve", session, "-o", "track.csv"]).succeeds();
    assert!(column::<f64>(&sandbox.path("track.csv"), "t").is_sorted_by(|a, b| a < b));
    demo.stdout()
}

/// The worst errors of position and attitude in the demo's last rows of this mode.
#[track_caller]
fn worst_errors(printed: &str, mode: &str, rows: usize) -> (f64, f64) {
    let numbers = |row: &str| row.split_whitespace().skip(2).map(|it| it.parse().ok()).collect();
    let of_mode = printed.lines().rev().filter(|row| row.split_whitespace().nth(1) == Some(mode));
    let table: Vec<Vec<f64>> = of_mode.filter_map(numbers).take(rows).collect();
    assert_eq!(table.len(), rows, "{printed}");
    let worst = |columns: std::ops::Range<usize>| {
        let errors = table.iter().flat_map(|row| columns.clone().map(|it| row[it] - row[it + 5]));
        errors.map(|error| ((error + 180.0).rem_euclid(360.0) - 180.0).abs()).fold(0.0, f64::max)
    };
    (worst(0..2), worst(2..5))
}

#[test]
fn a_slave_is_aligned_installed_and_navigates_on_without_its_master() {
    let sandbox = Sandbox::new();
    let demo = sandbox.navd(&["--demo", "transfer"]).start();
    let status = sandbox.status_when("the master's loss", |status| {
        status["transfer"]["state"] == "coasting" && sensor(status, "gps")["state"] == "silent"
    });
    assert_eq!([&status["navigation"]["imu"], &status["solution"]["mode"]], ["mems", "coasting"]);
    for (axis, wanted) in [4.0, -3.0, 60.0].into_iter().enumerate() {
        assert_near(status["transfer"]["mounting_deg"][axis].clone(), wanted, 0.5);
    }
    assert_mentions(&sandbox.navctl(&["status"]).succeeds(), &["Transfer", "mounting"]);
    let later = sandbox.await_samples("mems", 400);
    assert!(later["solution"]["sd_n"].as_f64() > status["solution"]["sd_n"].as_f64());

    sandbox.navctl(&["align", "--live", "--install"]).succeeds();
    sandbox.status_when("the calibration", |it| sensor(it, "mems")["calibration"][0] == "gyro");
    let (metres, degrees) = worst_errors(&replay(&sandbox, demo, &status), "coasting", 3);
    assert!(metres < 5.0 && degrees < 2.0, "{metres} m, {degrees} deg");
    let offline = sandbox.navctl_json(&["align", text(&status["recording"]["path"])]);
    assert_near(offline["mounting_deg"][2].clone(), 60.0, 0.5);
}

#[test]
fn an_array_navigates_and_names_a_dead_channel() {
    let sandbox = Sandbox::new();
    let demo = sandbox.navd(&["--demo", "gyro-free"]).start();
    let status = sandbox.status_when("navigation", |it| it["array"]["state"] == "navigating");
    assert_eq!(status["array"]["attitude_observable"], true);
    let blind = sandbox.status_when("the dead channel", |it| it["array"]["state"] == "blind");
    assert_mentions(text(&blind["array"]["dead_channels"][0]), &["a1"]);
    sandbox.status_when("recovery", |it| it["array"]["state"] == "navigating");
    let last = sandbox.await_samples("cube", 600);
    sandbox.navctl(&["gimbals", "stop"]).fails(1, &["no gimbals"]);

    let (metres, degrees) = worst_errors(&replay(&sandbox, demo, &status), "navigating", 3);
    assert!(metres < 3.0 && degrees < 2.0, "{metres} m, {degrees} deg");
    let rows = |name| column::<f64>(&sandbox.path("out/sensors/cube.csv"), name).len() as u64;
    assert!(rows("a2") >= samples(&last, "cube") && rows("a2") - rows("a1") == 300);
}

#[test]
fn gimbals_turn_and_stop_while_the_hulls_attitude_is_recovered() {
    let sandbox = Sandbox::new();
    let demo = sandbox.navd(&["--demo", "rotary"]).start();
    let status = sandbox.status_when("the second move", |status| {
        // A busy machine can starve the servos into a stall.
        if status["rotary"]["state"] == "stalled" {
            sandbox.navctl(&["gimbals", "start"]).succeeds();
        }
        status["rotary"]["angles_deg"]["outer"].as_f64() > Some(90.0)
    });
    assert_near(status["rotary"]["angles_deg"]["inner"].clone(), 180.0, 2.0);
    sandbox.navctl(&["gimbals", "stop"]).succeeds();
    sandbox.status_when("the stop", |it| it["rotary"]["state"] == "stopped");
    let [before, after] = [(); 2].map(|()| sandbox.await_samples("servos", 50));
    assert_eq!(before["rotary"]["angles_deg"], after["rotary"]["angles_deg"]);

    let (metres, degrees) = worst_errors(&replay(&sandbox, demo, &status), "navigating", 8);
    assert!(metres < 2.0 && degrees < 1.5, "{metres} m, {degrees} deg");
    let outer: Vec<f64> = column(&sandbox.path("out/sensors/servos.csv"), "outer_deg");
    assert_near(
        outer[outer.len() - 1],
        after["rotary"]["angles_deg"]["outer"].as_f64().unwrap(),
        1e-9,
    );
}
