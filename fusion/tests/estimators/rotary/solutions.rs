//! The hull's solution against the truth.

use nalgebra::Vector3;
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::rig::Rig;
use navd_fusion::internal::Diagnostics;
use navd_fusion::internal::measurement::{GimbalSample, Gimbals, ImuSample};
use navd_fusion::internal::mechanization::noise::Grade;
use navd_fusion::internal::modes::rotary::Navigator;
use navd_fusion::internal::modes::rotary::status::State;
use navd_fusion::internal::output::solution::{Mode, Solution};
use navd_fusion::internal::time::Monotonic;
use navd_sim::ship::Moored;

const BERTH: &str = "start_lat_deg = 36.0\nstart_lon_deg = 130.0\n";

/// How many of the published errors lie within three sigmas.
#[derive(Default)]
struct Coverage {
    within: Vector3<f64>,
    count: f64,
}

impl Coverage {
    fn add(&mut self, rig: &Rig, solution: &Solution) {
        let (Some(position), Some(velocity), Some(_)) =
            (solution.position, solution.velocity_ned, solution.body_to_ned)
        else {
            return;
        };
        let truth = rig.truth();
        let share = |(error, sd): (Vector3<f64>, Vector3<f64>)| {
            error.zip_map(&sd, |error, sd| f64::from(error.abs() <= 3.0 * sd)).min()
        };
        self.within += Vector3::new(
            share((position.value.ned_from(&truth.position), position.sd.unwrap())),
            share((velocity.value - truth.velocity_ned, velocity.sd.unwrap())),
            share(rig.attitude_error(solution)),
        );
        self.count += 1.0;
    }

    #[track_caller]
    fn assert_honest(&self) {
        let shares = self.within / self.count;
        println!("coverage {shares:?}");
        assert!(shares.min() > 0.95, "position, velocity, attitude: {shares:?}");
    }
}

#[test]
fn it_starts_by_itself_and_gives_the_hulls_attitude_and_rate() {
    for grade in [Grade::FibreOptic, Grade::Mems] {
        let (mut coverage, mut squares, mut count) = (Coverage::default(), [0.0; 3], 0.0);
        for seed in 0..6 {
            let mut rig = Rig::new(seed, grade, |_| "motors = true\nrest_s = 5".into());
            rig.has_heading = true;
            let solution = rig.watch(6.0, |rig, solution| coverage.add(rig, solution));
            assert_eq!(solution.mode, Mode::Navigating);
            assert_eq!(rig.navigator.status().state, State::Turning);
            let mut gnss_time = solution.gnss_time;
            rig.watch(114.0, |rig, solution| {
                assert!(std::mem::replace(&mut gnss_time, solution.gnss_time) < gnss_time);
                coverage.add(rig, solution);
                if rig.t > 60.0 {
                    let error = rig.attitude_error(solution).0;
                    squares[0] += error.xy().norm_squared();
                    squares[1] += error.z.powi(2);
                    squares[2] += (solution.rate - rig.truth().rate).norm_squared();
                    count += 1.0;
                }
            });
            assert_eq!(rig.navigator.notes(), Vec::<String>::new());
            assert!(rig.navigator.fix_counts().fused > 590);
        }
        let [tilt, yaw, rate] = squares.map(|sum: f64| (sum / count).sqrt().to_degrees());
        println!("{grade:?}: tilt {tilt:.3}°, yaw {yaw:.3}°, rate {rate:.2} deg/s");
        assert!(tilt < 0.3 && yaw < 1.0 && rate < 1.0, "{tilt} {yaw} {rate}");
        coverage.assert_honest();
    }
}

