//! A virtual GNSS receiver that speaks NMEA or UBX.

use chrono::{DateTime, Datelike, NaiveDateTime, Timelike};
use nalgebra::Vector3;

use navd_fusion::internal::measurement::GnssFix;
use navd_fusion::internal::time::Utc;

/// The geoid's height in metres. It is not zero, so that tests catch a reader that mixes up the two
/// heights.
const GEOID_SEPARATION_M: f64 = 24.0;
const KNOTS_PER_M_S: f64 = 3600.0 / 1852.0;
const GPS_EPOCH_MS: i64 = 315_964_800_000;
const GPS_AHEAD_OF_UTC_MS: i64 = 18_000;
const WEEK_MS: i64 = 604_800_000;

/// Encodes a fix as RMC, GGA and GST. What the fix lacks is left empty.
pub fn nmea_epoch(fix: &GnssFix, utc: Utc) -> Vec<u8> {
    let (time, clock) = (calendar(utc.plus_seconds(0.5e-3)), time_of_day(utc));
    let date = format!("{:02}{:02}{:02}", time.day(), time.month(), time.year() % 100);
    let latitude = degrees_and_minutes(fix.position.latitude, 2, ['N', 'S']);
    let longitude = degrees_and_minutes(fix.position.longitude, 3, ['E', 'W']);
    let motion = fix.velocity_ne.map_or(",".into(), |velocity| {
        let course = velocity.y.atan2(velocity.x).to_degrees().rem_euclid(360.0);
        format!("{:.3},{course:.2}", velocity.norm() * KNOTS_PER_M_S)
    });
    let above_sea = fix.position.height - GEOID_SEPARATION_M;
    let above_sea = if fix.has_height { format!("{above_sea:.3}") } else { String::new() };
    let sigmas = fix
        .position_sd_ned
        .map_or(",,".into(), |sd| format!("{:.3},{:.3},{:.3}", sd.x, sd.y, sd.z));
    let (place, satellites) = (format!("{latitude},{longitude}"), satellites(fix));
    sentences(&[
        &format!("GNRMC,{clock},A,{place},{motion},{date},,,A"),
        &format!(
            "GNGGA,{clock},{place},1,{satellites:02},0.9,{above_sea},M,{GEOID_SEPARATION_M:.1},M,,"
        ),
        &format!("GNGST,{clock},,,,,{sigmas}"),
    ])
}

/// PASHR, from roll, pitch and yaw and their sigma.
pub fn attitude_sentence(euler: &Vector3<f64>, sd: f64, utc: Utc) -> Vec<u8> {
    let ([roll, pitch, yaw], sd) = (euler.map(f64::to_degrees).into(), sd.to_degrees());
    let (clock, yaw) = (time_of_day(utc), yaw.rem_euclid(360.0));
    sentences(&[&format!(
        "PASHR,{clock},{yaw:.2},T,{roll:.2},{pitch:.2},,{sd:.3},{sd:.3},{sd:.3},2,1"
    )])
}

/// What a receiver sends before it has seen a satellite.
pub fn no_fix_epoch() -> Vec<u8> {
    sentences(&["GNGGA,,,,,,0,00,99.99,,,,,,", "GNRMC,,V,,,,,,,,,,N"])
}

/// Encodes a fix as NAV-PVT. That has no empty fields, so a missing velocity is zero with a huge
/// sigma.
pub fn ubx_epoch(fix: &GnssFix, utc: Utc) -> Vec<u8> {
    let time = calendar(utc);
    let week_ms =
        (utc.0.div_euclid(1_000_000) - GPS_EPOCH_MS + GPS_AHEAD_OF_UTC_MS).rem_euclid(WEEK_MS);
    let position_sd = fix.position_sd_ned.unwrap_or(Vector3::new(2.0, 2.0, 4.0));
    let velocity = fix.velocity_ne.unwrap_or_default();
    let velocity_sd = match fix.velocity_ne.and(fix.velocity_down) {
        Some(_) => fix.velocity_sd_ned.map_or(0.1, |sd| sd.max()),
        None => 999.0,
    };

    let mut payload = [0; 92];
    payload[4..6].copy_from_slice(&(time.year() as u16).to_le_bytes());
    let clock = [time.month(), time.day(), time.hour(), time.minute(), time.second()];
    payload[6..11].copy_from_slice(&clock.map(|part| part as u8));
    payload[11] = 0b111; // date and time valid and fully resolved
    payload[20] = if fix.has_height { 3 } else { 2 };
    payload[21] = 1; // fix OK
    payload[23] = satellites(fix);
    payload[76] = 150; // PDOP 1.5
    for (offset, value) in [
        (0, week_ms as f64),
        (16, time.nanosecond().into()),
        (24, fix.position.longitude.to_degrees() * 1e7),
        (28, fix.position.latitude.to_degrees() * 1e7),
        (32, fix.position.height * 1e3),
        (36, (fix.position.height - GEOID_SEPARATION_M) * 1e3),
        (40, position_sd.xy().max() * 1e3),
        (44, position_sd.z * 1e3),
        (48, velocity.x * 1e3),
        (52, velocity.y * 1e3),
        (56, fix.velocity_down.unwrap_or_default() * 1e3),
        (60, velocity.norm() * 1e3),
        (64, velocity.y.atan2(velocity.x).to_degrees().rem_euclid(360.0) * 1e5),
        (68, velocity_sd * 1e3),
    ] {
        payload[offset..offset + 4].copy_from_slice(&(value.round() as i32).to_le_bytes());
    }

    let mut frame = [&[0xB5, 0x62, 0x01, 0x07, 92, 0], &payload[..]].concat();
    let (mut sum, mut sum_of_sums) = (0u32, 0u32);
    for &byte in &frame[2..] {
        sum += u32::from(byte);
        sum_of_sums += sum;
    }
    frame.extend([sum as u8, sum_of_sums as u8]);
    frame
}

