//! What holds for every driver on any input. Frames with right checksums and wild contents get
//! past the framing, where random bytes would not.

use navd_drivers::{Decoded, Decoder, Reading};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

const WILD_FIELDS: &[&str] = &[
    "",
    "0",
    "-0",
    "1",
    "3",
    "A",
    "V",
    "N",
    "-1",
    "nan",
    "inf",
    "1e38",
    "1e308",
    "1e-320",
    ".",
    "235960.999999999999",
    "000000",
    "120001.5",
    "9000.0",
    "18000.0",
    "99999999999999999999999",
];
const SENTENCES: &[&str] = &[
    "GPGGA,120000,5130.0,N,00215.0,W,1,08,1.5,100.0,M,47.0,M,,",
    "GPRMC,120000,A,5130.0,N,00215.0,W,1.0,90.0,290224,,,A",
    "GNGNS,120002,5130.0,N,00215.0,W,AA,08,1.5,100.0,47.0,,",
    "GPGLL,5130.0,N,00215.0,W,120003,A,A",
    "GPGST,120000,1,1,1,1,1,1,1",
    "GPGSA,A,3,1,2,3,4,,,,,,,,,2.0,1.0,1.0,1",
    "GPGSA,A,3",
    "GPVTG,1,T,1,M,1,N,1,K,A",
    "GPZDA,120000,29,02,2024,,",
    "GPHDT,1,T",
    "PASHR,120000,1,T,1,1,,1,1,1,1,1",
    "PTNL,AVR,120000,1,Yaw,1,Tilt,1,Roll,1,3,1,9",
    "PSAT,HPR,120000,1,1,1,N",
    "VNIMU,1,1,1,1,1,1,1,1,1,1,1",
];

fn with_wild_fields(templates: &'static [&'static str]) -> impl Strategy<Value = String> {
    (select(templates), vec((1..20usize, select(WILD_FIELDS)), 0..4)).prop_map(|(text, changes)| {
        let mut fields: Vec<_> = text.split(',').collect();
        for (index, wild) in changes {
            if let Some(field) = fields.get_mut(index) {
                *field = wild;
            }
        }
        fields.join(",")
    })
}

fn sentence(body: String) -> Vec<u8> {
    format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte)).into_bytes()
}

fn ubx((id, payload): (u8, Vec<u8>)) -> Vec<u8> {
    let body = [vec![1, id, payload.len() as u8, 0], payload].concat();
    let sums = body.iter().fold([0u8; 2], |[a, b], &byte| {
        [a.wrapping_add(byte), b.wrapping_add(a).wrapping_add(byte)]
    });
    [&[0xB5, 0x62], &body[..], &sums].concat()
}

fn crossbow_packets(bodies: Vec<[u8; 16]>) -> Vec<u8> {
    let packet = |mut body: [u8; 16]| {
        body[12] = 6; // a steady temperature
        [&[0xFF], &body[..], &[body.iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte))]].concat()
    };
    bodies.into_iter().flat_map(packet).collect()
}

/// Behind each packet driver's header, with that driver's checksum.
fn packet((kind, mut body): (usize, Vec<u8>)) -> Vec<u8> {
    let sum = |bytes: &[u8]| bytes.iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte));
    let crc16 = |algorithm, bytes: &[u8]| crc::Crc::<u16>::new(algorithm).checksum(bytes);
    let mut bytes = match kind {
        0 => {
            body[28] = 0x77;
            [&[0xFE, 0x81, 0xFF, 0x57], &body[..30]].concat()
        }
        1 => [&[0xFA, 0xFF, 0x36, 40, 0x80, 0x20 | body[0] & 3, 24], &body[..37]].concat(),
        2 => [&[0xFA, 0x01, 0x21, 0x01], &body[..32]].concat(),
        3 => [&[0x55, 0x51 + body[0] % 4], &body[..8]].concat(),
        4 => [&[0xAA], &body[..20]].concat(),
        _ => [1, 2]
            .map(|id| {
                let status = [&[0xFF, 0xFF, 0xFD, 0, id, 8, 0, 0x55, 0], &body[..4]].concat();
                [&status[..], &crc16(&crc::CRC_16_UMTS, &status).to_le_bytes()].concat()
            })
            .concat(),
    };
    match kind {
        0 => bytes.extend(crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2).checksum(&bytes).to_be_bytes()),
        1 => bytes.push(sum(&bytes[1..]).wrapping_neg()),
        2 => bytes.extend(crc16(&crc::CRC_16_XMODEM, &bytes[1..]).to_be_bytes()),
        3 => bytes.push(sum(&bytes)),
        _ => {}
    }
    bytes
}

fn gpsd_report(values: Vec<&str>) -> Vec<u8> {
    let members =
        ["lat", "lon", "alt", "speed", "track", "velD", "hdop", "heading"].iter().zip(&values);
    let members: String = members
        .filter(|(_, it)| it.parse::<f64>().is_ok())
        .map(|(name, it)| format!(",\"{name}\":{it}"))
        .collect();
    let class = ["TPV", "GST", "SKY", "ATT"][values[0].len() / 2 % 4];
    format!(
        "\n{{\"class\":\"{class}\",\"mode\":3,\"time\":\"2026-12-31T23:59:60.{}Z\"{members}}}\n",
        values[1].len()
    )
    .into()
}

