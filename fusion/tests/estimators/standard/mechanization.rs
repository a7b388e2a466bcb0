//! The strapdown against motions whose outcome is known exactly.

use std::f64::consts::TAU;

use nalgebra::{UnitQuaternion, Vector3};

use super::rig::{Rig, assert_below};
use navd_fusion::internal::earth::LocalEarth;
use navd_fusion::internal::mechanization::downsampler::Downsampler;
use navd_fusion::internal::mechanization::increment::ImuReading;
use navd_fusion::internal::mechanization::strapdown::{Kinematics, advance};
use navd_fusion::internal::time::Monotonic;
use navd_sim::motion::Motion;

/// Samples at about 200 Hz with 20 % jitter. Gives the state at the last step, and its time.
fn integrate(
    mut state: Kinematics,
    seconds: u32,
    earth: impl Fn(&Kinematics) -> LocalEarth,
    readings: impl Fn(f64) -> ImuReading,
) -> (Kinematics, f64) {
    let (mut downsampler, mut end) = (Downsampler::new(Monotonic(0), readings(0.0)), 0.0);
    for index in (1..seconds * 200).map(f64::from) {
        let time = Monotonic::from_seconds((index + 0.2 * (index * 2.4).sin()) / 200.0);
        downsampler.push(time, readings(time.seconds()), false);
        if let Some(step) = downsampler.take_step() {
            (state, end) = (advance(&state, &step.raw, &earth(&state)), time.seconds());
        }
    }
    (state, end)
}

#[test]
fn coning_leaves_no_drift() {
    let (half_angle, omega): (f64, f64) = (0.05, TAU * 5.0);
    let attitude = |t: f64| {
        UnitQuaternion::from_scaled_axis(
            Vector3::new((omega * t).cos(), (omega * t).sin(), 0.0) * half_angle,
        )
    };
    let readings = |t: f64| {
        let (sin, cos) = (omega * t).sin_cos();
        let gyro =
            Vector3::new(-sin * half_angle.sin(), cos * half_angle.sin(), half_angle.cos() - 1.0);
        ImuReading { gyro: gyro * omega, accel: Vector3::zeros() }
    };
    let start = Kinematics { body_to_ned: attitude(0.0), ..Kinematics::default() };
    let (state, end) = integrate(start, 60, |_| LocalEarth::FLAT, readings);
    // The rate about the cone's axis adds up to 135°; the trapezium rule alone leaves 1° of it.
    assert_below("drift, deg", state.body_to_ned.angle_to(&attitude(end)).to_degrees(), 0.02);
}

#[test]
fn sculling_gives_its_steady_acceleration() {
    let (angle, force, omega): (f64, f64, f64) = (0.05, 10.0, TAU * 5.0);
    let readings = |t: f64| ImuReading {
        gyro: Vector3::z() * (angle * omega * (omega * t).cos()),
        accel: Vector3::x() * (force * (omega * t).sin()),
    };
    let (state, end) = integrate(Kinematics::default(), 60, |_| LocalEarth::FLAT, readings);
    let bessel_j1 = angle / 2.0 - angle.powi(3) / 16.0;
    let ripple = force * angle * (2.0 * omega * end).sin() / (4.0 * omega);
    assert_below(
        "of 15 m/s",
        (state.velocity_ned.y - force * bessel_j1 * end + ripple).abs(),
        0.003,
    );
}

#[test]
fn ideal_sensors_follow_a_drive_over_the_turning_earth() {
    let drive = Rig::drive(2, 5.0).motion;
    let truth = |t| drive.truth(t, &Vector3::zeros());
    let first = truth(0.0);
    let start = Kinematics {
        position: first.position,
        velocity_ned: first.velocity_ned,
        body_to_ned: first.body_to_ned,
    };
    let readings = |t| ImuReading { gyro: truth(t).rate, accel: truth(t).specific_force };
    let (state, end) = integrate(start, 200, |state| LocalEarth::at(&state.position), readings);
    assert_below("position, m", state.position.ned_from(&truth(end).position).norm(), 0.1);
    assert_below("attitude, µrad", state.body_to_ned.angle_to(&truth(end).body_to_ned) * 1e6, 2.0);
}
