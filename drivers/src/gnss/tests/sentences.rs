use super::*;

#[test]
fn merges_an_epoch() {
    let fix = fix(&[&rmc("120000.25"), &gga("120000.250"), "GPGST,120000.25,99999,,,,0.4,0.3,0.9"]);
    assert_eq!((fix.lat_deg, fix.lon_deg, fix.height_m), (51.5, -2.25, Some(100.1 + 47.2)));
    assert_eq!((fix.epoch.day, fix.epoch.time_of_day_ns), (Some(LEAP_DAY), 43_200_250_000_000));
    assert_eq!((fix.position_sd, fix.satellites), ([0.4, 0.3, 0.9], Some(8)));
    let [north, east] = fix.velocity_ne.unwrap();
    assert!(north.abs() < 1e-9 && (east - 5.144_444).abs() < 1e-6);
}

#[test]
fn refuses_positions_that_are_not_fixes() {
    for body in [
        "GPGGA,120000,0000.0000,N,00000.0000,E,1,08,1.0,0.0,M,0.0,M,,",
        "GPGGA,120000,5130.0,N,00215.0,W,,3,2.5,160.0,M,,M,,",
        "GPGGA,120000,5130.0,N,00215.0,W,0,3,2.5,160.0,M,,M,,",
        "GPGGA,120000,9930.0,N,00215.0,W,1,8,1.0,1.0,M,1.0,M,,",
        "GPGGA,120000,5175.0,N,00215.0,W,1,8,1.0,1.0,M,1.0,M,,",
        "GPGGA,120000,51NaN,N,00215.0,W,1,8,1.0,1.0,M,1.0,M,,",
        "GPGGA,250000,5130.0,N,00215.0,W,1,8,1.0,1.0,M,1.0,M,,",
        "GPRMC,120000,V,8960.0000,N,00000.0000,E,0.0,0.0,060180,,,N",
        "GPRMC,120000,A,5130.0,N,00215.0,W,0.0,0.0,290224,,,N",
        "PGRMC,120000,A,5130.0,N,00215.0,W,0.0,0.0,290224,,,A",
        "GPGLL,5130.0,N,00215.0,W,120000,V",
        "GNGNS,120000,5130.0,N,00215.0,W,NNN,00,,,,,",
        "GPZDA,120000,22,08,1999,,",
    ] {
        assert_eq!(decode(&nmea(&[body])), [], "{body}");
    }
}

#[test]
fn one_odd_field_does_not_cost_the_fix() {
    let long = format!("GPGGA,120000,5130.{0},N,00215.{0},W,4,8,1.0,1.0,M,1.0,M,,", "0".repeat(80));
    for (body, quality) in [
        (long.as_str(), Quality::RtkFixed),
        ("GBGGA,120000,5130,N,215.0,W,9,,nan,inf,M,,,,", Quality::Differential),
        ("GPGGA,120000,5130.0,N,00215.0,W,6", Quality::Estimated),
        ("BDRMC,120000,A,5130.0,N,00215.0,W,0.1,1.0,2208-1,,W,F,V", Quality::RtkFloat),
        ("GPRMC,120000,A,5130.0,N,00215.0,W,,,,3.5,", Quality::Autonomous),
        ("GPGLL,5130.0,N,00215.0,W,120000,A,D", Quality::Differential),
        ("GNGNS,120000,5130.0,N,00215.0,W,NAD,11,1.3,10.0,40.0,,,V", Quality::Differential),
    ] {
        let fix = fix(&[body]);
        assert_eq!((fix.lat_deg, fix.lon_deg, fix.quality), (51.5, -2.25, quality), "{body}");
        assert_eq!(fix.epoch.day, None);
    }
}

#[test]
fn takes_the_finest_position_and_the_most_explicit_quality() {
    let fine = "GPRMC,120000,A,5130.000060,N,00215.000000,W,0,,290224,,,D";
    let fix = fix(&[&gga("120000").replace(",1,08", ",4,08"), fine]);
    assert!((fix.lat_deg - 51.500_001).abs() < 1e-12);
    assert_eq!(fix.quality, Quality::RtkFixed);
}

