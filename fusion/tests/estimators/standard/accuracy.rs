//! Sound sensors, many seeds: errors are small, and the sigmas cover them.

use nalgebra::Vector3;

use super::rig::*;
use navd_fusion::Measurement;
use navd_fusion::internal::earth::from_euler_zyx;
use navd_fusion::internal::mechanization::noise::Grade;
use navd_fusion::internal::navigator::Navigator;
use navd_fusion::internal::output::solution::Mode;

fn over_seeds(count: u64, run: impl Fn(u64) -> Vec<Row>) -> Vec<Row> {
    (0..count).flat_map(run).collect()
}

fn assert_navigates(rows: &[Row], from: f64, metres: f64, degrees: f64) {
    let others = after(rows, from).filter(|row| row.solution.mode != Mode::Navigating);
    assert_eq!(others.map(|row| (row.t, row.solution.mode)).collect::<Vec<_>>(), []);
    assert_below(
        "horizontal, m",
        rms(after(rows, from).map(|row| row.position_error().xy().norm())),
        metres,
    );
    assert_below(
        "attitude, deg",
        rms(after(rows, from).map(|row| row.attitude_error_deg().norm())),
        degrees,
    );
    assert_honest(rows);
}

#[test]
fn an_uncalibrated_imu_mounted_anyhow_finds_its_heading_after_pulling_away() {
    let rows = over_seeds(20, |seed| {
        let mut rig = Rig::drive(seed, 10.0);
        rig.gnss.as_mut().unwrap().lever = Vector3::new(0.5, -1.0, -0.8);
        rig.run(60, |_| {})
    });
    assert!(rows.iter().filter(|row| row.t < 10.0).all(|row| !row.solution.heading_known));
    assert_navigates(&rows, 35.0, 0.6, 2.0);
}

#[test]
fn it_starts_in_motion() {
    let rows = over_seeds(20, |seed| Rig::drive(seed, -100.0).run(50, |_| {}));
    assert_navigates(&rows, 25.0, 0.8, 2.3);
}

#[test]
fn fixes_without_velocity_are_enough() {
    let rows = over_seeds(10, |seed| {
        Rig::drive(seed, -100.0).run(80, |inputs| {
            if let Some(fix) = &mut inputs.fix {
                (fix.velocity_ne, fix.velocity_down) = (None, None);
            }
        })
    });
    assert_navigates(&rows, 50.0, 1.5, 4.0);
}

#[test]
fn fixes_stamped_late_leave_no_trail_once_the_road_bends() {
    let rows = over_seeds(10, |seed| {
        let mut rig = Rig { latency: 0.15, ..Rig::drive(seed, -100.0) };
        rig.motion.winding_from = 20.0;
        rig.run(100, |_| {})
    });
    for row in rows.iter().filter(|row| row.t == 19.0) {
        assert!(row.solution.gnss_latency.is_none_or(|it| (it.value - 0.15).abs() < 3.0 * it.sd));
        assert_covered(row);
    }
    for row in after(&rows, 99.0) {
        let (latency, sd) = row.solution.gnss_latency.map(|it| (it.value, it.sd)).unwrap();
        assert!((latency - 0.15).abs() < 3.5 * sd && sd < 0.03, "{latency} ± {sd}");
        assert!((row.solution.gnss_time.seconds_since(row.solution.time) - latency).abs() < 0.01);
    }
    assert_navigates(&rows, 80.0, 0.7, 2.0);
}

#[test]
fn fixes_that_arrive_late_or_early_are_fused_at_their_own_time() {
    for delivery in [-0.1, 0.9] {
        let rows = over_seeds(5, |seed| Rig { delivery, ..Rig::drive(seed, 5.0) }.run(60, |_| {}));
        assert_navigates(&rows, 35.0, 0.7, 2.0);
    }
}

#[test]
fn a_hand_turned_fibre_optic_imu_with_a_magnetometer_navigates_within_seconds() {
    let rows = over_seeds(10, |seed| {
        let rig = Rig::hand_turned(seed, 8.0).with_good_imu(Grade::FibreOptic);
        Rig { hertz: 125, latency: 0.06, ..rig.with_magnetometer(Vector3::zeros()) }.run(40, |_| {})
    });
    assert_navigates(&rows, 2.0, 0.5, 1.0);
}

#[test]
fn a_hand_turned_uncalibrated_imu_needs_no_magnetometer() {
    let rows = over_seeds(10, |seed| Rig::hand_turned(seed, 8.0).run(50, |_| {}));
    assert_navigates(&rows, 25.0, 0.5, 4.0);
}

#[test]
fn sigmas_cover_an_outage() {
    let rows = over_seeds(10, |seed| {
        Rig::drive(seed, 3.0).run(85, |inputs| {
            inputs.fix.take_if(|_| (60.0..75.0).contains(&inputs.t));
        })
    });
    let ends = || rows.iter().filter(|row| row.t == 74.9);
    assert!(ends().all(|row| row.solution.mode == Mode::Coasting));
    assert_below("drift, m", rms(ends().map(|row| row.position_error().xy().norm())), 5.0);
    assert_navigates(&rows, 80.0, 0.8, 2.0);
}

#[test]
fn without_gnss_the_heading_is_magnetic() {
    let rows = over_seeds(10, |seed| {
        let mut rig =
            Rig { gnss: None, ..Rig::hand_turned(seed, 0.0).with_magnetometer(Vector3::zeros()) };
        rig.imu.accel.bias /= 5.0;
        let to_magnetic = from_euler_zyx(&(Vector3::z() * -rig.field().declination()));
        let mut rows = rig.run(60, |_| {});
        rows.iter_mut().for_each(|row| row.truth.body_to_ned = to_magnetic * row.truth.body_to_ned);
        rows
    });
    assert!(after(&rows, 2.0).all(|row| row.solution.mode == Mode::Attitude));
    assert!(rows.iter().all(|row| row.solution.position.is_none()));
    assert_below(
        "attitude, deg",
        rms(after(&rows, 20.0).map(|row| row.attitude_error_deg().norm())),
        2.5,
    );
    assert_honest(&rows);
}

#[test]
fn six_axes_alone_give_tilt_and_no_heading() {
    let rows =
        over_seeds(10, |seed| Rig { gnss: None, ..Rig::hand_turned(seed, 0.0) }.run(60, |_| {}));
    assert!(
        after(&rows, 1.0).all(|row| row.solution.mode == Mode::Tilt && !row.solution.heading_known)
    );
    assert_below("tilt, deg", rms(after(&rows, 20.0).map(Row::tilt_error_deg)), 3.0);
    assert_honest(&rows);
}

#[test]
fn a_checkpoint_continues_bit_for_bit() {
    let mut rig = Rig::hand_turned(1, 8.0).with_magnetometer(Vector3::zeros());
    let (mut steady, mut restored) = (rig.navigator(), rig.navigator());
    for index in 0..2000 {
        if index % 37 == 0 {
            let mut bytes = Vec::new();
            ciborium::into_writer(&restored, &mut bytes).unwrap();
            restored = ciborium::from_reader::<Navigator, _>(&bytes[..]).unwrap();
        }
        let inputs = rig.inputs(index);
        let [first, second] = [&mut steady, &mut restored].map(|navigator| {
            inputs.fix.inspect(|fix| _ = navigator.push(&Measurement::Gnss(*fix)));
            navigator.push(&Measurement::Imu(inputs.sample.unwrap())).unwrap()
        });
        assert_eq!(first, second);
    }
}
