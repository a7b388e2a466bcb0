use std::time::Duration;

use super::*;

/// At rest with slightly negative rates, so that most packets are full of false headers.
fn packet(index: u16, angles: bool) -> Vec<u8> {
    let timer = 0u16.wrapping_sub(index.wrapping_mul(10_127));
    framed(
        &[&[7, 9][..2 * usize::from(angles)], &[0xFFFF, 0xFFFE, 0xFFFF, 0, 0, 2185, 1587, timer]]
            .concat(),
    )
}

fn framed(words: &[u16]) -> Vec<u8> {
    reply(&words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>())
}

fn reply(body: &[u8]) -> Vec<u8> {
    [&[0xFF], body, &[body.iter().map(|&byte| u32::from(byte)).sum::<u32>() as u8]].concat()
}

fn stream(indices: std::ops::Range<u16>, angles: bool) -> Vec<u8> {
    indices.flat_map(|index| packet(index, angles)).collect()
}

fn crossbow(options: &str) -> Crossbow {
    Crossbow::new(options.parse().unwrap()).unwrap()
}

fn samples(driver: &mut Crossbow, bytes: &[u8]) -> Vec<Imu> {
    let mut out = Vec::new();
    driver.push(bytes, &mut out);
    let imu = |decoded: Decoded| match decoded.reading {
        Reading::Imu(imu) => imu,
        other => panic!("{other:?}"),
    };
    out.into_iter().map(imu).collect()
}

#[test]
fn scales_counts_and_turns_the_timer_round() {
    let words = |timer| framed(&[16384, 0xC000, 0, 0, 8192, 0x8000, 2048, timer]);
    let bytes = [100, 50, 0, 65_486].map(words).concat();
    let options = "rate_range_deg_s = 100\naccel_range_g = 4\naxes = ['y', 'x', '-z']";
    let samples = samples(&mut crossbow(options), &bytes);
    let counters: Vec<_> = samples.iter().map(|imu| imu.counter.unwrap()).collect();
    assert_eq!(counters, [65_436, 65_486, 0, 50]);
    assert_eq!(samples[0].gyro.map(|rate| rate.to_degrees().round()), [-75.0, 75.0, 0.0]);
    let g = samples[0].accel.unwrap().map(|force| (force / 9.80665 * 1e6).round() / 1e6);
    assert_eq!(g, [-1.5, 0.0, -6.0]);
    assert!((samples[0].temperature_c.unwrap() - 49.995).abs() < 1e-9);
    assert!(samples[0].clipped);
}

#[test]
fn locks_from_any_byte_in_either_mode_and_keeps_the_proof() {
    for angles in [false, true] {
        let (bytes, length) = (stream(0..7, angles), packet(0, angles).len());
        assert!(samples(&mut crossbow(""), &bytes[..3 * length]).is_empty());
        for cut in 1..length {
            let (mut driver, mut out) = (crossbow(""), Vec::new());
            driver.push(&bytes[cut..], &mut out);
            assert_eq!(out.len(), 6);
            assert_eq!([out[0].start, out[0].end], [1, 2].map(|n| (n * length - cut) as u64));
            let Reading::Imu(imu) = &out[0].reading else { panic!("not a sample") };
            assert!((imu.accel.unwrap()[2] + 9.81).abs() < 0.01 && !imu.clipped && !imu.after_gap);
            assert_eq!(
                (driver.counts().bad_frames, driver.counts().skipped_bytes),
                (0, out[0].start)
            );
        }
    }
}

#[test]
fn a_flipped_or_lost_byte_costs_one_packet() {
    let clean = stream(0..12, false);
    let mut wanted = samples(&mut crossbow(""), &clean);
    wanted.remove(5);
    for position in 5 * 18..6 * 18 {
        let (mut flipped, mut short) = (clean.clone(), clean.clone());
        flipped[position] ^= 0x10;
        short.remove(position);
        for bytes in [flipped, short] {
            let mut driver = crossbow("");
            assert_eq!(samples(&mut driver, &bytes), wanted, "at {position}");
            assert_eq!(driver.counts().bad_frames, 1);
        }
    }
}

#[test]
fn a_lone_packet_between_two_damaged_ones_is_kept() {
    let mut bytes = stream(0..9, false);
    bytes[5 * 18 + 3] ^= 1;
    bytes[7 * 18 + 3] ^= 1;
    assert_eq!(samples(&mut crossbow(""), &bytes).len(), 7);
}

