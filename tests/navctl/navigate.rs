//! What `navctl` offers after a run: withholding, smoothing, comparing, reports and maps.

use std::fs;
use std::ops::Range;
use std::path::Path;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{assert_fails, json, navctl};

const SOLVE: &str = "solve --imu imu.csv --gnss gnss.csv";

fn number(value: &Value, member: &str) -> f64 {
    value.pointer(member).and_then(Value::as_f64).unwrap_or_else(|| panic!("{member}: {value}"))
}

fn simulated(scenario: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    json(folder.path(), &format!("simulate {scenario} --runs 1 -o ."));
    folder
}

/// Rewrites these columns of a file. `change` is given each cell's line, column and value.
fn rewrite(path: &Path, columns: Range<usize>, mut change: impl FnMut(usize, usize, f64) -> f64) {
    let mut text = String::new();
    for (line, row) in fs::read_to_string(path).unwrap().lines().enumerate() {
        let cell = |(column, cell): (usize, &str)| match cell.parse() {
            Ok(value) if columns.contains(&column) => change(line, column, value).to_string(),
            _ => cell.to_owned(),
        };
        text += &(Vec::from_iter(row.split(',').enumerate().map(cell)).join(",") + "\n");
    }
    fs::write(path, text).unwrap();
}

fn scale(path: &Path, columns: Range<usize>, factor: f64) {
    rewrite(path, columns, |_, _, value| value * factor);
}

/// The outcome and the verdict, once the text, the JSON and the report are seen to agree on them.
fn verdict(folder: &Path) -> (String, String) {
    let summary = json(folder, &format!("{SOLVE} -o out.csv"));
    let [outcome, verdict] = ["outcome", "verdict"].map(|it| summary[it].as_str().unwrap());
    let text = navctl(folder, &format!("{SOLVE} -o out.csv --report out.html")).stdout;
    assert_eq!(String::from_utf8(text).unwrap().lines().next(), Some(verdict));
    assert!(fs::read_to_string(folder.join("out.html")).unwrap().contains(verdict));
    (outcome.to_owned(), verdict.to_owned())
}

#[test]
fn a_run_whose_heights_do_not_fit_says_first_that_it_failed() {
    let folder = simulated("drive");
    let (outcome, sentence) = verdict(folder.path());
    assert!(outcome == "good" && sentence.starts_with("The run is good"), "{sentence}");

    let wander = |line: usize| 120.0 * (line as f64 / 8.0).sin();
    rewrite(&folder.path().join("gnss.csv"), 3..4, |line, _, height| height + wander(line));
    let (outcome, sentence) = verdict(folder.path());
    assert!(outcome == "failed" && sentence.starts_with("The run failed"), "{sentence}");
    assert!(sentence.contains("heights"), "{sentence}");
}

#[test]
fn fixes_on_another_clock_are_refused() {
    let folder = simulated("drive");
    rewrite(&folder.path().join("gnss.csv"), 0..1, |_, _, t| t + 18.0);
    assert_fails(folder.path(), &format!("{SOLVE} -o out.csv"), 1, "clock");
}

/// Spoils these columns of a drive's fixes, which come at 5 Hz.
#[track_caller]
fn assert_doubtful(columns: Range<usize>, change: impl FnMut(usize, usize, f64) -> f64) {
    let folder = simulated("drive");
    rewrite(&folder.path().join("gnss.csv"), columns, change);
    let (outcome, sentence) = verdict(folder.path());
    assert!(outcome == "doubtful" && sentence.starts_with("The run is doubtful"), "{sentence}");
}

#[test]
fn a_receiver_that_freezes_for_30_s_makes_a_run_doubtful() {
    let mut held = [0.0; 4];
    assert_doubtful(1..4, |line, column, value| {
        if !(300..450).contains(&line) {
            held[column] = value;
        }
        held[column]
    });
}

#[test]
fn a_position_that_jumps_30_m_for_15_s_makes_a_run_doubtful() {
    let jump_deg = |line| if (300..375).contains(&line) { 30.0 / 111e3 } else { 0.0 };
    assert_doubtful(1..2, |line, _, latitude| latitude + jump_deg(line));
}

#[test]
fn a_velocity_that_is_wild_for_6_s_makes_a_run_doubtful() {
    let error = |line| if (300..330).contains(&line) { 7.0 } else { 0.0 };
    assert_doubtful(4..7, |line, _, velocity| velocity + error(line));
}

#[test]
fn withheld_fixes_show_the_drift_and_smoothing_takes_most_of_it_away() {
    let folder = simulated("drive");
    let folder = folder.path();
    let [forward, smoothed] = ["", " --smooth"].map(|flag| {
        let summary =
            json(folder, &format!("{SOLVE} --withhold 60:40 --withhold 118:60 -o out.csv{flag}"));
        assert!(summary["outages"]["spans"][1]["end_m"].is_null());
        assert!(number(&summary, "/aids/gnss_position/fused") < 400.0);
        let errors = json(folder, "compare out.csv truth.csv");
        let worst = number(&errors, "/errors/horizontal_m/max");
        assert!(
            (number(&summary, "/outages/spans/0/worst_m") - worst).abs() < 4.0,
            "{summary} {errors}"
        );
        worst
    });
    assert!(smoothed < forward / 2.0, "{smoothed} {forward}");
}

