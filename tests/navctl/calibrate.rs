//! `navctl calibrate`, run as a user runs it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Output;

use nalgebra::{Matrix3, Vector3, matrix};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{self, parsed, run, vector};

const MATRIX: Matrix3<f64> = matrix![0.01, 1.02, 0.0; -0.99, 0.0, 0.005; 0.0, -0.01, 1.0];
const BIAS: Vector3<f64> = Vector3::new(0.02, -0.01, 0.03);

fn rate(t: f64) -> Vector3<f64> {
    Vector3::new((1.1 * t + 0.03 * t * t).sin(), (2.3 * t).cos() * (0.2 * t).sin(), (0.7 * t).sin())
}

/// Two gyro files in a folder. The target's clock is 499.75 s ahead.
fn recordings(rate: impl Fn(f64) -> Vector3<f64>) -> TempDir {
    let folder = TempDir::new().unwrap();
    let write = |name: &str, hertz: u32, first_t: f64, read: &dyn Fn(f64) -> Vector3<f64>| {
        let rows = (0..20 * hertz).map(|i| f64::from(i) / f64::from(hertz)).map(|t| {
            format!("{},{:.6},{:.6},{:.6}\n", first_t + t, read(t).x, read(t).y, read(t).z)
        });
        fs::write(folder.path().join(name), format!("t,gx,gy,gz\n{}", rows.collect::<String>()))
            .unwrap();
    };
    write("reference.csv", 125, 0.0, &rate);
    write("imu.csv", 200, 500.0, &|t| MATRIX * rate(t + 0.25) + BIAS);
    folder
}

fn calibrate(folder: &Path, options: &[&str]) -> Output {
    let files = ["calibrate", "reference", "--reference", "reference.csv", "--target", "imu.csv"];
    run(folder, &[&files, options].concat())
}

fn json(folder: &Path) -> Value {
    parsed(calibrate(folder, &["--json"]))
}

#[test]
fn json_gives_the_matrix_by_rows_and_the_clock() {
    let result = json(recordings(rate).path());
    assert!((support::matrix(&result["gyro"]["matrix"]) - MATRIX).amax() < 1e-5, "{result}");
    assert!((vector(&result["gyro"]["bias"]) - BIAS).amax() < 1e-5);
    assert!(
        support::matrix(&result["gyro"]["matrix_sd"]).min() > 0.0
            && vector(&result["gyro"]["bias_sd"]).min() > 0.0
    );
    assert!((result["time_offset_s"].as_f64().unwrap() + 499.75).abs() < 1e-5);
    assert!(result["skew_ppm"].as_f64().unwrap().abs() < 1.0);
    assert!(result["accel"].is_null() && result["undetermined"] == Value::Array(Vec::new()));
}

#[test]
fn text_opens_with_the_verdict_and_the_file_is_written() {
    let folder = recordings(rate);
    let text = String::from_utf8(calibrate(folder.path(), &["-o", "cal.toml"]).stdout).unwrap();
    assert!(text.starts_with("Calibrated:") && text.contains("mounting rotation"), "{text}");
    let file: Value =
        toml::from_str(&fs::read_to_string(folder.path().join("cal.toml")).unwrap()).unwrap();
    assert_eq!(file["format_version"], 1);
    assert!((support::matrix(&file["gyro"]["matrix"]) - MATRIX).amax() < 1e-5);
}

#[test]
fn neither_a_refusal_nor_a_partial_result_replaces_a_good_file() {
    let good = recordings(rate);
    assert!(calibrate(good.path(), &["-o", "cal.toml"]).status.success());
    let path = good.path().join("cal.toml");
    let before = fs::read(&path).unwrap();
    let (still, one_axis) =
        (recordings(|_| Vector3::zeros()), recordings(|t| Vector3::repeat(rate(t).x)));
    for (folder, cause) in [(&still, "no motion"), (&one_axis, "is kept")] {
        let output = calibrate(folder.path(), &["-o", path.to_str().unwrap()]);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && message.contains(cause), "{message}");
        assert_eq!(fs::read(&path).unwrap(), before);
    }
    assert!(calibrate(one_axis.path(), &["-o", "partial.toml"]).status.success());
    assert_eq!(calibrate(good.path(), &["-o", "imu.csv"]).status.code(), Some(1));
}

#[test]
fn apply_gives_back_the_true_rates_in_the_columns_that_came_in() {
    let folder = recordings(rate);
    assert!(calibrate(folder.path(), &["-o", "cal.toml"]).status.success());
    let apply =
        |output| run(folder.path(), &["calibrate", "apply", "cal.toml", "imu.csv", "-o", output]);
    assert!(apply("out.csv").status.success() && !apply("imu.csv").status.success());
    let mut table = csv::Reader::from_path(folder.path().join("out.csv")).unwrap();
    let rows: Vec<[f64; 4]> = table.deserialize().map(Result::unwrap).collect();
    assert_eq!((table.headers().unwrap().len(), rows.len()), (4, 4000));
    for [t, x, y, z] in rows {
        assert!((Vector3::new(x, y, z) - rate(t - 499.75)).amax() < 5e-5);
    }
}