#[test]
fn a_fibre_optic_imu_finds_north_at_its_berth_and_claims_none_before() {
    for has_fixes in [true, false] {
        let mut coverage = Coverage::default();
        for seed in 0..4 {
            let keys = format!(
                "motors = true\nrest_s = 20\nstabilisation = 'none'\nmoored_s = 999\n{BERTH}"
            );
            let mut rig = Rig::new(seed, Grade::FibreOptic, |_| keys.clone());
            rig.has_fixes = has_fixes;
            assert_eq!(rig.run(1.2).mode, Mode::Aligning);
            let mut found = None;
            let last = rig.watch(if has_fixes { 120.0 } else { 900.0 }, |rig, solution| {
                coverage.add(rig, solution);
                found = found.or(solution.heading_known.then_some(rig.t));
            });
            let (error, sd) = rig.attitude_error(&last);
            println!("fixes {has_fixes}: found {found:?}, {:.3} ±{:.3}", error.z, sd.z);
            assert!(last.heading_known && error.z.abs() < 0.1, "{} {}", error.z, sd.z);
        }
        coverage.assert_honest();
    }
}

#[test]
fn a_mems_imu_claims_no_heading_that_it_does_not_have() {
    let mut coverage = Coverage::default();
    for seed in 0..6 {
        let keys = format!("motors = true\nrest_s = 10\n{BERTH}");
        let mut rig = Rig::new(seed, Grade::Mems, |_| keys.clone());
        rig.has_fixes = seed % 2 == 0;
        let last = rig.watch(200.0, |rig, solution| coverage.add(rig, solution));
        assert!(rig.attitude_error(&last).0.xy().norm() < 0.01);
    }
    coverage.assert_honest();
}

#[test]
fn without_gnss_it_leaves_its_berth_coasting_and_holds_the_height() {
    let mut coverage = Coverage::default();
    for seed in 0..6 {
        let mut rig = Rig::turning(seed, &format!("rest_s = 5\nmoored_s = 200\n{BERTH}"));
        rig.has_fixes = false;
        assert_eq!(rig.run(5.0).mode, Mode::Navigating);
        let moored = rig.watch(190.0, |rig, solution| coverage.add(rig, solution));
        let last = rig.watch(200.0, |rig, solution| coverage.add(rig, solution));
        let [moored, position] = [moored, last].map(|solution| solution.position.unwrap());
        assert_eq!(last.mode, Mode::Coasting);
        assert!(position.sd.unwrap().x > 2.0 * moored.sd.unwrap().x);
        assert!(position.value.height.abs() < 3.0, "{}", position.value.height);
        rig.has_fixes = true;
        let position = rig.run(10.0).position.unwrap().value;
        assert!(position.ned_from(&rig.truth().position).xy().norm() < 1.5);
    }
    coverage.assert_honest();
}

#[test]
fn with_no_position_it_gives_the_tilt_and_still_turns() {
    let mut rig = Rig::new(1, Grade::Mems, |_| "motors = true\nrest_s = 5".into());
    rig.has_fixes = false;
    let last = rig.run(80.0);
    assert!(last.mode == Mode::Tilt && last.position.is_none());
    assert!(rig.attitude_error(&last).0.xy().norm() < 0.03);
    assert_eq!(rig.navigator.status().move_number, 6);
}

#[test]
fn without_angles_the_attitude_fades_and_is_withheld_while_the_position_goes_on() {
    let mut rig = Rig::turning(2, "rest_s = 5");
    let before = rig.run(50.0).body_to_ned.unwrap().sd.unwrap();
    rig.has_angles = false;
    let fading = rig.run(0.8);
    let (error, sd) = rig.attitude_error(&fading);
    assert!(sd.x > 10.0 * before.x && error.x.abs() < 3.0 * sd.x);
    let last = rig.run(20.0);
    assert!(last.body_to_ned.is_none() && !last.heading_known);
    assert!(last.position.unwrap().value.ned_from(&rig.truth().position).xy().norm() < 3.0);
    assert!(rig.navigator.notes()[0].contains("no gimbal angles"));
    rig.has_angles = true;
    let last = rig.run(10.0);
    assert!(rig.attitude_error(&last).0.xy().norm() < 0.01 && rig.navigator.notes().is_empty());
}

