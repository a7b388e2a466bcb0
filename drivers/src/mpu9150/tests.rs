//! The decoder and the options. The bus half is tested against the simulator's virtual chip.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::burst::{Events, Header, crc16};
use super::chip::{Chip, Magnetometer, Sampling, SelfTest, Setup};
use crate::{Decoded, Decoder, Imu, Reading};

const SETUP: Setup = Setup {
    chip: Chip::Mpu6050,
    sampling: Sampling { period_ms: 5, gyro_range: 0, accel_range: 2, low_pass: 3 },
    magnetometer: Magnetometer::Ak8975,
    magnetometer_stride: 2,
    fuses: [128, 192, 64],
    self_test: SelfTest { ran: true, gyro: 0, accel: 0, magnetometer: 0 },
};

fn decoder(options: &str) -> Result<Decoder, String> {
    Decoder::new("mpu9150", options.parse().unwrap()).map_err(|error| error.to_string())
}

fn decode(decoder: &mut Decoder, bytes: &[u8]) -> Vec<Decoded> {
    let mut out = Vec::new();
    decoder.push(bytes, &mut out);
    out
}

fn imu(decoded: &Decoded) -> &Imu {
    let Reading::Imu(imu) = &decoded.reading else { panic!("{decoded:?}") };
    imu
}

/// A burst with a record for each magnetometer (ST1, X, ST2).
fn burst(sequence: u16, events: Events, magnetic: &[(u8, u8, u8)]) -> Vec<u8> {
    let record = |&(st1, x, st2): &_| [&[0; 14][..], &[st1, x, 0, 0, 0, 0, 0, st2]].concat();
    let records: Vec<u8> = magnetic.iter().flat_map(record).collect();
    Header { setup: SETUP, sequence, events }.encode(&records)
}

fn plain_burst(sequence: u16) -> Vec<u8> {
    burst(sequence, Events::default(), &[(1, 9, 0); 2])
}

fn reseal_header(burst: &mut [u8]) {
    let crc = crc16(&burst[..22]);
    burst[22..24].copy_from_slice(&crc.to_be_bytes());
}

/// Sessions hold such bytes. If this fails, change the code and not the bytes.
#[test]
fn version_1_keeps_its_meaning() {
    let hex = "4d505501 2c00 0700 09 68 05000203 0302 80c040 020000 62cc \
               0000 0000 0000 0000 0000 0000 0000 00 0000 0000 0000 00 \
               1000 f800 0400 feac 0083 fefa 7fff 01 6400 c800 70fe 00 d81d";
    let hex: String = hex.split_whitespace().collect();
    let byte = |at: usize| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
    let bytes: Vec<u8> = (0..hex.len()).step_by(2).map(byte).collect();

    // The options describe some other set-up, which must not matter.
    let mut decoder = decoder("axes = ['x', 'y', 'z']\nrate_hz = 50\naccel_range_g = 2").unwrap();
    let out = decode(&mut decoder, &bytes);
    assert_eq!(out.iter().map(|d| (d.start, d.end)).collect::<Vec<_>>(), [(24, 46), (46, 68)]);
    let (first, second) = (imu(&out[0]), imu(&out[1]));
    assert!(first.after_gap && !first.clipped && first.mag_ut.is_none());
    assert!(!second.after_gap && second.clipped);
    let close = |a: [f64; 3], b: [f64; 3]| (0..3).all(|i| (a[i] - b[i]).abs() < 1e-3);
    assert!(close(second.accel.unwrap().map(|a| a / 9.80665), [1.0, -0.5, 0.25]));
    assert!(close(second.gyro.map(f64::to_degrees), [1.0, -2.0, 250.13]));
    assert!(close(second.mag_ut.unwrap(), [75.0, 30.0, 90.0]));
    assert!((second.temperature_c.unwrap() - 35.53).abs() < 1e-9);
    assert_eq!(decoder.timing().rate_hz, Some(200.0));
    assert!((decoder.timing().filter_delay_s - 0.0048).abs() < 1e-9);
    assert!(decoder.notes()[0].contains("gyro failed its self-test on the chip's y:"));
}

#[test]
fn only_new_valid_measurements_give_a_field() {
    let outputs = [(1, 10, 0), (1, 20, 0), (1, 20, 0), (0, 30, 0), (1, 40, 4), (1, 50, 8)];
    let mut decoder = decoder("").unwrap();
    let mut fields = |sequence, magnetometer_nack| {
        let events = Events { magnetometer_nack, ..Events::default() };
        let records: Vec<_> = outputs.iter().flat_map(|&output| [output; 2]).collect();
        let out = decode(&mut decoder, &burst(sequence, events, &records));
        (0..out.len()).filter(|&i| imu(&out[i]).mag_ut.is_some()).collect::<Vec<_>>()
    };
    assert_eq!(fields(0, false), [2, 4], "the first is of unknown age; a repeat on time counts");
    assert_eq!(fields(1, true), [0, 2], "a repeat may be stale after a missing acknowledgement");
}

