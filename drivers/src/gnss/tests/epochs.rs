use super::*;

fn dates_and_seconds(fixes: &[Fix]) -> Vec<(Option<i32>, i64)> {
    fixes.iter().map(|fix| (fix.epoch.day, fix.epoch.time_of_day_ns / SECOND)).collect()
}

#[test]
fn emits_at_the_end_of_a_learnt_cycle() {
    let mut driver = Gnss::default();
    for second in 0..6 {
        let time = format!("12000{second}");
        let early = push(&mut driver, &nmea(&[&rmc(&time), &gga(&time)])).len();
        let on_time = push(&mut driver, &nmea(&["GPHDT,5.0,T"])).len();
        assert_eq!((early, on_time), [(0, 0), (1, 0), (1, 1), (0, 1), (0, 1), (0, 1)][second]);
        assert_eq!(push(&mut driver, &nmea(&["GPGSV,1,1,00"])), []);
    }
}

#[test]
fn slow_sentences_are_neither_lost_nor_waited_for() {
    let mut driver = Gnss::default();
    for tenth in (0..60).step_by(2) {
        let (time, whole) = (format!("12000{}.{}", tenth / 10, tenth % 10), tenth % 10 == 0);
        let mut bytes = nmea(&[&gga(&time)]);
        if whole {
            bytes.extend(nmea(&[&rmc(&time), &format!("GPGST,{time},,,,,0.5,0.6,0.7")]));
        }
        let fixes = fixes_of(push(&mut driver, &bytes));
        if tenth > 20 {
            let [fix] = &fixes[..] else { panic!("{fixes:?} at {time}") };
            assert_eq!(fix.epoch.time_of_day_ns, (432_000 + tenth) * SECOND / 10);
            assert_eq!((fix.velocity_ne.is_some(), fix.position_sd), (whole, [0.5, 0.6, 0.7]));
            assert_eq!(fix.epoch.day, Some(LEAP_DAY));
        }
    }
}

#[test]
fn a_sigma_is_not_carried_for_long_or_across_a_change_of_quality() {
    let gst = "GPGST,120000,,,,,0.01,0.01,0.02";
    for later in [gga("120030"), gga("120001").replace(",1,08", ",2,08")] {
        assert!(fixes(&[&gga("120000"), gst, &later])[1].position_sd[0] > 1.0);
    }
}

#[test]
fn stragglers_make_no_second_fix() {
    let mut driver = Gnss::default();
    push(&mut driver, &nmea(&[&gga("120000")]));
    assert_eq!(flush(&mut driver).len(), 1);
    let late = nmea(&[&rmc("120000"), &gga("120001"), &rmc("120000"), &rmc("120001")]);
    let fixes = fixes_of([push(&mut driver, &late), flush(&mut driver)].concat());
    assert_eq!(dates_and_seconds(&fixes), [(Some(LEAP_DAY), 43_201)]);
    driver.restart();
    assert_eq!([push(&mut driver, &nmea(&[&gga("120001")])), flush(&mut driver)].concat(), []);
}

#[test]
fn a_time_with_fewer_digits_is_the_same_epoch() {
    assert_eq!(fix(&[&gga("120000"), &rmc("120000.43")]).epoch.time_of_day_ns, 43_200_430_000_000);
    assert_eq!(fixes(&[&gga("120000.0"), &gga("120000.05")]).len(), 2);
}

#[test]
fn an_epoch_lies_where_its_first_frame_does() {
    let zda = "GPZDA,120000,29,02,2024,,";
    let decoded = decode(&[b"xyz", &nmea(&[zda, &gga("120000"), &rmc("120000")])[..]].concat());
    assert_eq!((decoded[0].start, decoded[0].end), (3, 3 + zda.len() as u64 + 4));
}

#[test]
fn the_date_carries_over_midnight_and_a_leap_second() {
    let fixes = fixes(&[&rmc("235959"), &gga("235960"), &gga("000000"), &gga("000001")]);
    let (before, after) = (Some(LEAP_DAY), Some(LEAP_DAY + 1));
    assert_eq!(
        dates_and_seconds(&fixes),
        [(before, 86_399), (before, 86_400), (after, 0), (after, 1)]
    );
}

#[test]
fn a_zda_that_runs_ahead_gives_the_date_and_splits_nothing() {
    let ahead = "GPZDA,000001,01,03,2024,,";
    let fixes = fixes(&[&gga("235958"), ahead, "GPHDT,5.0,T", &gga("235959"), &gga("000000")]);
    let (before, after) = (Some(LEAP_DAY), Some(LEAP_DAY + 1));
    assert_eq!(dates_and_seconds(&fixes), [(before, 86_398), (before, 86_399), (after, 0)]);
    assert!(fixes[0].attitude.is_some());
}

#[test]
fn time_without_a_fix_is_believed_only_soon_after_one() {
    let lost = |time| format!("GPRMC,{time},V,,,,,,,060180,,,N");
    let bodies = [
        &lost("115959"),
        "GPZDA,115959,06,01,1980,,",
        &gga("120000"),
        &lost("120001"),
        &lost("140000"),
    ];
    let decoded = decode(&nmea(&bodies));
    let [Reading::Fix(fix), Reading::Time(time)] = [0, 1].map(|i| &decoded[i].reading) else {
        panic!("{decoded:?}");
    };
    assert_eq!((decoded.len(), fix.epoch.day), (2, None));
    assert_eq!((time.day, time.time_of_day_ns), (None, 43_201 * SECOND));
}

#[test]
fn attitude_at_its_own_rate_stands_alone() {
    let pashr = |time, yaw| format!("PASHR,{time},{yaw},T,0,0,,,,,1,1");
    let bodies = [
        &pashr("120000.00", 1),
        &gga("120000.00"),
        &pashr("120000.04", 2),
        &pashr("120000.08", 3),
        &gga("120000.10"),
    ];
    let yaws = decode(&nmea(&bodies.map(String::as_str))).into_iter().map(|decoded| match decoded
        .reading
    {
        Reading::Fix(fix) => ("fix", fix.attitude.and_then(|attitude| attitude.yaw_deg)),
        Reading::Attitude(attitude) => ("attitude", attitude.yaw_deg),
        other => panic!("{other:?}"),
    });
    let wanted =
        [("attitude", Some(2.0)), ("fix", Some(1.0)), ("attitude", Some(3.0)), ("fix", None)];
    assert_eq!(yaws.collect::<Vec<_>>(), wanted);
}

#[test]
fn after_a_pause_a_sentence_without_a_time_leads_the_next_epoch() {
    let mut driver = Gnss::default();
    for second in 1..6 {
        let burst = nmea(&[&format!("GPHDT,{second},T"), &gga(&format!("12000{second}"))]);
        let fixes =
            fixes_of([flush(&mut driver), push(&mut driver, &burst), flush(&mut driver)].concat());
        assert_eq!(fixes[0].attitude.unwrap().yaw_deg, Some(second.into()));
    }
}
