//! The sources of speed and pressure.

use navd_drivers::{Decoder, Measures, Reading};

use crate::support::capture;

fn decoder(driver: &str, options: &str) -> Decoder {
    Decoder::new(driver, options.parse().unwrap()).unwrap()
}

/// The speeds in m/s, or the pressures in Pa.
fn values(decoder: &mut Decoder, bytes: impl AsRef<[u8]>) -> Vec<f64> {
    let mut out = Vec::new();
    decoder.push(bytes.as_ref(), &mut out);
    let value = |reading| match reading {
        Reading::Speed(speed) => speed.speed_m_s,
        Reading::Pressure(pressure) => pressure.pressure_pa,
        other => panic!("{other:?}"),
    };
    out.into_iter().map(|decoded| value(decoded.reading)).collect()
}

#[track_caller]
fn assert_near(found: Vec<f64>, wanted: &[f64]) {
    let is_near = found.iter().zip(wanted).all(|(a, b)| (a - b).abs() < 0.01);
    assert!(is_near && found.len() == wanted.len(), "{found:?}");
}

fn sentence(body: &str) -> String {
    format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte))
}

const TICKS: &str = "columns = ['time_ms', 'ticks']\nmetres_per_tick = 0.01\ntick_bits = 16";

#[test]
fn a_board_gives_a_speed_or_a_pressure_in_its_own_unit() {
    let mut speed = decoder("lines", "columns = ['speed']\nspeed_unit = 'km/h'");
    assert_near(values(&mut speed, "\nwheel board v1\n36\nnan\n-18\n1e9\n"), &[10.0, -5.0]);
    assert_eq!((speed.measures(), speed.counts().bad_frames), (Measures::Speed, 2));
    let mut air = decoder("lines", "columns = ['_', 'pressure', '_']\npressure_unit = 'hPa'");
    assert_near(values(&mut air, "\n1,1013.25,2\n1,,2\n"), &[101_325.0]);
    assert_eq!((air.measures(), air.counts().bad_frames), (Measures::Pressure, 0));
}

#[test]
fn hectopascals_for_pascals_are_named() {
    let mut air = decoder("lines", "columns = ['pressure']");
    assert_near(values(&mut air, "\n1013.2".repeat(5)), &[]);
    assert!(air.notes()[0].contains("hPa"));
}

#[test]
fn ticks_may_wrap_and_count_down() {
    let rows = "\n0,65400\n100,65500\n200,64\n300,114\n400,114\n500,64\n";
    assert_near(values(&mut decoder("lines", TICKS), rows), &[10.0, 10.0, 5.0, 0.0, -5.0]);
}

#[test]
fn a_count_or_a_board_that_restarts_costs_one_reading() {
    for rows in [
        "\n0,700\n100,800\n200,30\n300,130\n",
        "\n5000,30000\n5100,30100\n20,5\n120,105\n",
        "\n0,0\n100,100\n9000,9000\n9100,9100\n",
    ] {
        assert_near(values(&mut decoder("lines", TICKS), rows), &[10.0, 10.0]);
    }
    let parked = "\n0,40\n100,40\n200,0\n300,0\n";
    assert_near(values(&mut decoder("lines", TICKS), parked), &[0.0, 0.0]);
}

#[test]
fn fast_packets_of_ticks_are_gathered_so_that_a_slow_wheel_does_not_seem_to_stand() {
    let options = "header = [0xAA]\nchecksum = 'none'\nfields = ['ticks:u8']\n\
                   metres_per_tick = 0.02\nrate_hz = 500";
    let bytes = Vec::from_iter((0..1000).flat_map(|row| [0xAA, (250 + row / 16) as u8]));
    let mut wheel = decoder("frames", options);
    assert_near(values(&mut wheel, bytes), &[0.625; 20]);
    assert!(wheel.notes().is_empty());
}

#[test]
fn options_that_cannot_work_are_named() {
    for (options, cause) in [
        ("columns = ['time_ms', 'ticks']", "metres_per_tick"),
        ("columns = ['ticks']\nmetres_per_tick = 0.1", "time column"),
        ("columns = ['speed', 'pressure']", "same port"),
        ("columns = ['gx', 'gy', 'gz', 'pressure']", "same port"),
        ("columns = ['pressure']\npressure_unit = 'atm'", "hPa"),
    ] {
        let error = Decoder::new("lines", options.parse().unwrap()).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_speed_log_is_picked_out_of_other_talkers() {
    let bodies = ["SDDPT,3.5,0", "VWVHW,,T,,M,10.0,N,18.5,K", "IIVHW,,,,,,,36,K", "IIVHW,,,,,,,,"];
    let text = bodies.map(sentence).concat() + "$VWVHW,,T,,M,99.0,N,,K*00\r\n";
    let mut log = decoder("speed_log", "");
    assert_near(values(&mut log, text), &[5.144, 10.0]);
    assert_eq!((log.counts().frames, log.counts().bad_frames), (4, 1));
    values(&mut log, sentence("SDDPT,3.5,0").repeat(300));
    assert!(log.notes()[0].contains("no VHW"));
}

#[test]
fn an_obd_adapter_is_read_with_or_without_echo_and_blanks() {
    let mut obd = decoder("elm327", "");
    let text = "ATZ\r\r\rELM327 v1.5\r\r>010D\rSEARCHING...\r41 0D 24 \r\r>410D48\r\n410D47\r\n\r\n>\
                41 0D FF\r\r>41 0D 2\r\r>41 0C 1A F8\r\r>41 0d 00>";
    assert_near(values(&mut obd, text), &[10.0, 20.0, 0.0]);
    assert_eq!((obd.counts().bad_frames, obd.notes().len()), (1, 0));
    for (answer, note) in [
        ("SEARCHING...\r", "searching"),
        ("UNABLE TO CONNECT\r\r>SEARCHING...\r", "ignition"),
        ("NO DATA\r\r>", "NO DATA"),
        ("CAN ERROR\r\r>", "bus"),
    ] {
        assert_near(values(&mut obd, answer), &[]);
        assert!(obd.notes()[0].contains(note), "{answer}");
    }
}

#[test]
fn a_vectornavs_text_gives_kilopascals() {
    let text = sentence("VNIMU,0.1,0.2,0.3,0,0,-9.8,0,0,0,+21.6,+099.761");
    assert_near(values(&mut decoder("vectornav", "barometer = true"), text), &[99_761.0]);
}

#[test]
#[ignore = "needs ../shared"]
fn real_imus_give_the_pressure_of_the_air() {
    for (driver, file) in [("xsens", "xsens/mdata2_full.bin"), ("vectornav", "vectornav/F00294")] {
        let bytes = std::fs::read(capture(file)).unwrap();
        let found = values(&mut decoder(driver, "barometer = true"), bytes);
        println!("{driver}: {} pressures, the first {:?}", found.len(), found.first());
        assert!(!found.is_empty() && found.iter().all(|it| (9e4..1.1e5).contains(it)), "{found:?}");
    }
}

#[test]
fn a_garbled_count_without_a_time_does_not_double_the_speed() {
    let mut ticks = decoder("lines", "columns = ['ticks']\nmetres_per_tick = 0.01\nrate_hz = 10");
    assert_near(values(&mut ticks, "\n0\n20\n4x\n60\n80\n"), &[2.0, 2.0]);
}
