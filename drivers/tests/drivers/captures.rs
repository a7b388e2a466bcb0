//! The `gnss` driver on logs of real receivers, which are not part of this repository.

use std::collections::HashSet;
use std::fs;
use std::path::Path;

use navd_drivers::{Decoder, Fix, Reading};
use serde_json::Value;

use crate::support::capture;

fn decode(path: &Path) -> (Vec<Reading>, Decoder) {
    let (mut decoder, mut out) = (Decoder::new("gnss", toml::Table::new()).unwrap(), Vec::new());
    decoder.push(&fs::read(path).unwrap(), &mut out);
    decoder.flush(&mut out);
    (out.into_iter().map(|decoded| decoded.reading).collect(), decoder)
}

fn fixes(path: &Path) -> Vec<Fix> {
    let fix = |reading| if let Reading::Fix(fix) = reading { Some(fix) } else { None };
    decode(path).0.into_iter().filter_map(fix).collect()
}

#[test]
#[ignore = "needs ../shared"]
fn finds_the_positions_that_gpsd_finds_once_each() {
    let entries = fs::read_dir(capture("gnss-gpsd")).unwrap().map(|entry| entry.unwrap().path());
    let logs: Vec<_> =
        entries.filter(|path| path.extension().is_some_and(|e| e == "log")).collect();
    let (mut wanted, mut matched) = (0, 0);
    for log in &logs {
        let fixes = fixes(log);
        let times: HashSet<_> =
            fixes.iter().map(|fix| fix.epoch.time_of_day_ns / 5_000_000).collect();
        assert_eq!(times.len(), fixes.len(), "{log:?}");
        let expected = fs::read(log.with_extension("log.chk")).unwrap();
        let expected = String::from_utf8_lossy(&expected);
        for line in expected.lines().filter(|line| line.starts_with(r#"{"class":"TPV""#)) {
            let report: Value = serde_json::from_str(line).unwrap();
            let [Some(2.0..), Some(lat), Some(lon)] =
                ["mode", "lat", "lon"].map(|key| report[key].as_f64())
            else {
                continue;
            };
            let near = |fix: &Fix| (fix.lat_deg - lat).abs().max((fix.lon_deg - lon).abs()) <= 1e-6;
            wanted += 1;
            matched += usize::from(fixes.iter().any(near));
        }
    }
    println!("{matched} of {wanted} positions in {} logs", logs.len());
    assert!(wanted > 500 && matched * 100 >= wanted * 99);
}

#[test]
#[ignore = "needs ../shared"]
fn mixed_and_binary_streams_lose_no_frame() {
    for (name, frames, epochs) in
        [("ublox-zed-f9r", 871 + 277, 30), ("ublox-neo-m8n", 52, 24), ("ublox-neo-m8p", 484, 59)]
    {
        let log = capture(&format!("gnss-gpsd/{name}.log"));
        let fixes = fixes(&log);
        assert_eq!((decode(&log).1.counts().frames, fixes.len()), (frames, epochs), "{name}");
        assert!(fixes.iter().all(|fix| fix.velocity_down.is_some() && fix.attitude.is_none()));
    }
    let (_, decoder) = decode(&capture("gnss-ubx-relposned/pygpsdata-NAV-ZED-X20P.log"));
    assert_eq!(decoder.counts().frames, 60);
}

#[test]
#[ignore = "needs ../shared"]
fn headings_join_their_fixes() {
    for name in ["saab-r4", "skytraq-PX1172RH_DS"] {
        let fixes = fixes(&capture(&format!("gnss-gpsd/{name}.log")));
        assert!(!fixes.is_empty() && fixes.iter().all(|fix| fix.attitude.is_some()), "{name}");
    }
    let (readings, _) = decode(&capture("gnss-attitude/trimble_nmea.log"));
    let yaw = |reading: &Reading| if let Reading::Attitude(a) = reading { a.yaw_deg } else { None };
    assert_eq!(readings.iter().filter_map(yaw).collect::<Vec<_>>(), [52.1531, 52.18, 179.885]);
}