#[test]
fn a_wrong_start_heading_and_a_lasting_shift_of_the_fixes_give_way() {
    for has_heading in [true, false] {
        let keys = |heading: f64| format!("motors = true\nstart_heading_deg = {}", heading - 140.0);
        let mut rig = Rig::new(5, Grade::FibreOptic, keys);
        rig.has_heading = has_heading;
        rig.run(60.0);
        assert_eq!(rig.navigator.notes().concat().contains("set aside"), !has_heading);
        rig.fix_shift = Vector3::new(400.0, -300.0, 0.0);
        let off = |rig: &Rig, solution: Solution| {
            solution.position.unwrap().value.ned_from(&rig.truth().position).xy().norm()
        };
        let soon = rig.run(3.0);
        assert!(off(&rig, soon) < 3.0 && rig.navigator.notes()[0].contains("have jumped"));
        let last = rig.run(60.0);
        assert!((off(&rig, last) - 500.0).abs() < 3.0);
        let (error, sd) = rig.attitude_error(&last);
        assert!(error.z.abs() < 0.05 && error.z.abs() < 3.0 * sd.z, "{} {}", error.z, sd.z);
    }
}

#[test]
fn nonsense_is_left_out_and_a_gap_restarts_it() {
    let mut rig = Rig::turning(3, "rest_s = 5");
    rig.has_heading = true;
    rig.run(20.0);
    let now = Monotonic::from_seconds(rig.t);
    for value in [f64::NAN, f64::INFINITY, 1e300] {
        let angles = Gimbals { inner: value, outer: 0.0 };
        let sample =
            GimbalSample { time: now, angles, resolution: 0.0, driven: true, faulty: false };
        rig.navigator.push_gimbals(&sample);
        let vector = Vector3::repeat(value);
        let solution = rig.navigator.push_imu(&ImuSample::new(now, vector, Some(vector)));
        assert!(solution.rate.norm() < 1.0 && rig.attitude_error(&solution).0.norm() < 0.1);
        assert!(rig.navigator.notes()[0].contains("left out"));
    }
    rig.has_imu = false;
    rig.run(3.0);
    rig.has_imu = true;
    assert_eq!(rig.run(0.1).mode, Mode::Levelling);
    let last = rig.run(20.0);
    assert!(last.mode == Mode::Navigating && rig.attitude_error(&last).0.norm() < 0.05);
    assert!(rig.navigator.notes()[0].contains("restarted"));
}

#[test]
fn a_checkpoint_carries_on_bit_for_bit() {
    let [mut kept, mut restored] = [(); 2].map(|()| Rig::turning(4, "rest_s = 2"));
    kept.run(15.0);
    restored.run(15.0);
    let mut bytes = Vec::new();
    ciborium::into_writer(&kept.navigator, &mut bytes).unwrap();
    restored.navigator = ciborium::from_reader::<Navigator, _>(&bytes[..]).unwrap();
    assert_eq!(kept.run(15.0), restored.run(15.0));
    assert_eq!(kept.command, restored.command);
}

#[test]
fn an_hour_on_a_calm_berth_with_still_gimbals_shows_no_heading_and_no_tilt() {
    let mut rig = Rig::new(0, Grade::Mems, |_| String::new());
    rig.hull.moored = Moored::calm(&mut StdRng::seed_from_u64(0));
    let early = rig.run(300.0);
    let ((early_error, early_sd), mut coverage) = (rig.attitude_error(&early), Coverage::default());
    let last = rig.watch(3300.0, |rig, solution| {
        coverage.add(rig, solution);
        assert!(!solution.heading_known);
    });
    let (error, sd) = rig.attitude_error(&last);
    assert!(sd.xy().component_div(&early_sd.xy()).min() > 0.75, "{early_sd:?} {sd:?}");
    assert!((error - early_error).xy().norm() < early_sd.xy().norm(), "{early_error:?} {error:?}");
    coverage.assert_honest();
}
