//! The IMUs that send packets: on real bytes where there are any, and on made-up ones.

use std::fs;

use crc::Crc;
use navd_drivers::{Decoder, Imu, Reading};
use serde_json::Value;

const G: f64 = 9.80665;

fn capture(name: &str) -> Vec<u8> {
    fs::read(crate::support::capture(name)).unwrap()
}

fn decode(driver: &str, options: &str, bytes: &[u8]) -> (Vec<Imu>, Decoder) {
    let (mut decoder, mut out) = (Decoder::new(driver, options.parse().unwrap()).unwrap(), vec![]);
    decoder.push(bytes, &mut out);
    let imu = |reading| if let Reading::Imu(imu) = reading { imu } else { panic!("{reading:?}") };
    (out.into_iter().map(|it| imu(it.reading)).collect(), decoder)
}

#[track_caller]
fn assert_close(found: [f64; 3], wanted: [f64; 3]) {
    let close = (0..3).all(|it| (found[it] - wanted[it]).abs() <= 2e-6 * wanted[it].abs() + 1e-12);
    assert!(close, "{found:?} is not {wanted:?}");
}

/// From a unit whose z points up.
fn z_down(values: &Value, scale: f64) -> [f64; 3] {
    [(0, 1.0), (1, -1.0), (2, -1.0)]
        .map(|(axis, sign)| sign * scale * values[axis].as_f64().unwrap())
}

#[test]
#[ignore = "needs ../shared"]
fn kvh_takes_only_the_real_packet_that_is_whole_and_valid() {
    let expected: Vec<Value> = serde_json::from_slice(&capture("kvh/decoded.json")).unwrap();
    let file = |packet: &Value| capture(&format!("kvh/{}", packet["file"].as_str().unwrap()));
    let (samples, decoder) = decode("kvh", "", &expected.iter().flat_map(file).collect::<Vec<_>>());
    assert_eq!((samples.len(), decoder.counts().frames, decoder.counts().bad_frames), (1, 2, 1));
    assert_close(samples[0].gyro, z_down(&expected[1]["gyro"], 1000.0));
    assert_close(samples[0].accel.unwrap(), z_down(&expected[1]["accel_g"], G));
    assert_eq!((samples[0].counter, samples[0].temperature_c), (Some(104), Some(29.0)));
}

fn kvh(format: u8, tail: &[&[u8]]) -> Vec<u8> {
    let values = [0.5f32, 0.25, -1.0, 0.0, 0.0, 1.0].map(f32::to_be_bytes);
    let body = [&[0xFE, 0x81, 0xFF, format], values.as_flattened(), &tail.concat()].concat();
    [&body[..], &Crc::<u32>::new(&crc::CRC_32_MPEG_2).checksum(&body).to_be_bytes()].concat()
}

#[test]
fn kvh_format_b_is_stamped_and_format_c_gathers_the_field() {
    let stamped = kvh(0x56, &[&70_000u32.to_be_bytes(), &[0x77, 5, 0, 21]]);
    let (samples, decoder) = decode("kvh", "gyro_unit = 'deg'\nrate_hz = 100", &stamped);
    assert_close(samples[0].gyro, [50f64, -25.0, 100.0].map(f64::to_radians));
    assert_eq!(samples[0].counter, Some(70_000));
    let timing = decoder.timing();
    assert_eq!((timing.counter.unwrap().tick_s, timing.filter_delay_s), (Some(1e-6), 0.005));

    let packet = |sequence: u8| kvh(0x57, &[&f32::from(sequence).to_be_bytes(), &[0x77, sequence]]);
    let (samples, _) =
        decode("kvh", "gyro_unit = 'rad/s'", &[0, 1, 2, 3, 5, 10, 11].map(packet).concat());
    let fields: Vec<_> = samples.iter().filter_map(|sample| sample.mag_ut).collect();
    assert_eq!((fields, samples[0].temperature_c), (vec![[100.0, -200.0, -300.0]], Some(0.0)));

    let (samples, decoder) = decode("kvh", "", &kvh(0x55, &[&[0x70, 0, 0, 0]]).repeat(20));
    assert!(samples.is_empty() && decoder.notes()[0].contains("not valid"));
}

