//! `navctl doctor` on ports that are wired wrongly.

use nix::sys::termios::BaudRate;
use serde_json::Value;

use crate::support::sensors::*;
use crate::support::*;

/// It prints its findings, and fails if any is a problem.
fn diagnose(command: &mut std::process::Command) -> (Value, bool) {
    let mut doctor = command.arg("--json").start();
    let is_well = doctor.wait().success();
    (serde_json::from_str(&doctor.stdout()).unwrap(), is_well)
}

#[test]
fn swapped_ports_and_a_wrong_baud_rate_are_heard_and_mended_without_a_write() {
    let sandbox = Sandbox::new();
    let devices = [
        Device::plug(sandbox.path("imu"), GPS_HZ, Some(BaudRate::B9600), gps_epoch),
        Device::plug(sandbox.path("gps"), IMU_HZ, Some(BaudRate::B115200), imu_line),
    ];
    sandbox.write("navd.toml", RIG);
    let (found, is_well) = diagnose(&mut sandbox.navctl(&["doctor", "--config", "navd.toml"]));
    assert!(!is_well);
    for (port, driver, baud) in [(0, "gnss", 9600), (1, "lines", 115_200)] {
        let heard = &found["ports"][port]["heard"];
        assert!(heard["driver"] == driver && heard["baud"] == baud, "{found}");
        assert_mentions(text(&found["ports"][port]["problems"][0]["remedy"]), &["swap"]);
    }
    let mended = text(&found["config"]);
    assert_mentions(
        mended,
        &["name = \"gps\"\nrole = \"gnss\"", "[\"time_us\", \"gx\", \"gy\", \"gz\", \"ax\""],
    );
    sandbox.write("mended.toml", mended);
    let printed = sandbox.navctl(&["doctor", "--config", "mended.toml"]).succeeds();
    assert_mentions(&printed, &["imu (gps)", "at 9600 baud", "[[sensor]]"]);
    assert_eq!(devices.each_ref().map(Device::heard), [0, 0]);
}

#[test]
fn ports_that_cannot_serve_are_each_explained() {
    let sandbox = Sandbox::new();
    let _devices =
        [Device::plug(sandbox.path("quiet"), 1, None, |_| Vec::new()), Device::gps(&sandbox)];
    let _holder = sandbox.command("sh", &["-c", "exec sleep 1000 3<gps"]).start();
    sandbox.write("file", "");
    sandbox.write("empty.toml", "");
    let ports = ["quiet", "gps", "missing", "file", "i2c-7"];
    eventually("the port to be held", || {
        let (found, _) =
            diagnose(sandbox.navctl(&["doctor", "--config", "empty.toml"]).args(ports));
        let causes = [
            "nothing arrives",
            "sleep (process",
            "does not exist",
            "not a serial port",
            "I2C is switched off",
        ];
        let is_named =
            |port: usize| found["ports"][port]["problems"].to_string().contains(causes[port]);
        (0..ports.len()).all(is_named).then_some(()).ok_or(found)
    });
    sandbox.navctl(&["doctor", "--config", "empty.toml"]).fails(1, &["name the ones to listen to"]);
}

#[test]
fn a_chip_at_the_other_address_is_found() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "navd.toml",
        "[[sensor]]\nname = 'mpu'\nrole = 'target'\ndriver = 'mpu9150'\nport = '/dev/i2c-fake'",
    );
    let mut doctor = sandbox.navctl(&["doctor", "--config", "navd.toml"]);
    let (found, is_well) = diagnose(
        doctor.env("LD_PRELOAD", sandbox.preload("fake_i2c")).env("FAKE_MPU_ADDRESS", "0x69"),
    );
    assert!(!is_well);
    assert_mentions(text(&found["config"]), &["name = \"mpu\"", "address = 0x69"]);
}
