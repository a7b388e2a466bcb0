//! `navctl calibrate poses`, `calibrate magnetometer` and `noise`, run as a user runs them.

use std::fs;
use std::path::Path;

use nalgebra::{Matrix3, Vector3};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{json, matrix, navctl, vector};

/// The command's result on a public data set, and what is expected of it.
fn on_data(name: &str, command: &str) -> (Value, Value) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data").join(name);
    let expected = serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap());
    (json(&folder, command), expected.unwrap())
}

#[test]
fn a_bare_magnetometer_file_and_a_noise_run_share_one_calibration() {
    let folder = TempDir::new().unwrap();
    let folder = folder.path();
    let turning = (0..2000).map(|i| f64::from(i) * 0.02).map(|t| {
        let ((z, across), (y, x)) = ((0.31 * t).sin_cos(), (2.3 * t).sin_cos());
        format!("{t},{},{},{}\n", 120.0 + 50.0 * across * x, 50.0 * across * y, 50.0 * z - 30.0)
    });
    fs::write(folder.join("mag.csv"), format!("t,mx,my,mz\n{}", turning.collect::<String>()))
        .unwrap();
    let resting = (0..2000).map(|i| {
        let noise = 1e-3 * (f64::from(i * i)).sin();
        format!("{},{noise},{noise},{noise},{noise},{noise},{}\n", f64::from(i) * 0.02, noise - 9.8)
    });
    fs::write(
        folder.join("rest.csv"),
        format!("t,gx,gy,gz,ax,ay,az\n{}", resting.collect::<String>()),
    )
    .unwrap();

    let result = json(folder, "calibrate magnetometer mag.csv -o cal.toml --report mag.html");
    assert!((vector(&result["mag"]["bias"]) - Vector3::new(120.0, 0.0, -30.0)).amax() < 1e-3);
    assert_eq!(fs::read_to_string(folder.join("mag.html")).unwrap().matches("<svg").count(), 6);
    json(folder, "calibrate apply cal.toml mag.csv -o corrected.csv");
    let corrected = fs::read_to_string(folder.join("corrected.csv")).unwrap();
    assert!(corrected.starts_with("t,mx,my,mz\n"));
    let last = corrected.lines().nth(2000).unwrap().split(',').skip(1);
    assert!(
        (Vector3::from_iterator(last.map(|it| it.parse::<f64>().unwrap())).norm() - 50.0).abs()
            < 0.01
    );
    json(folder, "noise rest.csv -o cal.toml --kalibr imu.yaml");
    let [calibration, kalibr] =
        ["cal.toml", "imu.yaml"].map(|name| fs::read_to_string(folder.join(name)).unwrap());
    assert!(calibration.contains("[mag]") && calibration.contains("[noise.gyro]"));
    assert!(
        kalibr.contains("\ngyroscope_noise_density: 0.000")
            && kalibr.contains("update_rate: 50.00")
    );

    assert!(
        String::from_utf8_lossy(&navctl(folder, "noise mag.csv").stderr).contains("no column `gx`")
    );
    assert_eq!(navctl(folder, "calibrate poses rest.csv -o cal.toml").status.code(), Some(1));
    assert_eq!(navctl(folder, "calibrate poses rest.csv --gravity 1").status.code(), Some(2));
    assert_eq!(fs::read_to_string(folder.join("cal.toml")).unwrap(), calibration);
}

#[test]
#[ignore = "needs ../shared"]
fn an_xsens_agrees_with_the_method_of_imu_tk() {
    let (result, expected) = on_data("imu_tk_xsens", "calibrate poses imu.csv --gravity 9.81744");
    let gyro = &expected["gyro"];
    let wanted =
        (matrix(&gyro["T"]) * Matrix3::from_diagonal(&vector(&gyro["scale"]))).try_inverse();
    assert!(
        (matrix(&result["gyro"]["matrix"]).singular_values() - wanted.unwrap().singular_values())
            .amax()
            < 3e-3
    );
    assert!((vector(&result["accel"]["bias"]) - vector(&expected["accel"]["bias"])).amax() < 0.005);
    assert!(result["poses"]["held_out_rms"].as_f64().unwrap() < 0.002);
}

#[test]
#[ignore = "needs ../shared"]
fn six_faces_agree_with_imucal() {
    let (result, expected) = on_data("imucal_ferraris", "calibrate poses imu.csv --gravity 9.81");
    let scales = matrix(&result["accel"]["matrix"]).diagonal();
    let (misfit, sd) =
        (scales - matrix(&expected["K_a"]).diagonal(), &result["accel"]["matrix_sd"]);
    assert!(misfit.amax() < 2e-3 && misfit.component_div(&matrix(sd).diagonal()).amax() < 3.0);
    assert_ne!(result["warnings"][0], Value::Null);
}

#[test]
#[ignore = "needs ../shared"]
fn a_tumbled_phone_gives_its_hard_iron_on_two_days() {
    for name in ["tyrex_mag_tumble_d2", "tyrex_mag_tumble_d3"] {
        let (result, expected) = on_data(name, "calibrate magnetometer imu.csv --field 47.055");
        assert!((vector(&result["mag"]["bias"]) - vector(&expected["b"])).amax() < 0.5);
        assert_eq!(result["checked_against_gyro"], true);
    }
}
