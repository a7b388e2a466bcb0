//! A slice of the campaign, and the checks that its judge can fail. The benchmark runs more.

mod judge;

use judge::*;
use navd_sim::campaign::Scenario;

#[test]
fn a_slice_of_the_campaign_meets_the_criteria() {
    let report = Report::of((0..60).map(Scenario::draw));
    // If 95 % of all runs pass, then 19 in 20 such slices have no more failures than this.
    assert!(report.failures() <= 6 && report.is_fair_and_modest(), "\n{report}");
}

#[test]
fn small_sigmas_large_sigmas_and_silence_are_all_caught() {
    let passes = |cell: Cell| {
        let row = |t| Row { t: f64::from(t), mode: "", cells: [cell; 9], notes: Vec::new() };
        let rows: Vec<_> = (0..100).map(row).collect();
        let scores = std::array::from_fn(|quantity| Score::of(&rows, quantity, Some(10.0)));
        let scenario = Scenario::draw(0);
        Report(vec![Verdict { scenario, scores, accusation: None, refusal: None }]).passes()
    };
    assert!(passes(Cell::Published { error: -1.0, sd: 1.0 }));
    assert!(!passes(Cell::Published { error: -1.0, sd: 0.3 }));
    assert!(!passes(Cell::Published { error: -1.0, sd: 2.1 }));
    assert!(!passes(Cell::Withheld));
}

#[test]
fn a_guess_about_the_fixes_accuses_no_imu() {
    assert!(accuses_imu("the IMU contradicts the motion: gx probably has the wrong sign"));
    assert!(accuses_imu("specific force is near 1, not 9.8: probably g, not m/s²"));
    assert!(!accuses_imu("the fixes' vd contradicts their heights: probably up, not down"));
}

#[test]
fn every_row_of_a_dump_fills_the_columns() {
    let csv = dump(0);
    let mut widths = csv.lines().skip(1).map(|it| it.split('"').next().unwrap().split(','));
    assert!(csv.lines().count() > 400 && widths.all(|cells| cells.count() == 21));
}
