//! The real I2C code path, on a bus faked below libc.

use serde_json::Value;

use crate::support::*;

fn start(sandbox: &Sandbox, port: &str, chip_address: &str) -> Process {
    let config = format!(
        "[[sensor]]\nname = 'mpu'\nrole = 'target'\ndriver = 'mpu9150'\nport = '{port}'\n\
         axes = ['x', '-y', '-z']\n[recording]\ndirectory = 'sessions'"
    );
    let library = sandbox.preload("fake_i2c");
    sandbox.daemon(&config).env("LD_PRELOAD", library).env("FAKE_MPU_ADDRESS", chip_address).start()
}

fn unavailable(status: &Value) -> bool {
    sensor(status, "mpu")["state"] == "unavailable"
}

#[test]
#[ignore = "needs dbus-daemon"]
fn a_chip_alone_gives_attitude_and_magnetic_heading() {
    let sandbox = Sandbox::new();
    let _bus = sandbox.session_bus();
    let mut daemon = start(&sandbox, "/dev/i2c-fake", "0x68");
    let status = sandbox.status_when("an attitude", |status| {
        streaming(status, &["mpu"]) && status["solution"]["mode"] == "attitude"
    });
    assert_mentions(text(&sensor(&status, "mpu")["identity"]), &["9150"]);
    for (angle, wanted, within) in
        [("roll_deg", 0.0, 1.0), ("pitch_deg", 0.0, 1.0), ("yaw_deg", 30.0, 3.0)]
    {
        assert_near(status["solution"][angle].clone(), wanted, within);
    }
    daemon.terminate();
}

#[test]
#[ignore = "needs dbus-daemon"]
fn a_chip_at_the_other_address_is_pointed_out() {
    let sandbox = Sandbox::new();
    let _bus = sandbox.session_bus();
    let _daemon = start(&sandbox, "/dev/i2c-fake", "0x69");
    let status = sandbox.status_when("the chip to be missed", unavailable);
    assert_mentions(text(&sensor(&status, "mpu")["cause"]), &["0x68", "0x69"]);
}

#[test]
#[ignore = "needs dbus-daemon"]
fn a_missing_bus_is_named_with_its_remedy() {
    let sandbox = Sandbox::new();
    let _bus = sandbox.session_bus();
    let _daemon = start(&sandbox, sandbox.path("i2c-1").to_str().unwrap(), "0x68");
    let status = sandbox.status_when("the bus to be missed", unavailable);
    let cause = text(&sensor(&status, "mpu")["cause"]);
    assert_mentions(cause, &["i2c-1 does not exist", "switch I2C on"]);
}