fn time_of_day(utc: Utc) -> String {
    let time = calendar(utc.plus_seconds(0.5e-3));
    let (hour, minute, second) = (time.hour(), time.minute(), time.second());
    format!("{hour:02}{minute:02}{second:02}.{:03}", time.nanosecond() / 1_000_000)
}

fn calendar(utc: Utc) -> NaiveDateTime {
    DateTime::from_timestamp_nanos(utc.0).naive_utc()
}

fn satellites(fix: &GnssFix) -> u8 {
    if fix.has_height { 11 } else { 3 }
}

/// Rounds before splitting, so that the minutes never read 60.
fn degrees_and_minutes(angle: f64, width: usize, [positive, negative]: [char; 2]) -> String {
    const STEPS_PER_MINUTE: u64 = 10_000_000;
    let steps = (angle.abs().to_degrees() * 60.0 * STEPS_PER_MINUTE as f64).round() as u64;
    let (minutes, fraction) = (steps / STEPS_PER_MINUTE, steps % STEPS_PER_MINUTE);
    let side = if angle < 0.0 { negative } else { positive };
    format!("{:0width$}{:02}.{fraction:07},{side}", minutes / 60, minutes % 60)
}

fn sentences(bodies: &[&str]) -> Vec<u8> {
    let line = |body: &&str| {
        format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte)).into_bytes()
    };
    bodies.iter().flat_map(line).collect()
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector2;
    use navd_drivers::{Decoder, Reading};

    use super::*;
    use navd_fusion::internal::earth::Geodetic;
    use navd_fusion::internal::time::Monotonic;

    fn decode(bytes: &[u8]) -> (Vec<Reading>, u64) {
        let (mut decoder, mut out) = (Decoder::new("gnss", toml::Table::new()).unwrap(), vec![]);
        decoder.push(bytes, &mut out);
        decoder.flush(&mut out);
        assert_eq!(decoder.counts().skipped_bytes, 0);
        (out.into_iter().map(|decoded| decoded.reading).collect(), decoder.counts().frames)
    }

    #[test]
    fn the_driver_reads_back_either_protocol_and_both() {
        let position = Geodetic::from_degrees(-33.999_999_999_99, -7.123_456_7, 812.345);
        let sent = GnssFix {
            position_sd_ned: Some(Vector3::new(1.5, 1.5, 3.25)),
            velocity_ne: Some(Vector2::new(-3.0, -12.0)),
            velocity_down: Some(0.5),
            ..GnssFix::new(Monotonic(0), position)
        };
        let utc = Utc((20_000 * 86_400 + 45_296) * 1_000_000_000 + 200_000_000);
        let (nmea, ubx) = (nmea_epoch(&sent, utc), ubx_epoch(&sent, utc));
        let both = [&ubx[..], &nmea].concat();
        for (bytes, down) in [(nmea, None), (ubx, Some(0.5)), (both, Some(0.5))] {
            let [Reading::Fix(fix)] = &decode(&bytes).0[..] else { panic!("expected one fix") };
            let read = Geodetic::from_degrees(fix.lat_deg, fix.lon_deg, fix.height_m.unwrap());
            assert!(read.ned_from(&position).norm() < 0.01);
            assert!(
                (Vector2::from(fix.velocity_ne.unwrap()) - sent.velocity_ne.unwrap()).norm()
                    < 0.003
            );
            assert_eq!((fix.position_sd, fix.velocity_down), ([1.5, 1.5, 3.25], down));
            assert_eq!(
                (fix.epoch.day, fix.epoch.time_of_day_ns),
                (Some(20_000), 45_296_200_000_000)
            );
        }
    }

    #[test]
    fn a_fix_without_height_stays_without() {
        let position = Geodetic::from_degrees(10.0, 20.0, 0.0);
        let sent = GnssFix { has_height: false, ..GnssFix::new(Monotonic(0), position) };
        for bytes in [nmea_epoch(&sent, Utc(0)), ubx_epoch(&sent, Utc(0))] {
            assert!(matches!(&decode(&bytes).0[..], [Reading::Fix(fix)] if fix.height_m.is_none()));
        }
    }

    #[test]
    fn no_fix_is_good_frames_and_no_reading() {
        assert_eq!(decode(&no_fix_epoch()), (vec![], 2));
    }
}