#[test]
#[ignore = "needs ../shared"]
fn xsens_reads_a_real_mti_300() {
    let expected: Vec<Value> = serde_json::from_slice(&capture("xsens/decoded.json")).unwrap();
    let file = |message: &Value| capture(&format!("xsens/{}", message["file"].as_str().unwrap()));
    let (samples, decoder) =
        decode("xsens", "", &expected.iter().flat_map(file).collect::<Vec<_>>());
    assert_eq!(
        (decoder.counts().frames, decoder.counts().skipped_bytes, samples.len()),
        (16, 0, 2)
    );
    let with_rates = expected.iter().map(|it| &it["items"]).filter(|it| it["0x8020"].is_array());
    for (sample, items) in samples.iter().zip(with_rates) {
        assert_close(sample.gyro, z_down(&items["0x8020"], 1.0));
        assert_close(sample.accel.unwrap(), z_down(&items["0x4020"], 1.0));
        assert_close(sample.mag_ut.unwrap(), z_down(&items["0xC020"], 50.0));
        assert_eq!(sample.counter, items["0x1060"].as_u64());
    }
    assert_eq!([samples[0].clipped, samples[1].clipped], [true, false]);
}

#[test]
fn xsens_passes_over_unknown_items_in_a_long_message() {
    let rate = [1.0f64, 2.0, 3.0].map(f64::to_be_bytes);
    let items = [
        &[0x77, 0x70, 250][..],
        &[0xFA; 250],
        &[0x80, 0x23, 24],
        rate.as_flattened(),
        &[0x10, 0x20, 2, 1, 2],
    ]
    .concat();
    let mut frame =
        [&[0xFA, 0xFF, 0x36, 0xFF][..], &(items.len() as u16).to_be_bytes(), &items].concat();
    frame.push(frame[1..].iter().fold(0u8, |sum, &byte| sum.wrapping_sub(byte)));
    let (samples, decoder) = decode("xsens", "", &frame);
    assert_eq!((samples[0].gyro, samples[0].counter), ([1.0, -2.0, -3.0], Some(258)));
    assert_eq!(decoder.timing().counter.unwrap().bits, 16);
}

#[test]
#[ignore = "needs ../shared"]
fn vectornav_reads_a_real_log_as_its_author_did() {
    let (samples, _) = decode("vectornav", "", &capture("vectornav/F00294"));
    let table = String::from_utf8(capture("vectornav/F00294_B")).unwrap();
    let numbers = |row: &str| row.split(',').take(10).map(|it| it.parse().unwrap()).collect();
    let rows: Vec<Vec<f64>> = table.lines().skip(1).map(numbers).collect();
    assert_eq!((samples.len(), rows.len()), (99, 98));
    for row in rows {
        let sample = samples.iter().find(|it| {
            (it.accel.unwrap()[0] - row[3]).abs() < 1e-6 && (it.gyro[0] - row[6]).abs() < 1e-9
        });
        assert_close(sample.unwrap().gyro, [row[6], row[7], row[8]]);
        assert_close(sample.unwrap().accel.unwrap(), [row[3], row[4], row[5]]);
    }
    assert!((samples[0].mag_ut.unwrap()[2] - 41.2).abs() < 0.2);
}

#[test]
fn vectornav_reads_text_until_a_binary_output_takes_over() {
    let body =
        "VNYMR,+010.0,+001.0,-002.0,+00.20,-00.01,+00.40,+00.1,-00.2,-09.8,+0.01,+0.02,+0.03";
    let text = format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte));
    let values = [1f32, 2.0, 3.0, 4.0, 5.0, 6.0].map(f32::to_le_bytes);
    let body = [&[0x01, 0x21, 0x01][..], &7_000u64.to_le_bytes(), values.as_flattened()].concat();
    let crc = Crc::<u16>::new(&crc::CRC_16_XMODEM).checksum(&body);
    let (text, binary) = (text.as_bytes(), &[&[0xFA], &body[..], &crc.to_be_bytes()].concat());
    let damaged = &[&text[..20], b"7", &text[21..]].concat();
    let (samples, decoder) =
        decode("vectornav", "", &[text, damaged, binary, text, binary].concat());
    assert_eq!((samples.len(), decoder.counts().bad_frames), (3, 1));
    assert_eq!((samples[0].gyro, samples[0].accel), ([0.01, 0.02, 0.03], Some([0.1, -0.2, -9.8])));
    assert_close(samples[0].mag_ut.unwrap(), [20.0, -1.0, 40.0]);
    assert_eq!((samples[1].gyro, samples[1].accel), ([1.0, 2.0, 3.0], Some([4.0, 5.0, 6.0])));
    assert_eq!(
        (samples[1].counter, samples[1].after_gap, samples[2].after_gap),
        (Some(7_000), true, false)
    );
}

