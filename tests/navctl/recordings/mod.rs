//! Holds `navctl solve` to its figures on the real recordings in `../shared/data`.
//!
//! Each test prints all its figures beside their limits before it fails on any of them.

mod errors;
mod figures;
mod run;
mod table;
mod vehicle_sensors;

use errors::{Drift, Outages, angle_errors, degrees_apart, distance_m};
use figures::{Figures, largest, mean, percent, rms};
use run::{Run, file, navctl};
use table::Table;

const CAR: &str = "--motion=car";
/// The antenna's place in `rtk_drive` and `rtk_walk`.
const RTK_LEVER: &str = "--lever=0,-0.05,0";

#[test]
#[ignore = "needs ../shared"]
fn outages_of_a_drive_and_a_walk_end_near_the_truth() {
    let mut figures = Figures::default();
    let short = || Outages::new((85..520).step_by(45), 15);
    let long = Outages::new((100..500).step_by(90), 30);
    for (name, recording, outages, flags, limit_m) in [
        ("car, 15 s", "rtk_drive", short(), &[CAR][..], 2.75),
        ("car, 30 s", "rtk_drive", long, &[CAR], 6.0),
        ("unconstrained, 15 s", "rtk_drive", short(), &[], 5.5),
        ("walk, 10 s", "rtk_walk", Outages::new([30, 50, 70], 10), &[], 2.5),
    ] {
        let run = Run::whole(recording, &[flags, &[RTK_LEVER, &outages.flag()]].concat());
        figures.at_most(&format!("{name}, m"), outages.rms_at_the_ends_m(recording, &run), limit_m);
        figures.expect_good(name, &run);
    }

    // These fixes come from a fibre-optic INS, and their file gives no sigmas.
    let with_sigmas = |table: Table| {
        let names = if table.has("lat_deg") { &["sd_n", "sd_e", "sd_d"][..] } else { &[] };
        names.iter().fold(table, |table, name| table.with_constant(name, 0.05))
    };
    let (recording, outages) = ("psins_fog_mems", Outages::new([30, 55, 80], 10));
    let run = Run::altered(recording, with_sigmas, &[&outages.flag()]);
    figures.at_most("started in motion, 10 s, m", outages.rms_at_the_ends_m(recording, &run), 0.72);
    figures.finish();
}

#[test]
#[ignore = "needs ../shared"]
fn later_input_does_not_change_a_solution() {
    let cut = Table::read(&file("rtk_drive", "imu.csv"))["t"][0] + 200.0;
    let whole = Run::whole("rtk_drive", &[]).solution();
    let part = Run::altered("rtk_drive", |table| table.during(|t| t < cut), &[]).solution();
    let part = part.during(|t| t > cut - 140.0 && t < cut - 2.0);
    let change_m = largest(part.rows().map(|row| {
        let up_m = whole.at("height_m", part["t"][row]) - part["height_m"][row];
        distance_m(&whole, &part, row).hypot(up_m)
    }));
    let mut figures = Figures::default();
    figures.at_most("change when later input is removed, m", change_m, 1e-3);
    figures.finish();
}

#[test]
#[ignore = "needs ../shared"]
fn cars_with_other_imus_drift_little() {
    let mut figures = Figures::default();
    let minutes = [Outages::new((700..3400).step_by(180), 60)];
    let tactical = Drift::of("kingston_tactical_car", &minutes, &[CAR]);
    figures.at_most("tactical car, 60 s, m", rms(tactical.worst_m), 7.0);
    figures.at_most("tactical car, worst end in sigmas", largest(tactical.end_in_sigmas), 3.0);

    let recording = "comma_highway_car";
    let highway = Drift::of(recording, &[20, 25, 29].map(|it| Outages::new([it], 30)), &[CAR]);
    figures.at_most("highway, 30 s, m", rms(highway.worst_m), 40.0);
    let truth = Table::read(&file(recording, "truth.csv")).span(15.0..59.0);
    let yaw = angle_errors(&Run::whole(recording, &[CAR]).solution(), &truth, "yaw_deg");
    figures.at_most("highway, yaw, deg", rms(yaw.into_iter().map(|(error, _)| error)), 3.0);
    figures.finish();
}

#[test]
#[ignore = "needs ../shared"]
fn a_plane_a_quadcopter_and_a_rover_drift_as_their_sigmas_say() {
    let mut figures = Figures::default();
    for (name, recording, [first_s, last_s, every_s], seconds, limit_m) in [
        ("plane", "thor_plane", [205, 515, 80], 30, 95.0),
        ("quadcopter", "quad_106", [40, 650, 40], 10, 11.0),
        ("rover", "husky_rover", [60, 360, 80], 30, 105.0),
    ] {
        // The second set of outages falls midway between those of the first.
        let sets = [first_s, first_s + every_s / 2]
            .map(|first_s| Outages::new((first_s..last_s).step_by(every_s as usize), seconds));
        let drift = Drift::of(recording, &sets, &[]);
        figures.at_most(&format!("{name}, {seconds} s, m"), rms(drift.worst_m), limit_m);
        let worst_end = largest(drift.end_in_sigmas.iter().copied());
        figures.at_most(&format!("{name}, worst end in sigmas"), worst_end, 3.0);
        let inflation = rms(drift.end_in_sigmas).recip();
        figures.at_most(&format!("{name}, sigma over error"), inflation, 3.0);
    }
    figures.finish();
}

