//! The crate's public face, used as another program would use it. `.ci/run` also builds this file
//! by itself, without the feature `internal`.

use navd_fusion::nalgebra::{Quaternion, UnitQuaternion, Vector3};
use navd_fusion::{
    Geodetic, GnssFix, ImuSample, MagnetometerSample, Measurement, Mode, Monotonic, Navigator,
    Settings, Smoother, Solution,
};

const HEIGHT: f64 = 46.0;

/// A level IMU at 50 Hz in a lift, which rises and falls by 2 m, with a fix each second.
fn lift(seconds: u32, has_fix: impl Fn(f64) -> bool) -> Vec<Measurement> {
    let mut measurements = Vec::new();
    for index in 0..50 * seconds {
        let t = f64::from(index) / 50.0;
        let time = Monotonic::from_seconds(t);
        if index % 50 == 0 && has_fix(t) {
            let position = Geodetic::from_degrees(37.54, 127.08, lift_height(t));
            measurements.push(Measurement::Gnss(GnssFix::new(time, position)));
        }
        let force = Vector3::new(0.0, 0.0, -9.8 - t.cos());
        measurements.push(Measurement::Imu(ImuSample::new(time, Vector3::zeros(), Some(force))));
    }
    measurements
}

fn lift_height(t: f64) -> f64 {
    HEIGHT + 1.0 - t.cos()
}

#[test]
fn the_smoother_gives_a_solution_per_sample_and_bridges_an_outage() {
    let measurements = lift(100, |t| !(40.0..70.0).contains(&t));
    let (mut navigator, mut smoother) =
        (Navigator::new(Settings::default()), Smoother::new(Settings::default()));
    let forward: Vec<Solution> = measurements.iter().filter_map(|it| smoother.push(it)).collect();
    assert_eq!(forward, Vec::from_iter(measurements.iter().filter_map(|it| navigator.push(it))));
    assert_eq!(smoother.status().fault, None);

    let smoothed = Vec::from_iter(smoother.finish());
    assert!(smoothed.iter().map(|it| it.time).eq(forward.iter().map(|it| it.time)));
    let [before, after] = [forward[60 * 50], smoothed[60 * 50]].map(|it| it.position.unwrap());
    assert!(after.sd.unwrap().z < before.sd.unwrap().z / 2.0, "{after:?} against {before:?}");
    assert!((after.value.height - lift_height(60.0)).abs() < 2.0 * after.sd.unwrap().z);
}

#[test]
fn settings_that_cannot_be_right_give_a_fault_and_no_solution() {
    let stretched = UnitQuaternion::new_unchecked(Quaternion::new(2.0, 0.0, 0.0, 0.0));
    let mut wrong = [Settings::default(), Settings::default()];
    (wrong[0].lever.x, wrong[1].antennas_to_body) = (f64::NAN, stretched);
    for (settings, cause) in wrong.into_iter().zip(["lever arm", "unit quaternion"]) {
        let mut navigator = Navigator::new(settings);
        let last = lift(10, |_| true).iter().filter_map(|it| navigator.push(it)).last().unwrap();
        assert_eq!((last.mode, last.position), (Mode::Levelling, None));
        assert!(navigator.status().is_withdrawn);
        assert!(navigator.status().fault.unwrap().contains(cause));
    }
}

#[test]
fn a_magnetometer_that_is_sampled_apart_gives_the_heading() {
    let mut navigator = Navigator::new(Settings::default());
    let mut last = None;
    for (index, sample) in lift(10, |_| false).iter().enumerate() {
        last = navigator.push(sample);
        if index % 5 == 0 {
            // North lies to the left, so the body faces east.
            let field = MagnetometerSample::new(sample.time(), Vector3::new(0.0, -30.0, 40.0));
            assert_eq!(navigator.push(&Measurement::Magnetometer(field)), None);
        }
    }
    let last = last.unwrap();
    assert_eq!((last.mode, last.heading_known), (Mode::Attitude, true));
    assert!((last.body_to_ned.unwrap().value.euler_angles().2.to_degrees() - 90.0).abs() < 1.0);
}

#[test]
fn a_wild_time_or_a_clock_that_starts_again_spoils_no_later_solution() {
    let run = lift(30, |_| true);
    let smooth = |measurements: &[Measurement]| {
        let mut smoother = Smoother::new(Settings::default());
        measurements.iter().for_each(|it| _ = smoother.push(it));
        Vec::from_iter(smoother.finish())
    };
    let alone = smooth(&run);
    let wild = ImuSample::new(Monotonic(i64::MAX), Vector3::zeros(), Some(Vector3::z() * -9.8));
    for before in [vec![Measurement::Imu(wild)], lift(30, |_| false)] {
        let all = smooth(&[before, run.clone()].concat());
        let (after, wanted) = (all[all.len() - 500], alone[1000]);
        assert!(after.gnss_time.seconds_since(wanted.gnss_time).abs() < 0.01, "{after:?}");
        let [sd, wanted_sd] = [after, wanted].map(|it| it.position.unwrap().sd.unwrap());
        assert!((sd - wanted_sd).norm() < 0.05, "{sd} against {wanted_sd}");
    }
}