fn wit(kind: u8, words: [i16; 4]) -> Vec<u8> {
    let body = [&[0x55, kind], words.map(i16::to_le_bytes).as_flattened()].concat();
    [&body[..], &[body.iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte))]].concat()
}

#[test]
fn witmotion_joins_a_cycles_frames_and_names_a_clamped_gyro() {
    let cycle = |rate| {
        [
            wit(0x51, [0, 1024, 2048, 2500]),
            wit(0x52, [rate, 0, 0, 0]),
            wit(0x53, [1; 4]),
            wit(0x54, [10, 20, 30, 0]),
        ]
        .concat()
    };
    let (samples, decoder) = decode("witmotion", "mag_scale = 0.5", &cycle(16_384).repeat(2));
    assert_close(samples[0].gyro, [0.0, 1000f64.to_radians(), 0.0]);
    assert_close(samples[0].accel.unwrap(), [G / 2.0, 0.0, -G]);
    assert_eq!(
        (samples[1].mag_ut, samples[1].temperature_c),
        (Some([10.0, 5.0, -15.0]), Some(25.0))
    );
    assert!(decoder.notes().is_empty() && !samples[1].after_gap);
    assert!(decode("witmotion", "", &cycle(0).repeat(20)).1.notes()[0].contains("clamps"));

    let cut = [&cycle(1)[..15], &cycle(2)[11..]].concat();
    assert_eq!(
        decode("witmotion", "", &cut).0[0].accel,
        None,
        "forces of another cycle are not used"
    );
}

const BOARD: &str =
    "header = [0xAA, 0x55]\nfields = ['count:u8', 'gx:i16', 'gy:i24', 'gz:f32', '_:u8']\n";

#[test]
fn frames_follow_their_description() {
    let little =
        [&[0xAA, 0x55, 200, 0xFE, 0xFF, 0x00, 0x00, 0x80][..], &1.5f32.to_le_bytes(), &[9]]
            .concat();
    let sum = little[2..].iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte));
    let options = format!("{BOARD}checksum = 'sum8'\nfooter = [10]\ngyro_scale = 1e-5");
    let (good, bad) = ([&little[..], &[sum, 10]].concat(), [&little[..], &[sum ^ 1, 10]].concat());
    let (samples, decoder) = decode("frames", &options, &[&good[3..], &bad, &good].concat());
    assert_close(samples[0].gyro, [-2e-5, -83.886_08, 1.5e-5]);
    assert_eq!((samples.len(), samples[0].counter, decoder.counts().bad_frames), (1, Some(200), 1));
    assert_eq!(decoder.timing().counter.unwrap().bits, 8);
}

#[test]
fn frames_know_each_checksum_by_its_published_check_value() {
    for (name, check) in [
        ("none", &[][..]),
        ("xor8", &[0x31]),
        ("sum16", &[0x01, 0xDD]),
        ("crc8", &[0xF4]),
        ("crc16-ccitt", &[0x29, 0xB1]),
        ("crc16-xmodem", &[0x31, 0xC3]),
        ("crc16-modbus", &[0x4B, 0x37]),
        ("crc32", &[0xCB, 0xF4, 0x39, 0x26]),
    ] {
        let options = format!(
            "header = [0x31]\nfields = ['gx:u8', 'gy:u8', 'gz:u16', '_:u32']\ngyro_scale = 0.01\n\
             byte_order = 'big'\nchecksum = '{name}'\nchecksum_from = 0"
        );
        assert_close(
            decode("frames", &options, &[b"123456789", check].concat()).0[0].gyro,
            [0.5, 0.51, 133.65],
        );
    }
}

#[test]
fn a_wrong_description_is_named() {
    for (options, cause) in [
        (BOARD.to_owned(), "checksum"),
        (BOARD.replace("i24", "i12") + "checksum = 'none'", "\"gy:i12\""),
        (BOARD.replace("gy:i24", "gy") + "checksum = 'none'", "gx:i16"),
        (BOARD.replace("'gy:i24', ", "") + "checksum = 'none'", "`fields`"),
        (BOARD.replace("0xAA, 0x55", "") + "checksum = 'none'", "header"),
        (format!("{BOARD}checksum = 'sum8'\nchecksum_from = 99"), "checksum_from"),
        (format!("{BOARD}checksum = 'sum8'\nfoter = [1]"), "foter"),
    ] {
        let refusal = Decoder::new("frames", options.parse().unwrap()).unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
}