fn stream() -> impl Strategy<Value = Vec<u8>> {
    let ubx_byte = prop_oneof![4 => 0..4u8, 1 => any::<u8>()];
    let piece = prop_oneof![
        1 => vec(any::<u8>(), 0..60),
        1 => vec(select(&b"\xB5\x62\xFF\x00$*,\r\n1A"[..]), 0..20),
        6 => with_wild_fields(SENTENCES).prop_map(sentence),
        2 => (select(&[0x07, 0x3C][..]), vec(ubx_byte, 30..120)).prop_map(ubx),
        4 => (0..6usize, vec(prop_oneof![any::<u8>(), Just(0x3F), Just(0xFF)], 40)).prop_map(packet),
        2 => vec(select(WILD_FIELDS), 8).prop_map(gpsd_report),
        1 => vec(any::<[u8; 16]>(), 1..8).prop_map(crossbow_packets),
        2 => with_wild_fields(&["\n1,2,3,4,5,6,7,8,9,10,11"]).prop_map(|row| (row + "\n").into()),
    ];
    vec(piece, 0..40).prop_map(|pieces| pieces.concat())
}

fn decoders() -> impl Iterator<Item = Decoder> {
    let columns =
        "columns = ['gx','time_ms','gy','gz','ax','ay','az','mx','my','mz','temperature_c']";
    let packet =
        "header = [0xAA]\nchecksum = 'none'\nfields = ['time_s:f64','gx:f32','gy:f32','gz:f32']";
    let others = [
        (
            "lines",
            "columns = ['ticks','time_us','_','_','_','_','_','_','_','_','_']\nmetres_per_tick = 1",
        ),
        (
            "frames",
            "header = [0xAA]\nchecksum = 'none'\nfields = ['time_s:f64','ticks:u64']\nmetres_per_tick = 1e-9",
        ),
        ("frames", "header = [0xAA]\nchecksum = 'none'\nfields = ['pressure:f32']"),
        ("xsens", "barometer = true"),
        ("vectornav", "barometer = true"),
    ];
    let usual = Decoder::names().iter().map(move |&name| {
        let options = match name {
            "lines" => columns,
            "frames" => packet,
            _ => "",
        };
        (name, options)
    });
    usual.chain(others).map(|(name, options)| Decoder::new(name, options.parse().unwrap()).unwrap())
}

fn checkpoint(decoder: &Decoder) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(decoder, &mut bytes).unwrap();
    bytes
}

fn decode(decoder: &mut Decoder, bytes: &[u8]) -> Vec<Decoded> {
    let mut out = Vec::new();
    decoder.push(bytes, &mut out);
    decoder.flush(&mut out);
    out
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn readings_are_finite_and_in_range(bytes in stream()) {
        for decoded in decoders().flat_map(|mut decoder| decode(&mut decoder, &bytes)) {
            let text = format!("{decoded:?}");
            prop_assert!(!text.contains("NaN") && !text.contains("inf"), "{text}");
            prop_assert!(decoded.start < decoded.end && decoded.end <= bytes.len() as u64);
            if let Reading::Fix(fix) = decoded.reading {
                prop_assert!(fix.lat_deg.abs() <= 90.0 && fix.lon_deg.abs() <= 180.0);
                prop_assert!(fix.position_sd.iter().chain(&fix.velocity_sd).all(|&sd| sd > 0.0));
                prop_assert!((0..86_402_000_000_000).contains(&fix.epoch.time_of_day_ns));
            }
        }
    }

    #[test]
    fn splits_and_checkpoints_change_nothing(bytes in stream(), size in 1..200usize) {
        for mut whole in decoders() {
            let (mut split, mut out) = (whole.clone(), Vec::new());
            for (index, piece) in bytes.chunks(size).enumerate() {
                split.push(piece, &mut out);
                if index % 8 == 0 {
                    split = ciborium::from_reader(&checkpoint(&split)[..]).unwrap();
                }
            }
            split.flush(&mut out);
            prop_assert_eq!(out, decode(&mut whole, &bytes));
            prop_assert_eq!((split.counts(), split.notes()), (whole.counts(), whole.notes()));
        }
    }
}

#[test]
fn state_stays_small_on_endless_input() {
    let epochs = (0..3000).flat_map(|i| {
        let time = format!("1200{:05.2}", f64::from(i) / 50.0);
        SENTENCES.iter().flat_map(move |body| sentence(body.replace("120000", &time)))
    });
    let endless = |start: &[u8], byte| [start, &[byte; 100_000]].concat();
    let longest_ubx = b"\xB5\x62\x01\x02\x00\x10";
    for bytes in [epochs.collect(), endless(b"$GPGGA", b'1'), endless(longest_ubx, 0xFF)] {
        for mut decoder in decoders() {
            for piece in bytes.chunks(4000) {
                decoder.push(piece, &mut Vec::new());
                assert!(checkpoint(&decoder).len() < 32_000);
            }
        }
    }
}