#[test]
#[ignore = "needs ../shared"]
fn sound_imus_without_fixes_keep_their_tilt_and_are_not_accused() {
    let mut figures = Figures::default();
    for recording in [
        "rtk_drive",
        "kingston_tactical_car",
        "comma_highway_car",
        "thor_plane",
        "quad_106",
        "husky_rover",
    ] {
        let run = match Run::without_fixes(recording) {
            Ok(run) => run,
            Err(refusal) => {
                figures.expect(false, format!("{recording}: {}", refusal.trim()));
                continue;
            }
        };
        figures.expect_good(recording, &run);
        let solution = run.solution();
        let levelled = solution.span(2.0..f64::INFINITY);
        let missing = percent(levelled["roll_deg"].iter().map(|it| it.is_nan()));
        figures.at_most(&format!("{recording}, rows without a tilt, %"), missing, 1.0);
        if recording == "thor_plane" {
            let flight = Table::read(&file(recording, "truth.csv")).span(205.0..540.0);
            let outside = ["roll_deg", "pitch_deg"].map(|name| {
                let errors = angle_errors(&solution, &flight, name);
                percent(errors.into_iter().map(|(error, sd)| error > 3.0 * sd))
            });
            figures.at_most("the plane's tilt outside three sigmas, %", largest(outside), 10.0);
        }
    }
    figures.finish();
}

#[test]
#[ignore = "needs ../shared"]
fn parked_gyros_find_north() {
    let mut figures = Figures::default();
    let heading_after = |recording, seconds: f64, flags: &[&str]| {
        let solution = Run::altered(recording, |table| table.span(0.0..seconds), flags).solution();
        ["yaw_deg", "sd_yaw_deg"].map(|name| *solution[name].last().unwrap())
    };
    for motion in ["free", "boat"] {
        for (seconds, limit_deg) in [(120.0, 0.5), (300.0, 0.2)] {
            let [yaw, _] = heading_after("ring_laser_parked", seconds, &["--motion", motion]);
            let name = format!("ring laser, {motion}, after {seconds} s, deg");
            figures.at_most(&name, degrees_apart(yaw, 90.6), limit_deg);
        }
    }
    let [yaw, sd] = heading_after("kingston_tactical_car", 180.0, &[]);
    let error = degrees_apart(yaw, -160.2);
    figures.at_most("tactical IMU, after 180 s, deg", error, 6.0);
    figures.at_most("tactical IMU, after 180 s, in sigmas", error / sd, 3.0);
    figures.finish();
}

/// The RMS angle between the attitude and the optical truth, which must be covered whole.
fn attitude_error_deg(recording: &str) -> f64 {
    let (run, truth) = (Run::without_fixes(recording).unwrap(), file(recording, "truth.csv"));
    let scores = navctl(|it| it.current_dir(&run.folder).args(["compare", "out.csv"]).arg(&truth));
    let error = &scores.unwrap()["errors"]["attitude_deg"];
    let scored = Table::read(&truth)["scored"].iter().filter(|&&it| it > 0.0).count();
    // The truth may outlast the IMU by a row or two.
    assert!(error["count"].as_u64().unwrap() + 2 >= scored as u64, "{recording}: {error}");
    let degrees = error["rms"].as_f64().unwrap();
    println!("     {recording}, deg: {degrees:.3}");
    degrees
}

#[test]
#[ignore = "needs ../shared"]
fn attitude_follows_the_optical_truth() {
    let mut figures = Figures::default();
    let broad = [
        "broad_02_slow_rotation_B",
        "broad_07_fast_rotation_B",
        "broad_16_fast_translation_B",
        "broad_27_phone_vibration_B",
        "broad_30_stationary_magnet_C",
        "broad_33_attached_magnet_2cm",
    ];
    figures.at_most("six BROAD trials, mean deg", mean(broad.map(attitude_error_deg)), 2.35);
    let phones = ["tyrex_texting", "tyrex_texting_disturbed"].map(attitude_error_deg);
    figures.at_most("two phone trials, mean deg", mean(phones), 5.75);
    figures.finish();
}

#[test]
#[ignore = "needs ../shared"]
fn sound_runs_are_called_good_and_a_real_glitch_is_not() {
    let mut figures = Figures::default();
    for recording in [
        "arduplane",
        "comma_highway_car",
        "husky_rover",
        "kingston_tactical_car",
        "psins_fog_mems",
        "px4_quad",
        "quad_106",
        "ring_laser_parked",
        "thor_plane",
    ] {
        figures.expect_good(recording, &Run::whole(recording, &[]));
    }
    let glitch = Run::whole("quad_gnss_glitch", &[]).summary;
    figures.expect(glitch["outcome"] != "good", format!("quad_gnss_glitch: {}", glitch["verdict"]));
    figures.finish();
}
