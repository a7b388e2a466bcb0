//! A pulse per second, through a stand-in for the kernel's folder in sysfs.

use std::fs;
use std::time::{Duration, SystemTime};

use nix::time::{ClockId, clock_gettime};

use crate::support::sensors::*;
use crate::support::*;

#[test]
#[ignore = "needs dbus-daemon"]
fn pulses_give_utc_and_are_recorded_and_their_loss_is_named() {
    let sandbox = Sandbox::new();
    let (_bus, _devices) = (sandbox.session_bus(), Device::both(&sandbox));
    let mut daemon =
        sandbox.daemon(&format!("{RIG}autostart = true\n[pps]\ndevice = 'pps0'")).start();
    let status =
        sandbox.status_when("a complaint", |it| it["clock"]["pps"]["state"] == "unavailable");
    assert_mentions(text(&status["clock"]["pps"]["cause"]), &["pps0 is missing", "pps-gpio"]);

    fs::create_dir(sandbox.path("pps0")).unwrap();
    // A pulse at each whole second of the monotonic clock, stamped with the wall clock.
    let status = sandbox.status_when("a lock", |status| {
        let read = || {
            (Duration::from(clock_gettime(ClockId::CLOCK_MONOTONIC).unwrap()), SystemTime::now())
        };
        let (monotonic, wall) =
            (0..9).map(|_| read()).min_by_key(|(it, wall)| *wall - *it).unwrap();
        let stamp = (wall - Duration::from_nanos(monotonic.subsec_nanos().into()))
            .duration_since(SystemTime::UNIX_EPOCH)
            .unwrap();
        let sequence = format!("#{}\n", monotonic.as_secs());
        if !fs::read_to_string(sandbox.path("pps0/assert")).is_ok_and(|it| it.ends_with(&sequence))
        {
            sandbox.write(
                "next",
                format!("{}.{:09}{sequence}", stamp.as_secs(), stamp.subsec_nanos()),
            );
            fs::rename(sandbox.path("next"), sandbox.path("pps0/assert")).unwrap();
        }
        status["clock"]["pps"]["state"] == "locked" && status["solution"]["utc_ns"].is_u64()
    });
    for stamped in [&status["clock"], &status["solution"]] {
        let [utc, monotonic] = ["utc_ns", "monotonic_ns"].map(|it| stamped[it].as_i64().unwrap());
        assert_near(((utc - monotonic + 500_000_000) % 1_000_000_000) as f64, 5e8, 1e5);
    }
    assert_mentions(&sandbox.navctl(&["status"]).succeeds(), &["and its pulses, ±"]);
    sandbox.status_when("the silence", |it| it["clock"]["pps"]["state"] == "silent");
    daemon.terminate();
    assert_eq!(
        sandbox.navctl_json(&["sessions", "verify", text(&status["recording"]["path"])])["different"],
        0
    );
}

#[test]
#[ignore = "needs dbus-daemon"]
fn a_gpio_pin_off_a_pi_is_explained_and_stops_nothing() {
    if fs::read_to_string("/proc/device-tree/model").is_ok_and(|it| it.contains("Raspberry")) {
        eprintln!("skipped: on a Pi this would take a real pin");
        return;
    }
    let sandbox = Sandbox::new();
    let (_bus, _devices) = (sandbox.session_bus(), Device::both(&sandbox));
    let _daemon = sandbox.daemon(&format!("{RIG}[pps]\ngpio = 18")).start();
    let status = sandbox.status_when("UTC", |it| {
        it["clock"]["utc"].is_string() && it["clock"]["pps"]["state"] == "unavailable"
    });
    assert_mentions(text(&status["clock"]["pps"]["cause"]), &["only on a Raspberry Pi"]);
}
