//! `navctl simulate rotary`.

use std::fs;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{navctl, printed};

#[test]
fn the_voyages_give_a_table_and_a_report() {
    let folder = TempDir::new().unwrap();
    let simulate = |flags: &str| {
        let command = format!("simulate rotary --runs 3 --hours 6 -o . {flags}");
        printed(navctl(folder.path(), &command))
    };
    let result: Value = serde_json::from_str(&simulate("--json")).unwrap();
    let rows = result["rows"].as_array().unwrap();
    let figure = |row: &Value, member: &str| row[member].as_f64().unwrap();
    let moored = |way: &str| {
        let row = rows.iter().find(|row| row["route"] == "moored" && row["way"] == way).unwrap();
        figure(row, "median_trmse_m")
    };
    assert!(moored("no rotation") > 2.0 * moored("roll-stabilised"));
    assert_eq!(rows.len(), 13);
    for row in rows {
        assert_eq!(row["exact_gyros"] == true, figure(row, "peak_m") < 10.0, "{row}");
        let has_step = figure(row, "encoder_step_deg") > 0.0;
        assert_eq!(has_step, figure(row, "hull_attitude_deg") > 0.02, "{row}");
        // The paper's figures are for 72 hours.
        assert!(row["paper_trmse_m"].is_null());
    }

    let text = simulate("--seed 7");
    assert!(text.contains("Heading stabilisation") && text.contains("0.088°, 50 ms"), "{text}");
    let report = fs::read_to_string(folder.path().join("report.html")).unwrap();
    assert!(report.matches("<svg").count() >= 5 && !report.contains("NaN"));
}