#[test]
fn a_truth_is_scored_on_whatever_it_has() {
    let folder = TempDir::new().unwrap();
    let write = |name, text| fs::write(folder.path().join(name), text).unwrap();
    write(
        "out.csv",
        "t,lat_deg,lon_deg,vn,ve,vd,roll_deg,pitch_deg,yaw_deg\n0,1,1,3,0,9,5,5,179\n",
    );
    write("truth.csv", "t,lat_deg,lon_deg,vn,ve,yaw_deg\n0,0,0,1,0,-179\n");
    let errors = &json(folder.path(), "compare out.csv truth.csv")["errors"];
    assert!(errors.as_object().unwrap().keys().eq(["ve", "vn", "yaw_deg"]), "{errors}");
    assert!(
        (number(errors, "/vn/rms") - 2.0).abs() + (number(errors, "/yaw_deg/rms") - 2.0).abs()
            < 1e-9
    );
}

#[test]
fn reports_and_maps_keep_names_as_text() {
    let folder = simulated("drive");
    let (folder, name) = (folder.path(), "<b>&.csv");
    json(folder, &format!("{SOLVE} --motion car -o {name} --report solve.html"));
    json(folder, &format!("compare {name} truth.csv --report compare.html"));
    let points = json(folder, &format!("track {name} -o map.gpx"))["points"].as_u64().unwrap();
    json(folder, &format!("track {name} -o map.KML"));
    json(folder, &format!("{SOLVE} -o direct.gpx"));
    let read = |name| fs::read_to_string(folder.join(name)).unwrap();
    for text in ["compare.html", "map.gpx", "map.KML"].map(read) {
        assert!(text.contains("&lt;b&gt;&amp;") && !text.contains("<b>&"));
    }
    assert!(
        ["no_slip", "Gyro x", "Error, north", "mounting"]
            .iter()
            .all(|it| read("solve.html").contains(it))
    );
    assert!(
        (560..=620).contains(&points) && read("map.gpx").matches("<trkpt").count() as u64 == points
    );
    assert!(
        read("direct.gpx").ends_with("</trkseg></trk></gpx>\n")
            && !read("map.gpx").contains("<time>")
    );
    assert_fails(folder, "track imu.csv -o map.gpx", 1, "no position, velocity or attitude");
    assert_fails(folder, "track truth.csv -o map.txt", 2, ".gpx or .kml");
}

#[test]
fn kwons_method_gives_local_metres_and_no_sigmas() {
    let folder = simulated("tennis-court");
    let folder = folder.path();
    json(folder, &format!("{SOLVE} --method kwon -o out.csv"));
    let errors = json(folder, "compare out.csv truth.csv");
    assert!(number(&errors, "/errors/horizontal_m/rms") < 6.0);
    assert!(errors["errors"]["north_m"]["within_3_sd"].is_null());
    let text = fs::read_to_string(folder.join("out.csv")).unwrap();
    assert!(text.lines().next().unwrap().ends_with("mode,north_m,east_m,down_m,ax,ay,az,heave_m"));
    let east: Vec<f64> =
        text.lines().filter_map(|row| row.rsplit(',').nth(5)?.parse().ok()).collect();
    assert!(
        east[0] == 0.0
            && (5.0..35.0).contains(&east.iter().fold(0.0, |most, it| it.abs().max(most)))
    );
    assert_fails(
        folder,
        &format!("{SOLVE} --method kwon --smooth -o out.csv"),
        1,
        "no backward pass",
    );
}

#[test]
fn misread_input_gives_its_cause_and_no_track() {
    let cases = [
        ("imu.csv", 1..4, 57.3, "deg/s"),
        ("imu.csv", 1..7, 0.01, "increments"),
        ("imu.csv", 4..5, -1.0, "wrong sign"),
        ("gnss.csv", 4..6, 3.6, "not in m/s"),
    ];
    for (file, columns, factor, cause) in cases {
        let folder = simulated("drive");
        scale(&folder.path().join(file), columns, factor);
        assert_fails(folder.path(), &format!("{SOLVE} -o out.csv"), 1, cause);
        assert!(!folder.path().join("out.csv").exists());
    }
    let folder = simulated("drive");
    scale(&folder.path().join("gnss.csv"), 7..13, 0.0);
    assert!(
        json(folder.path(), &format!("{SOLVE} -o out.csv"))["notes"]
            .to_string()
            .contains("sigma of zero")
    );
    scale(&folder.path().join("imu.csv"), 0..1, 1000.0);
    assert_fails(folder.path(), "solve --imu imu.csv -o out.csv", 1, "not in seconds");
    assert_fails(folder.path(), &format!("{SOLVE} --withhold 15 -o out.csv"), 2, "such as 120:15");
}

#[test]
#[ignore = "needs ../shared"]
fn a_real_car_coasts_through_outages_within_its_sigmas() {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data/rtk_drive");
    let spans = "100:30,190:30,280:30,370:30,460:30";
    let command = format!("{SOLVE} --lever=0,-0.05,0 --motion car --withhold {spans} -o /dev/null");
    let [forward, smoothed] = [command.clone(), command + " --smooth"].map(|it| json(&data, &it));
    let worst = |summary: &Value| {
        (0..5)
            .map(|span| number(summary, &format!("/outages/spans/{span}/worst_m")))
            .fold(0.0, f64::max)
    };
    assert!(
        number(&forward, "/outages/rms_end_m") < 3.0
            && number(&forward, "/outages/within_3_sd") > 0.97
    );
    assert!(worst(&smoothed) < worst(&forward) / 2.0);
}
