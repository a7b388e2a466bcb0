use super::*;

fn state(fix_type: u8, flags: u8) -> (usize, i32) {
    (20, i32::from_le_bytes([fix_type, flags, 0, 9]))
}

fn clock(hour: u8, minute: u8, second: u8, valid: u8) -> (usize, i32) {
    (8, i32::from_le_bytes([hour, minute, second, valid]))
}

#[test]
fn reads_nav_pvt_of_either_length() {
    let whole = pvt(&[]);
    for bytes in [wrapped(7, &whole[6..90]), whole] {
        let fix = only_fix(&bytes);
        assert_eq!((fix.lat_deg, fix.lon_deg, fix.height_m), (51.5, -2.25, Some(147.25)));
        assert_eq!((fix.velocity_ne, fix.velocity_down), (Some([1.0, -2.0]), Some(0.25)));
        assert_eq!((fix.position_sd, fix.velocity_sd), ([0.8, 0.8, 1.2], Some(0.05)));
        assert_eq!((fix.epoch.day, fix.satellites, fix.attitude), (Some(LEAP_DAY), Some(21), None));
    }
}

#[test]
fn reads_quality_and_validity() {
    for (change, wanted) in [
        (state(3, 0x83), Some(Quality::RtkFixed)),
        (state(4, 0x43), Some(Quality::RtkFloat)),
        (state(3, 0x03), Some(Quality::Differential)),
        (state(1, 0x01), Some(Quality::Estimated)),
        (state(3, 0x00), None),
        (state(0, 0x01), None),
        ((78, 1), None),
        ((28, 950_000_000), None),
    ] {
        assert_eq!(fixes_of(decode(&pvt(&[change]))).first().map(|fix| fix.quality), wanted);
    }
    assert!(only_fix(&pvt(&[(40, 0), (44, 0)])).position_sd.iter().all(|&sd| sd > 1.0));
}

#[test]
fn merges_with_the_same_epoch_in_nmea() {
    let gst = "GPGST,120000.00,,,,,0.4,0.3,0.9";
    let fix = only_fix(&[pvt(&[(16, -120_000)]), nmea(&[&rmc("120000.00"), gst])].concat());
    assert_eq!((fix.position_sd, fix.velocity_ne), ([0.4, 0.3, 0.9], Some([1.0, -2.0])));
    assert_eq!(fix.epoch.time_of_day_ns, 43_200 * SECOND - 120_000);
}

#[test]
fn a_negative_fraction_at_midnight_keeps_the_day_right() {
    let at = |fraction| pvt(&[clock(0, 0, 0, 7), (16, fraction)]);
    let epoch = only_fix(&[at(-100_000), nmea(&[&rmc("000000.00")])].concat()).epoch;
    assert_eq!((epoch.day, epoch.time_of_day_ns), (Some(LEAP_DAY), 0));
    let epoch = only_fix(&at(-200_000_000)).epoch;
    assert_eq!((epoch.day, epoch.time_of_day_ns), (Some(LEAP_DAY - 1), 86_399_800_000_000));
}

#[test]
fn time_without_a_fix_must_be_fully_resolved() {
    assert_eq!(decode(&pvt(&[state(0, 0), clock(1, 0, 0, 3)])), []);
    let decoded = decode(&pvt(&[state(0, 0), clock(1, 0, 0, 7)]));
    assert!(matches!(decoded[0].reading, Reading::Time(time) if time.day == Some(LEAP_DAY)));
}

#[test]
fn heading_comes_from_a_moving_base_or_the_vehicle() {
    let heading = |bytes: &[Vec<u8>]| {
        let round = |angle: Option<f64>| (angle.unwrap() * 100.0).round() / 100.0;
        only_fix(&bytes.concat()).attitude.map(|a| (round(a.yaw_deg), round(a.sd_yaw_deg)))
    };
    let new = |flags| ubx_frame(0x3C, 64, &[(0, 1), (24, 12_345_000), (52, 40_000), (60, flags)]);
    let old = ubx_frame(0x3C, 40, &[(12, -100), (24, 100), (28, 100), (36, 0x37)]);
    assert_eq!(heading(&[pvt(&[]), new(0x137)]), Some((123.45, 0.4)));
    assert_eq!(heading(&[pvt(&[]), new(0x117)]), None);
    assert_eq!(heading(&[pvt(&[]), new(0x037)]), None);
    assert_eq!(heading(&[pvt(&[]), old]), Some((270.0, 0.57)));
    assert_eq!(heading(&[pvt(&[state(4, 0x21), (72, 150_000), (84, 900_000)])]), Some((9.0, 1.5)));
}

#[test]
fn a_baseline_sent_first_joins_its_own_epoch() {
    let baseline = ubx_frame(0x3C, 64, &[(0, 1), (4, 1000), (24, 500_000), (60, 0x137)]);
    let fixes =
        fixes_of(decode(&[pvt(&[]), baseline, pvt(&[(0, 1000), clock(12, 0, 1, 7)])].concat()));
    assert_eq!(fixes.iter().map(|fix| fix.attitude.is_some()).collect::<Vec<_>>(), [false, true]);
}