#[test]
fn a_missing_damaged_or_cut_burst_leaves_a_gap() {
    let mut damaged = plain_burst(1);
    damaged[30] ^= 1;
    for (middle, bad_frames) in [(vec![], 0), (damaged, 1), (plain_burst(1)[..40].to_vec(), 1)] {
        let mut decoder = decoder("").unwrap();
        let out = decode(&mut decoder, &[plain_burst(0), middle, plain_burst(2)].concat());
        let gaps: Vec<_> = out.iter().map(|decoded| imu(decoded).after_gap).collect();
        assert_eq!(gaps, [false, false, true, false]);
        assert_eq!(decoder.counts().bad_frames, bad_frames);
    }
}

#[test]
fn the_overflow_note_needs_repeats_and_lapses() {
    let mut decoder = decoder("").unwrap();
    for sequence in 0..3 {
        assert!(decoder.notes().is_empty());
        decode(&mut decoder, &burst(sequence, Events { overflow: true, ..Events::default() }, &[]));
    }
    assert!(decoder.notes()[0].contains("400 kHz"));
    for sequence in 3..6003 {
        decode(&mut decoder, &plain_burst(sequence));
    }
    assert!(decoder.notes().is_empty());
}

#[test]
fn a_newer_format_is_named_rather_than_guessed_at() {
    let mut bytes = plain_burst(0);
    bytes[3] = 2;
    reseal_header(&mut bytes);
    let mut decoder = decoder("").unwrap();
    assert!(decode(&mut decoder, &bytes).is_empty());
    assert!(decoder.notes()[0].contains("update navd"));
}

#[test]
fn bad_options_are_named() {
    let bad = "address = 0x1e;rate_hz = 300;rate_hz = 2;rate_hz = nan;gyro_range_deg_s = 300;\
               accel_range_g = 3;low_pass_hz = 50;magnetometer = 1;axes = ['x'];baud = 9600";
    for option in bad.split(';') {
        let key = option.split(' ').next().unwrap();
        assert!(decoder(option).unwrap_err().contains(key), "{option}");
    }
}

fn piece_of_stream() -> impl Strategy<Value = Vec<u8>> {
    let whole = (0..4_u16, vec(any::<[u8; 22]>(), 0..4)).prop_map(|(sequence, records)| {
        Header { setup: SETUP, sequence, events: Events::default() }.encode(records.as_flattened())
    });
    let odd_header = (whole.clone(), 3..22_usize, prop_oneof![0..8_u8, any::<u8>()]).prop_map(
        |(mut bytes, at, value)| {
            bytes[at] = value;
            reseal_header(&mut bytes);
            bytes
        },
    );
    let cut = (whole.clone(), 0..26_usize).prop_map(|(bytes, end)| bytes[..end].to_vec());
    prop_oneof![whole, odd_header, cut, vec(any::<u8>(), 0..60)]
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(9150),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn any_bytes_decode_alike_however_split(
        pieces in vec(piece_of_stream(), 0..12),
        chunk in 1..80_usize,
    ) {
        // More padding than any header can claim, then a burst that has to be found.
        let bytes = [pieces.concat(), vec![0; 1100], plain_burst(9)].concat();
        let mut whole = decoder("").unwrap();
        let expected = decode(&mut whole, &bytes);
        prop_assert_eq!(expected.last().map(|last| last.end + 2), Some(bytes.len() as u64));
        for sample in expected.iter().map(imu) {
            let vectors = [Some(sample.gyro), sample.accel, sample.mag_ut];
            prop_assert!(vectors.iter().flatten().flatten().all(|value| value.is_finite()));
        }

        let (mut split, mut out) = (decoder("").unwrap(), Vec::new());
        for part in bytes.chunks(chunk) {
            split.push(part, &mut out);
            prop_assert!(split.timing().rate_hz.is_some_and(f64::is_finite));
            let mut saved = Vec::new();
            ciborium::into_writer(&split, &mut saved).unwrap();
            split = ciborium::from_reader(&saved[..]).unwrap();
        }
        prop_assert_eq!(out, expected);
        prop_assert_eq!((split.counts(), split.notes()), (whole.counts(), whole.notes()));
    }
}
