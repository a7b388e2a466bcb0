//! `navctl simulate gyro-free` and `navctl solve --array`, run as a user runs them.

use std::fs;

use tempfile::TempDir;

use crate::support::{json, navctl, printed};

const SOLVE: &str = "solve --array array.csv --gnss gnss.csv --config array.toml -o out.csv";

#[test]
fn the_papers_experiment_is_rerun_and_its_files_solve() {
    let folder = TempDir::new().unwrap();
    let folder = folder.path();
    let result = json(folder, "simulate gyro-free --runs 1 --seed 7 -o .");
    let rows = result["rows"].as_array().unwrap();
    assert_eq!(rows.len(), 24);
    for row in rows.iter().filter(|row| row["method"] == "navd") {
        let yaw = row["attitude_deg"][2].as_f64();
        assert_eq!(yaw.is_some_and(|it| it < 0.6), row["attitude_aided"], "{row}");
        assert!(row["position_m"][0].as_f64().unwrap() < 1.5, "{row}");
        assert!(row["within_3_sd"].as_f64().unwrap() > 0.97, "{row}");
    }
    assert!(fs::read_to_string(folder.join("report.html")).unwrap().contains("Table 4"));

    let summary = json(folder, &format!("{SOLVE} --withhold 100:10 --local --report out.html"));
    let drift = summary["outages"]["rms_end_m"].as_f64().unwrap();
    assert!(drift < 25.0 && summary["fixes"]["fused"] == 1900, "{summary}");
    assert!(fs::read_to_string(folder.join("out.html")).unwrap().contains("Yaw"));
    let last_height = || {
        let text = fs::read_to_string(folder.join("out.csv")).unwrap();
        text.lines().last().unwrap().split(',').nth(3).unwrap().parse::<f64>().unwrap()
    };
    let height = last_height();
    printed(navctl(folder, &format!("{SOLVE} --lever=0,0,-2")));
    assert!((height - last_height() - 2.0).abs() < 0.2);
}

#[test]
fn input_that_cannot_work_is_refused_with_its_cause() {
    let cube = "[array]\ncube_half_side_m = 0.1\n";
    let rows = |times: std::ops::Range<u32>, cells: &str| -> String {
        times.map(|it| format!("{},{cells}\n", f64::from(it) / 100.0)).collect()
    };
    let six = |rows: String| format!("t,a1,a2,a3,a4,a5,a6\n{rows}");
    let resting = six(rows(0..300, "0,-6.93,-6.93,-6.93,-6.93,0"));
    let cases = [
        (cube.to_owned(), resting.clone(), " --smooth", "--smooth"),
        (cube.to_owned(), resting.clone(), " --motion car", "--motion"),
        (format!("{cube}[navigation]\nmotion = 'car'"), resting.clone(), "", "do not apply"),
        (String::new(), resting, "", "no [array] section"),
        (cube.to_owned(), "t,a1,a2\n0,1,1\n".into(), "", "a1 to a2, but [array] describes 6"),
        (cube.to_owned(), "t,gx\n0,1\n".into(), "", "no column `a1`"),
        (cube.to_owned(), six(String::new()), "", "no samples"),
        (cube.to_owned(), six(rows(9000..9100, "0,0,0,0,0,0")), "", "do not overlap"),
        (cube.to_owned(), six(rows(0..300, "0,-0.7,-0.7,-0.7,-0.7,0")), "", "m/s²"),
    ];
    for (config, array, flags, wanted) in cases {
        let folder = TempDir::new().unwrap();
        let gnss = "t,lat_deg,lon_deg,height_m\n0,50,8,100\n1,50,8,100\n";
        for (name, text) in [("array.toml", &config[..]), ("array.csv", &array), ("gnss.csv", gnss)]
        {
            fs::write(folder.path().join(name), text).unwrap();
        }
        let output = navctl(folder.path(), &format!("{SOLVE}{flags}"));
        assert!(!output.status.success());
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(error.contains(wanted), "{error}");
        assert!(!folder.path().join("out.csv").exists());
    }
}