#[test]
fn reads_both_forms_of_vtg_and_an_empty_course() {
    for (vtg, north) in [
        ("GPVTG,180.0,T,,M,,N,36.0,K,A", Some(-10.0)),
        ("GPVTG,0.0,3.0,19.438445,36.0", Some(10.0)),
        ("GPVTG,,T,,M,0.0,N,0.0,K,A", Some(0.0)),
        ("GPVTG,,T,,M,0.02,N,0.04,K,A", Some(0.0)),
        ("GPVTG,,T,,M,8.0,N,14.8,K,A", None),
        ("GPVTG,0.0,T,,M,0.0,N,0.0,K,N", None),
    ] {
        let velocity = fix(&[&gga("120000"), vtg]).velocity_ne;
        assert_eq!(velocity.map(|[north, _]| (north * 1e4).round() / 1e4), north, "{vtg}");
    }
}

#[test]
fn finds_the_dops_in_any_gsa() {
    for (slots, tail) in [(12, ""), (12, ",1"), (24, ""), (24, ",3")] {
        let gsa = format!("GNGSA,A,3,07{},5.0,3.0,4.0{tail}", ",".repeat(slots - 1));
        assert_eq!(fix(&[&rmc("120000"), &gsa]).position_sd, [6.0, 6.0, 9.6], "{gsa}");
    }
}

#[test]
fn a_two_dimensional_fix_has_no_height() {
    assert_eq!(fix(&[&gga("120000"), "GPGSA,A,2,1,2,3,,,,,,,,,,2.0,2.0,"]).height_m, None);
    let unused_system_first =
        ["GNGSA,A,1,,,,,,,,,,,,,,,,2", "GNGSA,A,3,1,2,3,4,,,,,,,,,2.0,1.0,1.0,1"];
    assert!(
        fix(&[&gga("120000"), unused_system_first[0], unused_system_first[1]]).height_m.is_some()
    );
}

#[test]
fn a_zero_sigma_gives_way_to_the_dop() {
    let fix = fix(&[&gga("120000"), "GPGST,120000,0,0,0,0,0.0,0.0,0.0"]);
    assert_eq!(fix.position_sd[..2], [3.0, 3.0]);
}

#[test]
fn reads_every_attitude_sentence() {
    for (body, wanted) in [
        ("HEHDT,271.5,T", Some([None, None, Some(271.5)])),
        ("GNTHS,12.0,A", Some([None, None, Some(12.0)])),
        ("PASHR,120000.000,45.0,T,-1.0,+2.0,,0.1,0.2,0.3,1,1", Some([-1.0, 2.0, 45.0].map(Some))),
        (
            "PTNL,AVR,120000.00,+45.0,Yaw,+2.0,Tilt,,,1.5,3,1.4,16",
            Some([None, Some(2.0), Some(45.0)]),
        ),
        ("PSAT,HPR,120018.00,45.0,2.0,-1.0,N", Some([-1.0, 2.0, 45.0].map(Some))),
        ("GPHDT,,T", None),
        ("GPHDT,999.9,T", None),
        ("GNTHS,12.0,V", None),
        ("PASHR,POS,1,3,12,16,17", None),
        ("PTNL,AVR,120000.00,+45.0,Yaw,+2.0,Tilt,,,1.5,0,1.4,16", None),
    ] {
        let attitude = fix(&[&gga("120000"), body]).attitude;
        assert_eq!(attitude.map(|a| [a.roll_deg, a.pitch_deg, a.yaw_deg]), wanted, "{body}");
        assert_eq!(decode(&nmea(&[body])).len(), usize::from(wanted.is_some()), "{body} alone");
    }
    let attitude =
        fix(&[&gga("120000"), "PASHR,120000,45,T,1,2,,0.1,0.0,0.3,1,1"]).attitude.unwrap();
    let sigmas = [attitude.sd_roll_deg, attitude.sd_pitch_deg, attitude.sd_yaw_deg];
    assert_eq!(sigmas, [Some(0.1), None, Some(0.3)]);
}

#[test]
fn notes_follow_the_receiver() {
    let mut driver = Gnss::default();
    let mut note_after = |bytes: &[u8]| {
        push(&mut driver, bytes);
        flush(&mut driver);
        driver.notes().concat()
    };
    assert!(note_after(&b"$GPZDA,120000,01,02,2020,,\r\n".repeat(3)).contains("checksums"));
    assert!(note_after(&nmea(&["GPGSV,1,1,00"; 400])).contains("turn on GGA"));
    assert_eq!(note_after(&nmea(&["GPGGA,,,,,,0,,,,,,,,"])), "");
    assert!(note_after(&nmea(&[&gga("120000").replace("47.2", "")])).contains("geoid"));
    assert_eq!(note_after(&nmea(&[&gga("120001")])), "");
}
