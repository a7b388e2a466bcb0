//! An hour at rest and at a steady cruise, with each aid. Such motion cannot show the tilt apart
//! from an accelerometer's bias, nor the heading, a mounting or the latency. So those must neither
//! drift nor gain confidence.

use nalgebra::Vector3;

use super::rig::*;
use navd_fusion::internal::earth::euler_zyx;
use navd_fusion::internal::measurement::MeasuredAngle;
use navd_fusion::internal::settings::Platform;
use navd_sim::motion::Motion;
use navd_sim::sensors::gaussian;

/// By now the filter has learned all that steady motion can show.
const SETTLED: f64 = 300.0;

pub fn steady(speed: f64, platform: Platform) -> Rig<impl Motion + Clone> {
    let mut rig = Rig::along_a_line(speed as u64, move |t| speed * t);
    rig.settings.platform = platform;
    rig.imu.gyro.bias /= 5.0;
    Rig { hertz: 10, ..rig }
}

#[track_caller]
pub fn assert_nothing_is_learned(rows: &[Row], has_north: bool) {
    let early = at(rows, SETTLED);
    let sd = |row: &Row| row.solution.body_to_ned.unwrap().sd.unwrap();
    assert!(after(rows, SETTLED).all(|row| row.solution.heading_known == has_north));
    let mut latencies =
        rows.iter().filter_map(|row| row.solution.gnss_latency).map(|it| (it.value, it.sd));
    assert_eq!(latencies.find(|(latency, sd)| *sd < 0.05 || latency.abs() > 3.0 * sd), None);
    for axis in 0..2 + usize::from(has_north) {
        let least = after(rows, SETTLED).map(|row| sd(row)[axis]).fold(f64::MAX, f64::min);
        assert_below("sigma at first over the least later", sd(early)[axis] / least, 1.5);
        let errors = || after(rows, SETTLED).map(|row| row.euler_error()[axis]);
        let drift = errors().map(|it| (it - early.euler_error()[axis]).abs()).fold(0.0, f64::max);
        assert_below("drift, in sigmas", drift / sd(early)[axis], 2.0);
    }
    assert_honest_within(rows, f64::INFINITY);
}

#[test]
fn fixes_rest_and_a_surface_show_no_heading_and_no_tilt() {
    for (speed, platform) in [
        (0.0, Platform::Free),
        (20.0, Platform::Free),
        (0.0, Platform::Car),
        (0.0, Platform::Boat),
        (5.0, Platform::Boat),
        (1.0, Platform::Walk),
    ] {
        println!("{platform:?} at {speed} m/s");
        assert_nothing_is_learned(&steady(speed, platform).run(3600, |_| {}), false);
    }
}

#[test]
fn a_magnetometer_shows_no_tilt_and_not_its_own_offset() {
    for speed in [0.0, 20.0] {
        let mut rig = steady(speed, Platform::Free).with_magnetometer(Vector3::zeros());
        assert_nothing_is_learned(&rig.run(3600, |_| {}), true);
    }
}

#[test]
fn a_straight_road_does_not_show_how_the_imu_is_mounted() {
    assert_nothing_is_learned(&steady(20.0, Platform::Car).run(3600, |_| {}), true);
}

#[test]
fn antennas_do_not_show_their_own_mounting() {
    for speed in [0.0, 20.0] {
        let mut rig = steady(speed, Platform::Free);
        let (motion, mut random) = (rig.motion.clone(), Rig::drive(99, 0.0).random);
        let rows = rig.run(3600, |inputs| {
            let Some(fix) = &mut inputs.fix else { return };
            let angle = euler_zyx(&motion.pose(inputs.t).1).z + gaussian(&mut random, 0.004).x;
            fix.euler[2] = Some(MeasuredAngle { angle: angle + 0.02, sd: Some(0.004) });
        });
        assert_nothing_is_learned(&rows, true);
    }
}

#[test]
fn bounded_motion_shows_no_bias() {
    for speed in [0.0, 20.0] {
        let mut rig = Rig { gnss: None, ..steady(speed, Platform::Free) };
        assert_nothing_is_learned(&rig.run(3600, |_| {}), false);
    }
}

#[test]
fn a_gyrocompass_does_not_show_the_east_gyros_bias() {
    let mut rig = steady(0.0, Platform::Free).with_good_imu(Default::default());
    rig.imu.accel.noise_sd = 1e-3;
    let bias = Vector3::new(0.3, -0.3, 0.3).map(f64::to_radians) / 3600.0;
    rig.imu.gyro = navd_sim::sensors::TriadErrors { bias, noise_sd: 3e-6, ..rig.imu.gyro };
    let rows = rig.run(3600, |_| {});
    assert!(after(&rows, SETTLED).all(|row| row.solution.heading_known));
    assert_honest_within(&rows, f64::INFINITY);
}

#[test]
fn rocking_in_a_straight_tunnel_does_not_show_the_speed() {
    for seed in 0..8 {
        let mut rig = Rig { hertz: 50, ..Rig::drive(seed, 3.0) };
        rig.settings.platform = Platform::Car;
        rig.motion.winding_from = 1e4;
        let rows = rig.run(400, |inputs| {
            inputs.fix.take_if(|_| inputs.t > 100.0);
        });
        assert_covered(at(&rows, 250.0));
        rows.iter().filter(|row| row.solution.position.is_some()).for_each(assert_covered);
    }
}
