//! Wheel speed, the barometer and the lever arm, on real recordings.

use super::errors::{Drift, Outages};
use super::figures::{Figures, largest, rms};
use super::run::{Run, file};
use super::table::Table;
use super::{CAR, RTK_LEVER};

fn sensor_flag(recording: &str, sensor: &str) -> String {
    format!("--{sensor}={}", file(recording, &format!("{sensor}.csv")).display())
}

#[test]
#[ignore = "needs ../shared"]
fn wheel_speed_holds_a_car_and_a_rover() {
    let mut figures = Figures::default();
    let tactical = [Outages::new((700..3400).step_by(180), 60)];
    let highway = [20, 25, 29].map(|it| Outages::new([it], 30));
    let rover = [60, 100].map(|first| Outages::new((first..360).step_by(80), 30));
    // The rover's fixes wander far beyond their stated sigma, and they are also its truth.
    for (recording, outages, limit_m, limit_sigmas) in [
        ("kingston_tactical_car", &tactical[..], 5.5, 3.0),
        ("comma_highway_car", &highway, 4.0, 3.0),
        ("husky_rover", &rover, 7.0, 4.0),
    ] {
        let drift = Drift::of(recording, outages, &[CAR, &sensor_flag(recording, "wheel")]);
        figures.at_most(&format!("{recording}, m"), rms(drift.worst_m), limit_m);
        let worst_end = largest(drift.end_in_sigmas);
        figures.at_most(&format!("{recording}, worst end in sigmas"), worst_end, limit_sigmas);
    }
    figures.finish();
}

#[test]
#[ignore = "needs ../shared"]
fn a_barometer_outvotes_a_receivers_glitch() {
    let recording = "quad_gnss_glitch";
    let solution = Run::whole(recording, &[&sensor_flag(recording, "baro")]).solution();
    let baro = Table::read(&file(recording, "baro.csv"));
    let apart = |t| solution.next("height_m", t) - baro.at("baro_height_m", t);
    let steps = (10..170).map(|t| (apart(f64::from(t)) - apart(10.0)).abs());
    let mut figures = Figures::default();
    figures.at_most("step from the barometer, m", largest(steps.filter(|it| !it.is_nan())), 25.0);
    figures.finish();
}

#[test]
#[ignore = "needs ../shared"]
fn a_wrong_lever_arm_is_named_and_a_right_one_is_not() {
    let mut figures = Figures::default();
    let [wrong, right] =
        ["--lever=1,0.5,-1", RTK_LEVER].map(|it| Run::whole("rtk_drive", &[CAR, it]).summary);
    let is_named = [&wrong, &right].map(|it| it["notes"].to_string().contains("lever"));
    figures.expect(is_named == [true, false], format!("wrong and right are named: {is_named:?}"));
    let found = |axis: usize| wrong["lever_m"][axis].as_f64().unwrap();
    figures.at_most("from the stated arm, m", found(0).hypot(found(1) + 0.05).hypot(found(2)), 0.5);
    figures.finish();
}
