//! `navctl align` and `navctl simulate transfer`, run as a user runs them.

use std::fs;
use std::path::Path;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{assert_fails, json, navctl};

const FILES: &str = "align --master master.csv --slave slave.csv";

fn numbers(list: &Value) -> Vec<f64> {
    serde_json::from_value(list.clone()).unwrap()
}

fn assert_near(found: &Value, wanted: &[f64], limit: f64) {
    let near = numbers(found).iter().zip(wanted).all(|(a, b)| (a - b).abs() < limit);
    assert!(near, "{found} is not {wanted:?}");
}

#[test]
fn the_simulated_flight_aligns_calibrates_and_coasts() {
    let temporary = TempDir::new().unwrap();
    let folder = temporary.path();
    let read = |name: &str| fs::read_to_string(folder.join(name)).unwrap();
    let rows = json(folder, "simulate transfer --seed 7 --runs 1 -o .")["rows"].take();
    assert!(rows.as_array().unwrap().len() == 5 && read("report.html").contains("<svg"));
    let truth: Value = serde_json::from_str(&read("truth.json")).unwrap();

    let outputs = "-o cal.toml --report out.html --solution out.csv";
    let found = json(folder, &format!("{FILES} --lever 2,0.5,0 --drop-master 360 {outputs}"));
    assert_near(&found["mounting_deg"], &numbers(&truth["mounting_deg"]), 0.25);
    assert_near(&found["lever_arm_m"], &numbers(&truth["lever_arm_m"]), 0.05);
    assert!((found["delay_s"].as_f64().unwrap() - 0.01).abs() < 0.002);
    let drift = &found["drift"][3];
    let [after, metres, sd] =
        ["after_s", "position_m", "position_sd_m"].map(|key| drift[key].as_f64().unwrap());
    assert!(after.round() == 60.0 && metres < 10.0 && metres < 3.0 * sd, "{drift}");
    assert!(
        read("out.csv").lines().last().unwrap().contains(",coasting,")
            && read("out.html").contains("<svg")
    );
    // The flight leaves some of the accelerometer's errors open.
    assert!(read("cal.toml").contains("undetermined"));

    // Calibrated, the slave lies in the master's axes.
    json(folder, "calibrate apply cal.toml slave.csv -o corrected.csv");
    let again = json(folder, "align --master master.csv --slave corrected.csv --lever 3,1.5,1");
    assert_near(&again["mounting_deg"], &[0.0; 3], 0.1);

    let published =
        json(folder, &format!("{FILES} --method yang --tuning large-r --lever 3,1.5,1"));
    assert_near(&published["mounting_deg"], &numbers(&truth["mounting_deg"]), 0.25);
    assert!(published["match"] == "velocity" && published["delay_sd_s"].is_null());
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let temporary = TempDir::new().unwrap();
    let folder = temporary.path();
    let write = |name: &str, header: &str, first_t: u32, cells: &str| {
        let row = |step| format!("{},{cells}\n", f64::from(first_t) + f64::from(step) / 50.0);
        let rows: String = (0..500).map(row).collect();
        fs::write(folder.join(name), format!("t,{header}\n{rows}")).unwrap();
    };
    let whole = "lat_deg,lon_deg,height_m,vn,ve,vd,roll_deg,pitch_deg,yaw_deg";
    write("master.csv", whole, 0, "45,7,100,0,0,0,0,0,30");
    write("slave.csv", "gx,gy,gz,ax,ay,az", 0, "0,0,0,0,0,-9.8");
    assert_fails(folder, FILES, 1, "too little motion: speed up");
    assert_fails(folder, &format!("{FILES} --method yang --match velocity-attitude"), 1, "alone");
    assert_fails(folder, &format!("{FILES} --tuning small-r"), 1, "only the method `yang`");
    assert_fails(folder, &format!("{FILES} --method yang --drop-master 60"), 1, "last 10 s");
    assert_fails(folder, &format!("{FILES} --solution slave.csv"), 1, "is an input");
    assert_fails(folder, &format!("{FILES} --install"), 2, "--install");
    assert_fails(folder, "align --master master.csv", 2, "--slave");
    write("slave.csv", "gx,gy,gz,ax,ay,az", 0, "0,0,0,0,0,-1");
    assert_fails(folder, FILES, 1, "check units");
    write("master.csv", "lat_deg,lon_deg,height_m", 0, "45,7,100");
    assert_fails(folder, FILES, 1, "vn,ve,vd");
    write("master.csv", whole, 1000, "45,7,100,0,0,0,0,0,30");
    assert_fails(folder, FILES, 1, "one scale");
    write("slave.csv", "gx,gy,gz", 0, "0,0,0");
    assert_fails(folder, FILES, 1, "accelerometers");

    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    assert_fails(root, "align tests/fixtures/session-v1.mcap", 1, "two IMUs");
    assert!(navctl(root, "config check config/transfer.toml").status.success());
}

#[test]
#[ignore = "reads ../shared"]
fn a_real_mems_unit_aligns_to_a_real_fibre_optic_ins_as_psins_finds() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data/psins_fog_mems");
    let found = json(&folder, "align --master truth.csv --slave imu.csv");
    assert_near(&found["mounting_deg"], &[3.19, -2.89, 18.39].map(|it| it / 60.0), 5.0 / 60.0);
    let from_deg_h = |it: f64| it.to_radians() / 3600.0;
    assert_near(&found["gyro_bias"], &[159.4, -214.7, -75.6].map(from_deg_h), from_deg_h(15.0));
}
