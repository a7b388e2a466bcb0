//! The D-Bus interface, as another program sees it.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::sensors::*;
use crate::support::*;

const NAME: &str = "org.navd.Navigation1";
const PATH: &str = "/org/navd/Navigation1";
const NOBODY: u32 = 65534;

fn busctl(sandbox: &Sandbox, bus: &str, args: &[&str]) -> Command {
    let address = format!("--address={}", sandbox.address(bus));
    sandbox.command("busctl", &[&[&address, "--json=short"], args].concat())
}

#[test]
#[ignore = "needs dbus-daemon and busctl"]
fn busctl_reads_typed_properties() {
    let sandbox = Sandbox::new();
    let (_bus, _devices) = (sandbox.session_bus(), Device::both(&sandbox));
    let _daemon = sandbox.daemon(RIG).start();
    sandbox.status_when("a position", |status| status["solution"]["lat_deg"].is_f64());
    let property = |name: &str, signature: &str| {
        let reply = busctl(&sandbox, "session", &["get-property", NAME, PATH, NAME, name]).json();
        assert_eq!(reply["type"], signature, "{name}");
        reply["data"].clone()
    };

    let sensors = property("Sensors", "aa{sv}");
    assert_eq!(sensors[0]["name"], json!({"type": "s", "data": "imu"}));
    assert_eq!(sensors[1]["name"], json!({"type": "s", "data": "gps"}));
    for (member, signature) in [("rate_hz", "d"), ("lost", "t"), ("clock", "a{sv}")] {
        assert_eq!(sensors[0][member]["type"], signature, "{member}");
    }
    let solution = property("Solution", "a{sv}");
    for (member, wanted, within) in [
        ("lat_deg", LAT_DEG, 1e-3),
        ("lon_deg", LON_DEG, 1e-3),
        ("height_m", HEIGHT_M, 20.0),
        ("roll_deg", ROLL_DEG, 2.0),
        ("pitch_deg", PITCH_DEG, 2.0),
    ] {
        assert_eq!(solution[member]["type"], "d", "{member}");
        assert_near(solution[member]["data"].clone(), wanted, within);
    }
    assert_eq!(solution.get("yaw_deg"), None, "at rest with no compass, the heading is unknown");
    assert_mentions(text(&property("Clock", "a{sv}")["utc"]["data"]), &["2026-03-04"]);
    assert_eq!(property("Recording", "a{sv}")["active"], json!({"type": "b", "data": false}));
    assert_eq!(property("Version", "s"), env!("CARGO_PKG_VERSION"));

    let listing = busctl(&sandbox, "session", &["introspect", NAME, PATH, NAME]).succeeds();
    let members = listing.lines().filter_map(|line| line.strip_prefix('.')?.split(' ').next());
    let members = Value::from_iter(members.map(|name| (name, Value::Null)));
    assert!(members.get("StartRecording").is_some(), "{listing}");
    assert_in_the_manual(&members, "dbus.md");
}

/// The median step between the solution times of successive signals.
fn signal_period_s(rate_hz: u64, signals: usize) -> f64 {
    let sandbox = Sandbox::new();
    let (_bus, _imu) = (sandbox.session_bus(), Device::imu(&sandbox));
    let _daemon = sandbox.daemon(&format!("{RIG}[dbus]\nsolution_rate_hz = {rate_hz}")).start();
    sandbox.await_samples("imu", 2 * IMU_HZ);
    let rule = format!("--match=type='signal',interface='{NAME}',member='SolutionUpdated'");
    let monitor = busctl(&sandbox, "session", &["monitor", &rule]).start();
    let times = eventually("the signals", || {
        let time = |line| {
            let message: Value = serde_json::from_str(line).ok()?;
            message["payload"]["data"][0]["monotonic_ns"]["data"].as_i64()
        };
        let printed = monitor.stdout();
        let times: Vec<_> = printed.lines().filter_map(time).collect();
        if times.len() >= signals { Ok(times) } else { Err(times.len()) }
    });
    let mut steps: Vec<_> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.sort_unstable();
    assert!(steps[0] > 0, "a solution came twice, or out of order");
    steps[steps.len() / 2] as f64 * 1e-9
}

#[test]
#[ignore = "needs dbus-daemon and busctl"]
fn solutions_are_signalled_at_the_configured_rate() {
    assert_near(signal_period_s(20, 60), 0.05, 0.005);
}

#[test]
#[ignore = "needs dbus-daemon and busctl"]
fn solutions_can_be_signalled_at_the_full_rate_of_the_imu() {
    assert_near(signal_period_s(IMU_HZ, 300), 1.0 / IMU_HZ as f64, 0.001);
}

#[test]
#[ignore = "needs dbus-daemon"]
fn a_second_daemon_is_refused_and_disturbs_nothing() {
    let sandbox = Sandbox::new();
    let (_bus, _devices) = (sandbox.session_bus(), Device::both(&sandbox));
    let config = format!("{RIG}autostart = true");
    let _first = sandbox.daemon(&config).start();
    sandbox.status_when("a session", |status| status["recording"]["path"].is_string());

    sandbox.daemon(&config).fails(1, &["another navd is already running"]);
    sandbox.await_samples("imu", IMU_HZ / 2);
    assert_eq!(fs::read_dir(sandbox.path("sessions")).unwrap().count(), 1);
}

#[test]
#[ignore = "needs dbus-daemon and busctl"]
fn the_shipped_policy_lets_anyone_read_but_not_record() {
    if !nix::unistd::geteuid().is_root() {
        eprintln!("skipped: only root can run a client as another user");
        return;
    }
    let sandbox = Sandbox::new();
    fs::set_permissions(sandbox.path("."), Permissions::from_mode(0o755)).unwrap();
    // The build folder may be closed to other users.
    let programs = [env!("CARGO_BIN_EXE_navd"), env!("CARGO_BIN_EXE_navctl")];
    sandbox.command("install", &programs).arg(".").succeeds();
    let as_nobody = |mut command: Command| {
        command.uid(NOBODY).gid(NOBODY);
        command
    };
    let navctl = |args: &[&str]| as_nobody(sandbox.command(sandbox.path("navctl"), args));
    let (_bus, _devices) = (sandbox.system_bus(), Device::both(&sandbox));
    sandbox.write("navd.toml", RIG);
    fs::set_permissions(sandbox.path("navd.toml"), Permissions::from_mode(0o644)).unwrap();
    as_nobody(sandbox.command(sandbox.path("navd"), &["--config", "navd.toml"]))
        .fails(1, &["does not let this user own"]);
    navctl(&["status"]).fails(1, &["the system bus: nothing serves"]);
    let _daemon = sandbox.navd(&["--config", "navd.toml"]).start();
    sandbox.await_samples("imu", 1);

    assert!(samples(&navctl(&["status", "--json"]).json(), "imu") > 0);
    let introspect = as_nobody(busctl(&sandbox, "system", &["introspect", NAME, PATH])).succeeds();
    assert_mentions(&introspect, &["StartRecording", "SolutionUpdated"]);
    navctl(&["record", "start"]).fails(1, &["refuses", "group `navd`"]);
    assert!(!sandbox.path("sessions").exists());

    sandbox.navctl(&["record", "start"]).succeeds();
    navctl(&["record", "stop"]).fails(1, &["refuses"]);
    sandbox.navctl(&["record", "stop"]).succeeds();
}
