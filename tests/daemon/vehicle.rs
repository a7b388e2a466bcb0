//! Wheel speed, a speed log, a barometer, lever arms and heave in the running daemon.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use nix::fcntl::OFlag;
use nix::pty::{grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use serde_json::Value;

use crate::support::sensors::*;
use crate::support::*;

/// Stops the daemon, checks that its session replays exactly, exports it, and solves it.
fn replay(sandbox: &Sandbox, mut daemon: Process) -> Value {
    let status = sandbox.status_when("the session", |it| it["recording"]["path"].is_string());
    daemon.terminate();
    let session = text(&status["recording"]["path"]);
    let agreement = sandbox.navctl_json(&["sessions", "verify", session]);
    let is_exact = agreement["different"] == 0 && agreement["identical"].as_u64() > Some(0);
    assert!(is_exact, "{agreement}");
    sandbox.navctl(&["sessions", "export", session, "-o", "."]).succeeds();
    sandbox.navctl_json(&["solve", session, "-o", "track.csv"])
}

fn fuses(status: &Value, aid: &str) -> bool {
    status["navigation"]["aids"][aid]["fused"] == true
}

#[test]
fn a_car_fuses_its_wheels_and_barometer_and_estimates_its_lever_arm() {
    let sandbox = Sandbox::new();
    let demo = sandbox.navd(&["--demo", "car"]).start();
    let status = sandbox.status_when("both aids", |it| {
        let navigation = &it["navigation"];
        let is_learned = navigation["lever_m"].is_array() && navigation["wheel_scale"].is_f64();
        fuses(it, "wheel") && fuses(it, "barometer") && is_learned
    });
    assert!(streaming(&status, &["obd", "baro"]), "{status}");
    assert_in_the_manual(&status["solution"], "dbus.md navigation.md");
    assert_mentions(&sandbox.navctl(&["status"]).succeeds(), &["lever arm", "wheel scale"]);
    sandbox.await_samples("baro", 20);

    let summary = replay(&sandbox, demo);
    for (axis, wanted) in [1.2, -0.4, -0.9].into_iter().enumerate() {
        let sd = summary["sd_lever_m"][axis].as_f64().unwrap();
        assert_near(summary["lever_m"][axis].clone(), wanted, 4.0 * sd);
    }
    assert_near(summary["wheel_scale"].clone(), 1.03, 0.1);
    // The simulated barometer reads 235 m at first, where the standard atmosphere has this.
    assert_near(column::<f64>(&sandbox.path("sensors/baro.csv"), "pressure_pa")[0], 98_534.0, 40.0);
}

#[test]
fn a_boat_fuses_its_speed_log_and_gives_its_heave() {
    let sandbox = Sandbox::new();
    let demo = sandbox.navd(&["--demo", "boat"]).start();
    sandbox.status_when("the log and the heave", |it| {
        let has_current = it["navigation"]["current_m_s"].is_array();
        fuses(it, "speed_log") && has_current && it["solution"]["heave_m"].is_f64()
    });
    assert_mentions(&sandbox.navctl(&["status"]).succeeds(), &["heave", "current"]);
    assert_near(sensor(&sandbox.await_samples("log", 4), "log")["rate_hz"].clone(), 2.0, 0.5);
    assert!(replay(&sandbox, demo)["heave_rms_m"].as_f64() > Some(0.0));
    assert!(!column::<f64>(&sandbox.path("track.csv"), "heave_m").is_empty());
}

/// A fake OBD-II adapter on a pseudo-terminal. Dropping it unplugs it.
struct Adapter {
    link: PathBuf,
    /// What it answers to a request for the speed, and the commands that it has heard.
    state: Arc<Mutex<(&'static str, Vec<String>)>>,
}

impl Adapter {
    fn plug(link: PathBuf, answer: &'static str) -> Self {
        let flags = OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC;
        let master = posix_openpt(flags).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        let mut settings = tcgetattr(&master).unwrap();
        cfmakeraw(&mut settings);
        tcsetattr(&master, SetArg::TCSANOW, &settings).unwrap();
        symlink(ptsname_r(&master).unwrap(), &link).unwrap();
        let state = Arc::new(Mutex::new((answer, Vec::new())));
        let plugged = Arc::downgrade(&state);
        thread::spawn(move || {
            let (mut command, mut byte) = (String::new(), [0]);
            while let Some(state) = plugged.upgrade() {
                match nix::unistd::read(&master, &mut byte) {
                    Ok(1) if byte == *b"\r" => {
                        let (speed, heard) = &mut *state.lock().unwrap();
                        let answer = if command == "010D" { *speed } else { "OK" };
                        let _ = nix::unistd::write(&master, format!("{answer}\r\r>").as_bytes());
                        heard.push(std::mem::take(&mut command));
                    }
                    Ok(1) => command.push(byte[0].into()),
                    _ => thread::sleep(Duration::from_millis(5)),
                }
            }
        });
        Self { link, state }
    }

    fn answer(&self, answer: &'static str) {
        self.state.lock().unwrap().0 = answer;
    }
}

impl Drop for Adapter {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.link);
    }
}

