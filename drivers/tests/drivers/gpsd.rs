//! The `gpsd` driver on gpsd's reports.

use std::collections::BTreeSet;
use std::fs;

use navd_drivers::{Decoder, Fix, Quality, Reading};
use serde_json::Value;

fn fixes(options: &str, text: &str) -> Vec<Fix> {
    let (mut decoder, mut out) = (Decoder::new("gpsd", options.parse().unwrap()).unwrap(), vec![]);
    decoder.push(text.as_bytes(), &mut out);
    decoder.flush(&mut out);
    let fix = |reading| if let Reading::Fix(fix) = reading { fix } else { panic!("{reading:?}") };
    out.into_iter().map(|it| fix(it.reading)).collect()
}

fn tpv(device: &str, second: u32, members: &str) -> String {
    let place = r#""mode":3,"lat":48.5,"lon":-11.25"#;
    format!(
        "{{\"class\":\"TPV\",\"device\":\"{device}\",\"time\":\"2026-03-04T09:00:{second:02}.200Z\",{place}{members}}}\r\n"
    )
}

#[test]
fn an_epoch_that_comes_in_parts_is_one_fix() {
    let whole = r#","altHAE":547.0,"speed":2.0,"track":90.0,"status":3"#;
    let text = [
        tpv("a", 1, r#","alt":500.0,"geoidSep":47.0"#),
        "{\"class\":\"ATT\",\"heading\":12.5}\n{\"class\":\"TPV\",\"mode\":\n".into(),
        tpv("a", 1, whole),
        tpv("a", 1, whole),
        tpv("b", 2, whole),
        "{\"class\":\"GST\",\"lat\":0.1,\"lon\":0.2,\"alt\":0.3}\n".into(),
        tpv("a", 2, r#","alt":500.0,"geoidSep":47.0"#),
    ];
    let [first, second] = &fixes("", &text.concat())[..] else { panic!("not two fixes") };
    assert_eq!((first.epoch.day, first.epoch.time_of_day_ns), (Some(20_516), 32_401_200_000_000));
    assert_eq!((first.quality, first.attitude.unwrap().yaw_deg), (Quality::RtkFixed, Some(12.5)));
    assert!(first.velocity_ne.unwrap()[1] == 2.0 && first.position_sd[0] < 0.1);
    assert_eq!(
        (second.height_m, second.position_sd, second.attitude),
        (Some(547.0), [0.1, 0.2, 0.3], None)
    );
    assert_eq!(fixes("device = 'b'", &text.concat()).len(), 1);
}

#[test]
#[ignore = "needs ../shared"]
fn every_dated_position_that_gpsd_reports_for_real_receivers_is_found() {
    let folder = crate::support::capture("gnss-gpsd");
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut total = 0;
    for path in paths.filter(|path| path.extension().is_some_and(|it| it == "chk")) {
        let text = String::from_utf8_lossy(&fs::read(&path).unwrap()).into_owned();
        let reports = text.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
        let placed = reports.filter(|it| {
            it["class"] == "TPV" && it["mode"].as_u64() > Some(1) && it["lat"].is_f64()
        });
        let wanted: BTreeSet<_> =
            placed.filter_map(|it| it["time"].as_str().map(str::to_owned)).collect();
        let found: BTreeSet<_> =
            fixes("", &text).iter().map(|it| (it.epoch.day, it.epoch.time_of_day_ns)).collect();
        assert_eq!(found.len(), wanted.len(), "{}", path.display());
        total += found.len();
    }
    println!("{total} epochs");
    assert!(total > 600);
}
