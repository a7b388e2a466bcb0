//! Fifty seeds of each motion, with an outage: the sigmas cover the errors, and are not too wide.

use super::rig::*;
use navd_fusion::Measurement;
use navd_fusion::internal::Diagnostics;
use navd_fusion::internal::navigator::Navigator;
use navd_fusion::internal::output::solution::{Mode, Solution};
use navd_fusion::internal::settings::{Platform, Settings};
use navd_fusion::internal::smoother::backward_pass::BackwardPass;
use navd_sim::journey::{Journey, Route};

const SECONDS: u32 = 100;
const OUTAGE: std::ops::Range<f64> = 70.0..85.0;

/// Two rows a second.
fn travel(route: Route, seed: u64, settings: &Settings) -> Vec<Row> {
    let journey = Journey::new(route, seed);
    let mut navigator = Navigator::new(Settings { lever: journey.gnss.lever, ..settings.clone() });
    let (mut smoother, mut truths) = (BackwardPass::default(), Vec::new());
    for moment in journey.moments(SECONDS) {
        moment
            .fix
            .filter(|fix| !OUTAGE.contains(&fix.time.seconds()))
            .inspect(|fix| _ = navigator.push(&Measurement::Gnss(*fix)));
        smoother.push(&navigator.push(&Measurement::Imu(moment.sample)).unwrap());
        navigator.forward_log().inspect(|forward_log| smoother.follow(forward_log));
        truths.push(moment.truth);
    }
    let solutions: Vec<Solution> = smoother.finish().map(|(_, solution)| solution).collect();
    assert!(solutions.is_sorted_by(|a, b| a.gnss_time < b.gnss_time));
    let row = |(solution, truth): (Solution, _)| Row {
        t: solution.time.seconds(),
        truth,
        solution,
        notes: Vec::new(),
    };
    solutions.into_iter().zip(truths).step_by(50).map(row).collect()
}

fn over_seeds(count: u64, route: Route, platform: Platform, keeps_forward_log: bool) -> Vec<Row> {
    let settings = Settings { platform, keeps_forward_log, ..Settings::default() };
    (0..count).flat_map(|seed| travel(route, seed, &settings)).collect()
}

fn outage_error(rows: &[Row], part: impl Fn(nalgebra::Vector3<f64>) -> f64) -> f64 {
    rms(rows
        .iter()
        .filter(|row| (80.0..84.5).contains(&row.t))
        .map(|row| part(row.position_error())))
}

fn assert_honest_over_fifty_seeds(route: Route, platform: Platform) -> Vec<Row> {
    println!("{platform:?}");
    let rows = over_seeds(50, route, platform, false);
    assert_honest_within(&rows, 2.0);
    assert!(after(&rows, 90.0).all(|row| row.solution.mode == Mode::Navigating));
    rows
}

#[test]
fn free() {
    assert_honest_over_fifty_seeds(Route::ByHand, Platform::Free);
}

#[test]
fn car() {
    let rows = assert_honest_over_fifty_seeds(Route::Road, Platform::Car);
    let free = over_seeds(10, Route::Road, Platform::Free, false);
    let drift = |rows: &[Row]| outage_error(&rows[..free.len()], |error| error.xy().norm());
    assert_below("drift over a free filter's", drift(&rows) / drift(&free), 0.85);
}

#[test]
fn boat() {
    let rows = assert_honest_over_fifty_seeds(Route::Water, Platform::Boat);
    assert_below("height error in the outage, m", outage_error(&rows, |error| error.z), 1.5);
}

#[test]
fn walk() {
    let rows = assert_honest_over_fifty_seeds(Route::TennisCourt, Platform::Walk);
    let free = over_seeds(10, Route::TennisCourt, Platform::Free, false);
    let drift = |rows: &[Row]| outage_error(&rows[..free.len()], |error| error.xy().norm());
    assert_below("drift over a free filter's", drift(&rows) / drift(&free), 0.95);
}

#[test]
fn smoothing_bridges_an_outage_and_knows_the_heading_from_the_start() {
    let [forward, smoothed] =
        [false, true].map(|smooth| over_seeds(10, Route::Road, Platform::Free, smooth));
    let drift = |rows| outage_error(rows, |error| error.xy().norm());
    assert_below("smoothed over forward", drift(&smoothed) / drift(&forward), 0.5);
    assert!(forward.iter().filter(|row| row.t < 4.0).all(|row| !row.solution.heading_known));
    assert!(after(&smoothed, 1.5).all(|row| row.solution.heading_known));
    let attitude = rms(after(&smoothed, 1.5).map(|row| row.attitude_error_deg().norm()));
    assert_below("attitude, deg", attitude, 2.0);
    assert_honest_within(&smoothed, 2.0);
}