#[test]
fn the_report_stands_alone_keeps_names_as_text_and_tells_of_a_refusal() {
    for (folder, verdict) in
        [(recordings(rate), "Calibrated:"), (recordings(|_| Vector3::zeros()), "no motion")]
    {
        let name = "<img src=x onerror=alert(1)>.csv";
        fs::rename(folder.path().join("imu.csv"), folder.path().join(name)).unwrap();
        let files = ["calibrate", "reference", "--reference", "reference.csv", "--target", name];
        run(folder.path(), &[&files[..], &["--report", "out.html"]].concat());
        let html = fs::read_to_string(folder.path().join("out.html")).unwrap();
        assert!(html.contains(verdict) && html.contains("&lt;img src=x"));
        assert!(
            ["<img", "<script", "<link", "href=", "url("].iter().all(|load| !html.contains(load))
        );
    }
}

/// The result for a real pair, and the answers that come with it.
fn real_pair(name: &str) -> (Value, Value) {
    let folder: PathBuf = [env!("CARGO_MANIFEST_DIR"), "../shared/data", name].iter().collect();
    let expected = fs::read(folder.join("expected.json")).unwrap();
    (json(&folder), serde_json::from_slice(&expected).unwrap())
}

#[test]
#[ignore = "needs ../shared"]
fn a_real_twist_gives_the_offset_and_flags_the_idle_axis() {
    let (result, expected) = real_pair("twistnsync_pair");
    let published = expected["authors_notebook_offset_s"].as_f64().unwrap();
    assert!((result["time_offset_s"].as_f64().unwrap() - published).abs() < 5e-4);
    assert!(result["undetermined"][0].as_str().unwrap().contains("z axis"));
}

#[test]
#[ignore = "needs ../shared"]
fn a_real_flight_gives_the_offset_through_rotor_vibration() {
    let (result, expected) = real_pair("quadrotor_dot_pair");
    let error = result["time_offset_s"].as_f64().unwrap() - expected["offset_s"].as_f64().unwrap();
    assert!(error.abs() < 1e-4);
    assert!(
        (support::matrix(&result["gyro"]["matrix"]) * support::matrix(&expected["M"])
            - Matrix3::identity())
        .amax()
            < 3e-3
    );
}

#[test]
#[ignore = "needs ../shared"]
fn a_real_board_gives_its_designed_layout_despite_clipping() {
    let (result, expected) = real_pair("mimu4444_pair");
    let designed = matrix![0.0, -1.0, 0.0; -1.0, 0.0, 0.0; 0.0, 0.0, -1.0];
    assert!((support::matrix(&result["gyro"]["matrix"]) - designed).amax() < 0.03);
    assert!((vector(&result["lever_arm_m"]) - vector(&expected["nominal_lever"])).amax() < 2e-3);
    assert!(result["target"]["clipped"].as_u64().unwrap() > 900);
}

#[test]
#[ignore = "needs ../shared"]
fn six_real_poses_and_three_turns_give_imucals_result() {
    let data: PathBuf =
        [env!("CARGO_MANIFEST_DIR"), "../shared/data/imucal_ferraris"].iter().collect();
    let actions = [
        "pitch_deg = 90",
        "pitch_deg = -90",
        "roll_deg = -90",
        "roll_deg = 90",
        "roll_deg = 180",
        "roll_deg = 0",
        "turn_deg = [-360, 0, 0]",
        "turn_deg = [0, -360, 0]",
        "turn_deg = [0, 0, -360]",
    ];
    let mut sections = csv::Reader::from_path(data.join("sections.csv")).unwrap();
    let mut plan = "gravity_m_s2 = 9.81\n".to_owned();
    for (action, section) in actions.iter().zip(sections.deserialize::<(String, f64, f64)>()) {
        let (_, first, end) = section.unwrap();
        plan += &format!("[[step]]\n{action}\n");
        if action.starts_with("turn") {
            plan += &format!("from_s = {}\nto_s = {}\n", first / 102.4, end / 102.4);
        }
    }
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("plan.toml"), plan).unwrap();
    let imu = data.join("imu.csv");
    let args = ["calibrate", "rate-table", imu.to_str().unwrap(), "--plan", "plan.toml", "--json"];
    let result = parsed(run(folder.path(), &args));
    let expected: Value =
        serde_json::from_slice(&fs::read(data.join("expected.json")).unwrap()).unwrap();
    for (triad, suffix) in [("gyro", "g"), ("accel", "a")] {
        let wanted = support::matrix(&expected[format!("K_{suffix}")])
            * support::matrix(&expected[format!("R_{suffix}")]);
        let error = (support::matrix(&result[triad]["matrix"]) - wanted).amax();
        println!("{triad}: {error:.5} from imucal");
        assert!(error < 2e-3, "{result}");
    }
}
