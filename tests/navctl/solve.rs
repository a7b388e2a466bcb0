//! `navctl solve`, run as a user runs it.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Output;

use tempfile::TempDir;

use crate::support::run;

type Row = HashMap<String, String>;

fn solve(folder: &Path, options: &[&str]) -> Output {
    run(folder, &[&["solve"], options].concat())
}

fn rows(path: &Path) -> Vec<Row> {
    csv::Reader::from_path(path).unwrap().deserialize().map(Result::unwrap).collect()
}

fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap()
}

/// Ten seconds at rest, rolled by 30°, with forces in units of `gravity`.
fn resting(gravity: f64) -> TempDir {
    let folder = TempDir::new().unwrap();
    let (ay, az) = (-0.5 * gravity, -0.75f64.sqrt() * gravity);
    let imu: String =
        (0..1000).map(|i| format!("{},0,0,0,0,{ay},{az}\n", f64::from(i) / 100.0)).collect();
    fs::write(folder.path().join("imu.csv"), format!("t,gx,gy,gz,ax,ay,az\n{imu}")).unwrap();
    folder
}

fn write_fixes(folder: &Path, first_t: u32) {
    let fixes: String = (first_t..first_t + 10).map(|t| format!("{t},-33.5,151.25,40\n")).collect();
    fs::write(folder.join("gnss.csv"), format!("t,lat_deg,lon_deg,height_m\n{fixes}")).unwrap();
}

#[test]
fn what_is_not_known_is_an_empty_cell() {
    let folder = resting(9.8);
    assert!(solve(folder.path(), &["--imu", "imu.csv", "-o", "out.csv"]).status.success());
    let solution = rows(&folder.path().join("out.csv"));
    let last = &solution[999];
    assert!((number(last, "roll_deg") - 30.0).abs() < 0.1);
    assert_eq!([&last["mode"], &last["yaw_deg"], &last["lat_deg"]], ["tilt", "", ""]);
}

#[test]
fn the_lever_comes_from_the_flag_or_else_the_config() {
    let folder = resting(9.8);
    write_fixes(folder.path(), 0);
    fs::write(folder.path().join("rig.toml"), "[navigation]\nlever_m = [0, -1, -1.732]").unwrap();
    let height = |options: &[&str]| {
        let files = ["--imu", "imu.csv", "--gnss", "gnss.csv", "-o", "out.csv"];
        assert!(solve(folder.path(), &[&files, options].concat()).status.success());
        number(&rows(&folder.path().join("out.csv"))[999], "height_m")
    };
    assert!((height(&["--config", "rig.toml"]) - 38.0).abs() < 0.2);
    assert!((height(&["--config", "rig.toml", "--lever", "0,0,0"]) - 40.0).abs() < 0.2);
}