#[test]
fn follows_a_change_of_mode() {
    let bytes = [stream(0..5, true), stream(5..10, false), stream(10..15, true)].concat();
    assert_eq!(samples(&mut crossbow(""), &bytes).len(), 15);
}

#[test]
fn a_stuck_line_never_locks() {
    for bytes in [vec![0xFF; 2000], vec![0; 2000], packet(1, false).repeat(100)] {
        let mut driver = crossbow("");
        assert!(samples(&mut driver, &bytes).is_empty());
        assert_eq!(driver.counts().frames, 0);
    }
}

#[test]
fn long_damage_and_restarts_are_gaps() {
    let mut driver = crossbow("");
    let mut all =
        samples(&mut driver, &[stream(0..4, false), vec![0; 180], stream(14..18, false)].concat());
    driver.restart();
    all.extend(samples(&mut driver, &stream(30..34, false)));
    let gaps: Vec<_> = (0..all.len()).filter(|&index| all[index].after_gap).collect();
    assert_eq!(gaps, [4, 8]);
}

#[test]
fn notices_the_wrong_accelerometer_range() {
    for (options, notes) in [("", 0), ("accel_range_g = 4", 1)] {
        let mut driver = crossbow(options);
        samples(&mut driver, &stream(0..300, false));
        assert_eq!(driver.notes().len(), notes);
    }
}

/// A unit that acts every 8 ms once awake, on whatever commands have queued up.
#[derive(Default)]
struct Unit {
    awake_ms: u64,
    ignores: &'static [u8],
    streaming: bool,
}

impl Unit {
    fn shake_hands(&mut self) -> (HandshakeStep, u64) {
        let (mut handshake, mut queued) = (Handshake::new(), Vec::new());
        for ms in (0..5000).step_by(8) {
            let mut received = Vec::new();
            if ms >= self.awake_ms {
                for command in queued.drain(..).filter(|command| !self.ignores.contains(command)) {
                    self.streaming = command == b'C' || (self.streaming && command != b'G');
                    received.extend(match command {
                        b'G' => packet(0, true),
                        b'R' => b"H".to_vec(),
                        b'c' => b"C".to_vec(),
                        b'v' => reply(b"VG700CA 1.0 "),
                        b'S' => reply(&[0, 0, 1, 1]),
                        _ => Vec::new(),
                    });
                }
                if self.streaming {
                    received.extend(framed(&[u16::from_be_bytes(*b"HC"); 8]));
                }
            }
            match handshake.step(Duration::from_millis(ms), &received) {
                HandshakeStep::Send(bytes) => queued.extend(bytes),
                HandshakeStep::Wait => {}
                outcome => return (outcome, ms),
            }
        }
        panic!("the handshake never ended");
    }
}

#[test]
fn starts_a_polled_a_streaming_and_a_late_unit() {
    for (awake_ms, streaming) in (0..700).step_by(24).flat_map(|ms| [(ms, false), (ms, true)]) {
        let mut unit = Unit { awake_ms, streaming, ..Unit::default() };
        let (outcome, ms) = unit.shake_hands();
        assert_eq!(outcome, HandshakeStep::Done { identity: "VG700CA 1.0, serial 257".into() });
        assert!(unit.streaming && ms < awake_ms + 400, "{ms} ms when awake at {awake_ms}");
    }
}

#[test]
fn starts_a_unit_that_does_not_say_who_it_is() {
    let (outcome, ms) = Unit { ignores: b"vS", ..Unit::default() }.shake_hands();
    assert_eq!(outcome, HandshakeStep::Done { identity: "Crossbow unit".into() });
    assert!(ms < 600);
}

#[test]
fn fails_in_two_seconds_and_leaves_the_unit_streaming() {
    for (ignores, streaming, hint) in [
        (&b"GRvScC"[..], false, "power"),
        (b"GRvScC", true, "transmit wire"),
        (b"R", true, "ping"),
        (b"c", true, "scaled mode"),
    ] {
        let mut unit = Unit { ignores, streaming, awake_ms: 0 };
        let (outcome, ms) = unit.shake_hands();
        assert!(
            matches!(&outcome, HandshakeStep::Failed { cause } if cause.contains(hint)),
            "{outcome:?}"
        );
        assert!(ms <= 2000 && unit.streaming == streaming);
    }
}
