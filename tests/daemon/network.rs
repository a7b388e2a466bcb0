//! Sensors over TCP, and NMEA to clients. Every server and client is the test's own, on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::time::Duration;

use serde_json::Value;

use crate::support::sensors::*;
use crate::support::*;

const PATIENCE: Option<Duration> = Some(Duration::from_secs(60));

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

fn connect(port: u16) -> TcpStream {
    let stream = eventually("the server", || TcpStream::connect(("127.0.0.1", port)));
    stream.set_read_timeout(PATIENCE).unwrap();
    stream
}

/// It takes no control socket, and only reads its source.
fn gpsd(sandbox: &Sandbox, port: u16, source: &str) -> Process {
    let mut command = sandbox.command("gpsd", &["-N", "-n", "-b", "-S", &port.to_string(), source]);
    // Its own key, so that it leaves the shared memory of a gpsd on this machine alone.
    command.env("GPSD_SHM_KEY", format!("0x6e61{port:04x}")).start()
}

/// The first of a gpsd's reports of this class that has the member.
fn report(port: u16, class: &str, member: &str) -> Value {
    let mut stream = connect(port);
    stream.write_all(b"?WATCH={\"enable\":true,\"json\":true}\n").unwrap();
    let reports = BufReader::new(stream)
        .lines()
        .take(300)
        .map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap());
    reports.into_iter().find(|it| it["class"] == class && it[member].is_f64()).unwrap()
}

