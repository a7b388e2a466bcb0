//! What the daemon owes systemd and a disk that it shares, and what the package ships for it.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use crate::support::sensors::*;
use crate::support::*;

#[test]
#[ignore = "needs dbus-daemon"]
fn the_watchdog_is_fed_with_the_pipelines_state_from_ready_to_stopping() {
    let sandbox = Sandbox::new();
    let (_bus, _imu) = (sandbox.session_bus(), Device::imu(&sandbox));
    let systemd = UnixDatagram::bind(sandbox.path("notify")).unwrap();
    systemd.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let await_message = |wanted: &str| {
        let mut buffer = [0; 256];
        let mut receive = |_| {
            systemd.recv(&mut buffer).map(|it| String::from_utf8_lossy(&buffer[..it]).into_owned())
        };
        assert!((0..200).map(&mut receive).any(|it| it.unwrap().contains(wanted)), "no {wanted}");
    };
    let mut daemon = sandbox.daemon(RIG).env("NOTIFY_SOCKET", sandbox.path("notify")).start();
    await_message("READY=1");
    await_message("WATCHDOG=1\nSTATUS=solution: tilt; 1 of 2 sensors streaming; not recording");
    daemon.terminate();
    await_message("STOPPING=1");
}

#[test]
#[ignore = "needs dbus-daemon"]
fn files_rotate_by_time_and_a_reserve_stops_recording_but_not_navigation() {
    let sandbox = Sandbox::new();
    let (_bus, _devices) = (sandbox.session_bus(), Device::both(&sandbox));
    let mut daemon = sandbox.daemon(&format!("{RIG}max_file_minutes = 0.1")).start();
    sandbox.status_when("the daemon", |_| true);
    sandbox.navctl(&["record", "start", "trip"]).succeeds();
    sandbox.status_when("a second file", |it| {
        it["recording"]["path"].to_string().contains("trip-2.mcap")
    });
    let first = sandbox.navctl_json(&["sessions", "info", "sessions/trip.mcap"]);
    assert!(first["finished"] == true && first["duration_s"].as_f64() >= Some(6.0), "{first}");
    daemon.terminate();

    let config = format!("{RIG}autostart = true\nreserve_mb = 1e9\n");
    let mut daemon = sandbox.daemon(&config).start();
    let refusal = |it: &serde_json::Value| it["recording"]["error"].to_string().contains("reserve");
    sandbox.status_when("a position all the same", |it| {
        refusal(it) && it["solution"]["lat_deg"].is_f64()
    });
    assert_eq!(fs::read_dir(sandbox.path("sessions")).unwrap().count(), 2);
    daemon.terminate();

    let _daemon = sandbox.daemon(&(config + "delete_oldest = true")).start();
    sandbox.status_when("the refusal", refusal);
    assert_eq!(fs::read_dir(sandbox.path("sessions")).unwrap().count(), 0);
}

#[test]
#[ignore = "needs dbus-daemon, and Python with jeepney"]
fn the_python_example_prints_sensors_and_solutions() {
    let sandbox = Sandbox::new();
    let (_bus, _devices) = (sandbox.session_bus(), Device::both(&sandbox));
    let _daemon = sandbox.daemon(RIG).start();
    sandbox.status_when("a position", |it| {
        it["solution"]["lat_deg"].is_f64() && streaming(it, &["imu"])
    });
    let script = in_repository("examples/client.py");
    let printed =
        sandbox.command("python3", &[script.to_str().unwrap(), "session", "3"]).succeeds();
    assert_mentions(&printed, &["imu: streaming", "gps: "]);
    assert_eq!(printed.matches("lat_deg=48.").count(), 3, "{printed}");
}

#[test]
fn every_command_has_a_man_page_and_completions() {
    let sandbox = Sandbox::new();
    sandbox.navctl(&["manual", "share"]).succeeds();
    for (file, part) in [
        ("man/man8/navd.8", "demo"),
        ("man/man1/navctl.1", "doctor"),
        ("man/man1/navctl-calibrate-reference.1", "target"),
        ("zsh/vendor-completions/_navd", "--config"),
        ("fish/vendor_completions.d/navctl.fish", "withhold"),
    ] {
        assert_mentions(&fs::read_to_string(sandbox.path("share").join(file)).unwrap(), &[part]);
    }
    let script =
        fs::read_to_string(sandbox.path("share/bash-completion/completions/navctl")).unwrap();
    assert_eq!(sandbox.navctl(&["completions", "bash"]).succeeds(), script);
}
