//! Serial ports that fail, while the other sensors go on.

use crate::support::sensors::*;
use crate::support::*;

#[test]
#[ignore = "needs dbus-daemon"]
fn a_missing_port_is_named_and_taken_up_when_it_appears() {
    let sandbox = Sandbox::new();
    let (_bus, _imu) = (sandbox.session_bus(), Device::imu(&sandbox));
    let _daemon = sandbox.daemon(RIG).start();
    let status = sandbox.status_when("an attitude without the receiver", |status| {
        sensor(status, "gps")["state"] == "unavailable" && status["solution"]["roll_deg"].is_f64()
    });
    assert_mentions(text(&sensor(&status, "gps")["cause"]), &["gps does not exist"]);
    assert_mentions(&sandbox.navctl(&["status"]).succeeds(), &["gps does not exist"]);

    let _gps = Device::gps(&sandbox);
    sandbox.status_when("both sensors", |status| streaming(status, &["imu", "gps"]));
}

#[test]
#[ignore = "needs dbus-daemon"]
fn noise_on_one_line_is_named_and_stops_no_other() {
    for (noisy, sound, device) in
        [("gps", "imu", Device::imu as fn(&Sandbox) -> Device), ("imu", "gps", Device::gps)]
    {
        let sandbox = Sandbox::new();
        let _bus = sandbox.session_bus();
        let _devices = (Device::noise(&sandbox, noisy), device(&sandbox));
        let _daemon = sandbox.daemon(RIG).start();
        let status = sandbox.status_when("the noise to be noticed", |status| {
            sensor(status, noisy)["state"] == "no_frames" && streaming(status, &[sound])
        });
        assert_mentions(text(&sensor(&status, noisy)["cause"]), &["bytes arrive", "baud rate"]);
        assert_eq!(samples(&sandbox.await_samples(sound, 5), noisy), 0);
    }
}

#[test]
#[ignore = "needs dbus-daemon"]
fn an_unplugged_sensor_streams_again_from_a_new_terminal_behind_the_same_link() {
    let sandbox = Sandbox::new();
    let (_bus, [imu, _gps]) = (sandbox.session_bus(), Device::both(&sandbox));
    let _daemon = sandbox.daemon(RIG).start();
    sandbox.status_when("a position", |status| status["solution"]["lat_deg"].is_f64());

    drop(imu);
    sandbox.status_when("the loss to be noticed, and the stale solution withdrawn", |status| {
        sensor(status, "imu")["state"] == "unavailable" && status["solution"]["mode"] == "none"
    });
    sandbox.await_samples("gps", 3);

    let _imu = Device::imu(&sandbox);
    let status = sandbox.status_when("a position again", |status| {
        streaming(status, &["imu", "gps"]) && status["solution"]["lat_deg"].is_f64()
    });
    assert_near(status["solution"]["lat_deg"].clone(), LAT_DEG, 1e-3);
}