#[test]
#[ignore = "needs dbus-daemon"]
fn a_serial_stream_over_tcp_is_taken_up_again_after_its_server_restarts() {
    let (sandbox, server) = (Sandbox::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let port = format!("port = \"tcp://{}\"", server.local_addr().unwrap());
    let _bus = sandbox.session_bus();
    let _daemon = sandbox.daemon(&RIG.replace("port = \"imu\"", &port)).start();
    for round in 1..=2 {
        let (mut stream, _) = server.accept().unwrap();
        stream.write_all(&(0..=20).flat_map(imu_line).collect::<Vec<_>>()).unwrap();
        sandbox.status_when("the samples", |status| samples(status, "imu") == 20 * round);
    }
    drop(server);
    sandbox.status_when("the loss", |it| {
        sensor(it, "imu")["cause"].to_string().contains("cannot connect to tcp://")
    });
}

#[test]
#[ignore = "needs dbus-daemon and gpsd"]
fn a_receiver_that_gpsd_owns_gives_fixes() {
    let (sandbox, port) = (Sandbox::new(), free_port());
    let (_bus, _devices) = (sandbox.session_bus(), Device::both(&sandbox));
    let _gpsd = gpsd(&sandbox, port, sandbox.path("gps").canonicalize().unwrap().to_str().unwrap());
    let source = format!("driver = \"gpsd\"\nport = \"tcp://127.0.0.1:{port}\"");
    let _daemon = sandbox
        .daemon(&RIG.replace("driver = \"gnss\"\nport = \"gps\"\nbaud = 38400", &source))
        .start();
    let status = sandbox.status_when("a position", |it| {
        streaming(it, &["gps"]) && it["solution"]["lat_deg"].is_f64()
    });
    assert_near(status["solution"]["lon_deg"].clone(), LON_DEG, 1e-3);
    assert_near(status["solution"]["height_m"].clone(), HEIGHT_M, 20.0);
    let found = sandbox.navctl_json(&[
        "doctor",
        "--config",
        "navd.toml",
        &format!("tcp://127.0.0.1:{port}"),
    ]);
    assert_eq!(found["ports"][0]["heard"]["driver"], "gpsd");
}

/// The test's receiver, with a heading.
fn with_heading(index: u64) -> Vec<u8> {
    [gps_epoch(index), sentence("GPHDT,123.4,T").into_bytes()].concat()
}

#[test]
#[ignore = "needs dbus-daemon and gpsd"]
fn gpsd_reads_the_solution_from_the_nmea_server() {
    let (sandbox, nmea_port, gpsd_port) = (Sandbox::new(), free_port(), free_port());
    let _devices =
        (Device::imu(&sandbox), Device::plug(sandbox.path("gps"), GPS_HZ, None, with_heading));
    let _bus = sandbox.session_bus();
    let _daemon = sandbox.daemon(&format!("{RIG}[nmea]\ntcp_port = {nmea_port}")).start();
    sandbox.status_when("a heading", |status| status["solution"]["mode"] == "navigating");
    let _gpsd = gpsd(&sandbox, gpsd_port, &format!("tcp://127.0.0.1:{nmea_port}"));
    let fix = report(gpsd_port, "TPV", "altHAE");
    for (member, wanted, within) in [
        ("lat", LAT_DEG, 1e-4),
        ("lon", LON_DEG, 1e-4),
        ("altHAE", HEIGHT_M, 10.0),
        ("speed", 0.0, 0.5),
    ] {
        assert_near(fix[member].clone(), wanted, within);
    }
    assert_mentions(text(&fix["time"]), &["2026-03-04T09:0"]);
    let attitude = report(gpsd_port, "ATT", "roll");
    for (member, wanted) in [("heading", 123.4), ("roll", ROLL_DEG), ("pitch", PITCH_DEG)] {
        assert_near(attitude[member].clone(), wanted, 3.0);
    }
}

/// The next whole epoch that has this text.
fn epoch_with(port: u16, wanted: &str) -> String {
    let mut epoch = String::new();
    for line in BufReader::new(connect(port)).lines().take(2000).map(Result::unwrap) {
        epoch += &line;
        if line.starts_with("$GPGGA") && epoch.contains(wanted) {
            return epoch;
        } else if line.starts_with("$GPGGA") {
            epoch.clear();
        }
    }
    panic!("no epoch has {wanted}");
}

#[test]
#[ignore = "needs dbus-daemon and gpsd"]
fn the_fixes_are_passed_on_while_the_only_imu_is_dead() {
    let (sandbox, nmea_port, gpsd_port) = (Sandbox::new(), free_port(), free_port());
    let (_bus, [imu, gps]) = (sandbox.session_bus(), Device::both(&sandbox));
    let _daemon = sandbox.daemon(&format!("{RIG}[nmea]\ntcp_port = {nmea_port}")).start();
    let says_so =
        |status: &Value| status["navigation"]["notes"].to_string().contains("fixes of gps");
    let is_fused = |status: &Value| status["solution"]["lat_deg"].is_f64() && !says_so(status);
    sandbox.status_when("a position", is_fused);

    drop(imu);
    assert!(sandbox.status_when("the note", says_so)["solution"]["lat_deg"].is_null());
    let epoch = epoch_with(nmea_port, "GNSS ONLY");
    assert_mentions(&epoch, &[",A,4830.000000,N,01115.000000,W,", ",W,1,10,,547.00,M,"]);
    assert!(!epoch.contains("XDR"), "{epoch}");
    let _gpsd = gpsd(&sandbox, gpsd_port, &format!("tcp://127.0.0.1:{nmea_port}"));
    assert_near(report(gpsd_port, "TPV", "altHAE")["lat"].clone(), LAT_DEG, 1e-6);

    let imu = Device::imu(&sandbox);
    sandbox.status_when("the position again", is_fused);
    assert!(!epoch_with(nmea_port, "XDR").contains("GNSS ONLY"));

    // A last fix is not passed on for ever.
    drop((imu, gps));
    epoch_with(nmea_port, "$GPRMC,,V,");
    sandbox.status_when("no note", |status| !says_so(status));
}

#[test]
#[ignore = "needs dbus-daemon"]
fn clients_that_never_read_hold_up_nobody_and_one_too_many_is_turned_away() {
    let (sandbox, port, plotter) =
        (Sandbox::new(), free_port(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let (_bus, _devices) = (sandbox.session_bus(), Device::both(&sandbox));
    let udp_port = plotter.local_addr().unwrap().port();
    let config = format!("{RIG}[nmea]\ntcp_port = {port}\nudp_port = {udp_port}\nrate_hz = 50");
    let _daemon = sandbox.daemon(&config).start();
    let mut clients: Vec<_> = (0..32).map(|_| connect(port)).collect();
    for client in &mut clients {
        client.read_exact(&mut [0]).unwrap();
    }
    assert_eq!(connect(port).read(&mut [0]).unwrap(), 0);

    // More than the idle clients' buffers hold.
    let lines = BufReader::new(clients.remove(0)).lines().map(Result::unwrap);
    assert_eq!(
        lines.filter(|line| line.starts_with("$GPRMC") && line.contains(",A,48")).take(900).count(),
        900
    );
    assert!(streaming(&sandbox.await_samples("imu", IMU_HZ), &["imu", "gps"]));
    let mut datagram = [0; 128];
    plotter.set_read_timeout(PATIENCE).unwrap();
    let length = plotter.recv(&mut datagram).unwrap();
    assert!(datagram.starts_with(b"$GP") && datagram[..length].ends_with(b"\r\n"));

    let other = Sandbox::new();
    let _other_bus = other.session_bus();
    other.daemon(&config).fails(1, &["cannot serve NMEA at 127.0.0.1"]);
}