#[test]
#[ignore = "needs dbus-daemon"]
fn an_obd_adapter_waits_for_the_ignition_and_is_set_up_again_when_replugged() {
    let sandbox = Sandbox::new();
    let (_bus, _devices) = (sandbox.session_bus(), Device::both(&sandbox));
    let adapter = Adapter::plug(sandbox.path("obd"), "SEARCHING...\rUNABLE TO CONNECT");
    let entry = "[[sensor]]\nname = 'obd'\nrole = 'wheel'\ndriver = 'elm327'\nport = 'obd'\n";
    let daemon = sandbox.daemon(&format!("{entry}{RIG}autostart = true")).start();
    let await_note = |note: &str| {
        sandbox.status_when(note, |it| {
            let obd = sensor(it, "obd");
            obd["state"] == "no_frames" && obd["notes"].to_string().contains(note)
        })
    };
    await_note("UNABLE TO CONNECT");
    adapter.answer("41 0D 00");
    sandbox.await_samples("obd", 5);
    adapter.answer("NO DATA");
    await_note("NO DATA");
    drop(adapter);
    sandbox.status_when("the pulled plug", |it| sensor(it, "obd")["state"] == "unavailable");

    let adapter = Adapter::plug(sandbox.path("obd"), "410D24");
    sandbox.await_samples("obd", 5);
    let heard = adapter.state.lock().unwrap().1.clone();
    assert_eq!(heard[..6], ["ATZ", "ATE0", "ATL0", "ATH0", "ATSP0", "010D"]);
    replay(&sandbox, daemon);
    let speeds: Vec<f64> = column(&sandbox.path("sensors/obd.csv"), "speed_m_s");
    assert_eq!([speeds[0], speeds[speeds.len() - 1]], [0.0, 10.0]);
}

#[test]
#[ignore = "needs dbus-daemon and busctl"]
fn a_program_sends_speeds_that_are_recorded_exactly() {
    const NAME: &str = "org.navd.Navigation1";
    let sandbox = Sandbox::new();
    let (_bus, _devices) = (sandbox.session_bus(), Device::both(&sandbox));
    let entry = "[[sensor]]\nname = 'robot'\nrole = 'wheel'\ndriver = 'dbus'\n";
    let daemon = sandbox.daemon(&format!("{entry}{RIG}autostart = true")).start();
    let status = sandbox.status_when("silence", |it| sensor(it, "robot")["state"] == "silent");
    assert_mentions(text(&sensor(&status, "robot")["cause"]), &["SendWheelSpeed"]);
    let send = |speed: &str| {
        let address = format!("--address={}", sandbox.address("session"));
        let call =
            ["--", "call", NAME, "/org/navd/Navigation1", NAME, "SendWheelSpeed", "d", speed];
        sandbox.command("busctl", &[&[&*address], &call[..]].concat())
    };
    for speed in ["0.1", "-0.012345678901234"] {
        send(speed).succeeds();
    }
    send("nan").fails(1, &["the speed is NaN"]);
    send("1e9").fails(1, &["m/s"]);
    sandbox.status_when("the speeds", |it| samples(it, "robot") == 2);
    replay(&sandbox, daemon);
    let speeds: Vec<f64> = column(&sandbox.path("sensors/robot.csv"), "speed_m_s");
    assert_eq!(speeds, [0.1, -0.012345678901234]);
}

#[test]
#[ignore = "needs dbus-daemon"]
fn the_standby_imu_navigates_with_its_own_lever_arm() {
    let sandbox = Sandbox::new();
    let (_bus, _devices) = (sandbox.session_bus(), Device::both(&sandbox));
    let first = Device::plug(sandbox.path("first"), IMU_HZ, None, imu_line);
    let entry = "[[sensor]]\nname = 'first'\nrole = 'reference'\ndriver = 'lines'\nport = 'first'\n\
        baud = 230400\ncolumns = ['time_us', 'gx', 'gy', 'gz', 'ax', 'ay', 'az']\nlever_m = [0, 0, -10]\n";
    let _daemon =
        sandbox.daemon(&format!("{entry}{RIG}[navigation]\nlever_m = [0, 0, -2]")).start();
    let height_from = |imu: &str| {
        let status = sandbox.status_when(imu, |it| {
            it["navigation"]["imu"] == imu && it["solution"]["height_m"].is_f64()
        });
        status["solution"]["height_m"].clone()
    };
    assert_near(height_from("first"), HEIGHT_M - 9.8, 1.0);
    drop(first);
    assert_near(height_from("imu"), HEIGHT_M - 2.0, 1.0);
}