#[test]
fn a_failure_names_its_cause_and_keeps_the_earlier_output() {
    let (in_g, elsewhen) = (resting(1.0), resting(9.8));
    write_fixes(in_g.path(), 0);
    write_fixes(elsewhen.path(), 5000);
    for (folder, cause) in [(in_g, "probably g"), (elsewhen, "do not overlap")] {
        fs::write(folder.path().join("out.csv"), "earlier").unwrap();
        let files = ["--imu", "imu.csv", "--gnss", "gnss.csv", "-o", "out.csv"];
        let output = solve(folder.path(), &files);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && message.contains(cause), "{message}");
        assert_eq!(fs::read_to_string(folder.path().join("out.csv")).unwrap(), "earlier");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn a_real_drive_starts_by_itself_and_follows_the_fixes() {
    let data: PathBuf = [env!("CARGO_MANIFEST_DIR"), "../shared/data/rtk_drive"].iter().collect();
    let folder = TempDir::new().unwrap();
    let out = folder.path().join("out.csv");
    let files = ["--imu", "imu.csv", "--gnss", "gnss.csv", "-o", out.to_str().unwrap()];
    assert!(solve(&data, &files).status.success());

    let place = |row: &Row| ["t", "lat_deg", "lon_deg"].map(|column| number(row, column));
    let started = rows(&out).into_iter().skip_while(|row| row["mode"] != "navigating");
    let track: Vec<_> = started.map(|row| place(&row)).collect();
    let fixes = rows(&data.join("gnss.csv"));
    let misses: Vec<f64> = (fixes.iter().map(place))
        .filter_map(|[t, lat, lon]| {
            let next = track.partition_point(|row| row[0] <= t);
            let (a, b) = (track.get(next.checked_sub(1)?)?, track.get(next)?);
            let at = |i: usize| a[i] + (b[i] - a[i]) * (t - a[0]) / (b[0] - a[0]);
            Some(111_200.0 * (at(1) - lat).hypot((at(2) - lon) * lat.to_radians().cos()))
        })
        .collect();
    let rms = (misses.iter().map(|miss| miss * miss).sum::<f64>() / misses.len() as f64).sqrt();
    println!("{rms:.3} m RMS over {} of {} fixes", misses.len(), fixes.len());
    assert!(rms < 0.1 && misses.len() > fixes.len() * 8 / 10);
}

/// Solves the resting IMU with a table of this header, whose rows are `cell(tenths of a second)`.
fn solve_with(flag: &str, header: &str, cell: impl Fn(u32) -> f64) -> (bool, String) {
    let folder = resting(9.8);
    write_fixes(folder.path(), 0);
    let rows: String = (0..100).map(|i| format!("{},{}\n", f64::from(i) / 10.0, cell(i))).collect();
    fs::write(folder.path().join("aid.csv"), format!("{header}\n{rows}")).unwrap();
    let files = ["--imu", "imu.csv", "--gnss", "gnss.csv", flag, "aid.csv", "-o", "out.csv"];
    let output = solve(folder.path(), &files);
    (output.status.success(), String::from_utf8(output.stderr).unwrap())
}

#[test]
fn a_wheel_or_barometer_in_the_wrong_unit_is_named() {
    for (flag, header, value, cause) in [
        ("--baro", "t,pressure_pa", 1008.0, "line 2: 1008.00 Pa is no pressure of the air"),
        ("--baro", "t,pressure_pa", 1008.0, "--units pressure:hPa"),
        ("--baro", "t,pressure", 100.8, "--units pressure:kPa"),
        ("--baro", "t,baro_height_m", 100_800.0, "no barometric height"),
        ("--baro", "t,speed_m_s", 1.0, "no column `pressure_pa`"),
        ("--wheel", "t,speed_m_s", 12_000.0, "no vehicle's speed"),
    ] {
        let (succeeds, message) = solve_with(flag, header, |_| value);
        assert!(!succeeds && message.contains(cause), "{header}: {message}");
    }
}

#[test]
fn a_barometer_may_state_its_unit_and_may_fail_for_a_moment() {
    for (header, value) in
        [("time,Pressure (hPa)", 1008.0), ("t,pressure_kpa", 100.8), ("t,Baro Alt [ft]", 130.0)]
    {
        assert_eq!(solve_with("--baro", header, |_| value), (true, String::new()), "{header}");
    }
    let glitches = |row| if row % 40 < 3 { 0.0 } else { 100_800.0 };
    let (succeeds, message) = solve_with("--baro", "t,pressure_pa", glitches);
    assert!(succeeds && message.matches("left out").count() == 1, "{message}");
}

#[test]
fn the_force_and_the_heave_follow_every_older_column() {
    let folder = resting(9.8);
    let options = ["--imu", "imu.csv", "--local", "-o", "out.csv"];
    assert!(solve(folder.path(), &options).status.success());
    let text = fs::read_to_string(folder.path().join("out.csv")).unwrap();
    assert!(text.contains(",mode,north_m,east_m,down_m,ax,ay,az,heave_m\n"));
    let last = &rows(&folder.path().join("out.csv"))[999];
    assert!((number(last, "ay") + 4.9).abs() < 0.05 && last["heave_m"].is_empty(), "{last:?}");
}
