mod epochs;
mod framing;
mod sentences;
mod ubx;

use super::report::SECOND;
use super::*;
use crate::{Fix, Quality, Reading};

const PLACE: &str = "5130.0000,N,00215.0000,W";
/// 2024-02-29.
const LEAP_DAY: i32 = 19_782;

fn nmea(bodies: &[&str]) -> Vec<u8> {
    let line = |body: &&str| {
        format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte)).into_bytes()
    };
    bodies.iter().flat_map(line).collect()
}

fn gga(time: &str) -> String {
    format!("GPGGA,{time},{PLACE},1,08,1.5,100.1,M,47.2,M,,")
}

fn rmc(time: &str) -> String {
    format!("GNRMC,{time},A,{PLACE},10.0,90.0,290224,,,A")
}

/// Each word is an offset and the little-endian value there.
fn ubx_frame(id: u8, length: u8, words: &[(usize, i32)]) -> Vec<u8> {
    let mut payload = vec![0; length.into()];
    for &(offset, value) in words {
        payload[offset..offset + 4].copy_from_slice(&value.to_le_bytes());
    }
    wrapped(id, &payload)
}

fn wrapped(id: u8, payload: &[u8]) -> Vec<u8> {
    let body = [&[1, id, payload.len() as u8, 0], payload].concat();
    let sum = |length: usize| body[..length].iter().map(|&byte| u32::from(byte)).sum::<u32>();
    let checksum = [sum(body.len()), (1..=body.len()).map(sum).sum()].map(|sum| sum as u8);
    [&[0xB5, 0x62], &body[..], &checksum].concat()
}

/// A 3D fix at `PLACE` on the leap day at noon, but for `changes`.
fn pvt(changes: &[(usize, i32)]) -> Vec<u8> {
    let word = i32::from_le_bytes;
    let date_and_state =
        [(4, word([0xE8, 7, 2, 29])), (8, word([12, 0, 0, 7])), (20, word([3, 1, 0, 21]))];
    let position = [(24, -22_500_000), (28, 515_000_000), (32, 147_250), (40, 800), (44, 1200)];
    let velocity = [(48, 1000), (52, -2000), (56, 250), (68, 50)];
    ubx_frame(7, 92, &[&date_and_state[..], &position, &velocity, changes].concat())
}

fn push(driver: &mut Gnss, bytes: &[u8]) -> Vec<Decoded> {
    let mut out = Vec::new();
    driver.push(bytes, &mut out);
    out
}

fn flush(driver: &mut Gnss) -> Vec<Decoded> {
    let mut out = Vec::new();
    driver.flush(&mut out);
    out
}

fn decode(bytes: &[u8]) -> Vec<Decoded> {
    let mut driver = Gnss::default();
    [push(&mut driver, bytes), flush(&mut driver)].concat()
}

fn fixes_of(decoded: Vec<Decoded>) -> Vec<Fix> {
    let fix = |decoded: Decoded| match decoded.reading {
        Reading::Fix(fix) => Some(fix),
        _ => None,
    };
    decoded.into_iter().filter_map(fix).collect()
}

fn fixes(bodies: &[&str]) -> Vec<Fix> {
    fixes_of(decode(&nmea(bodies)))
}

#[track_caller]
fn only_fix(bytes: &[u8]) -> Fix {
    let [fix] = fixes_of(decode(bytes)).try_into().unwrap();
    fix
}

#[track_caller]
fn fix(bodies: &[&str]) -> Fix {
    only_fix(&nmea(bodies))
}
