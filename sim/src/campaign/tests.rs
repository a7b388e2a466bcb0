//! The campaign can only judge a navigator if its own truth is right.

use std::collections::BTreeSet;

use super::*;
use crate::motion::Truth;

/// The first scenario with each vehicle, without its mishap.
fn each_vehicle() -> impl Iterator<Item = Scenario> {
    Vehicle::WEIGHTS.into_iter().map(|(vehicle, _)| {
        let drawn = (0..).map(Scenario::draw).find(|it| it.vehicle == vehicle).unwrap();
        Scenario { mishap: Mishap::None, seconds: 90.0, ..drawn }
    })
}

#[test]
fn ideal_readings_integrate_back_to_the_truth() {
    for scenario in each_vehicle() {
        let scenario = Scenario { imu_hertz: 400.0, ..scenario };
        let (dt, samples) = (1.0 / scenario.imu_hertz, scenario.run().samples);
        let minute = &samples[samples.len() / 3..];
        let Truth { mut position, mut velocity_ned, mut body_to_ned, .. } = minute[0].1;
        for pair in minute.windows(2) {
            let (before, after) = (pair[0].1, pair[1].1);
            let earth = position.earth_rate_ned();
            let frame_rate = earth + position.transport_rate_ned(&velocity_ned);
            let turned = UnitQuaternion::from_scaled_axis(-frame_rate * dt)
                * body_to_ned
                * UnitQuaternion::from_scaled_axis((before.rate + after.rate) * dt / 2.0);
            let acceleration =
                (body_to_ned * before.specific_force + turned * after.specific_force) / 2.0
                    + Vector3::z() * position.gravity()
                    - (earth + frame_rate).cross(&velocity_ned);
            position = position.moved(&((velocity_ned + acceleration * dt / 2.0) * dt));
            velocity_ned += acceleration * dt;
            body_to_ned = turned;
        }
        let truth = minute[minute.len() - 1].1;
        let errors = [
            position.ned_from(&truth.position).norm(),
            (velocity_ned - truth.velocity_ned).norm(),
            body_to_ned.angle_to(&truth.body_to_ned),
        ];
        assert!(errors[0] < 0.3 && errors[1] < 0.01 && errors[2] < 5e-5, "{scenario}: {errors:?}");
    }
}

#[test]
fn fixes_are_at_the_antenna_and_stamped_late_by_the_latency() {
    for scenario in each_vehicle() {
        let scenario = Scenario { receiver: Some(Receiver::Rtk), imu_hertz: 100.0, ..scenario };
        let run = scenario.run();
        for (_, fix) in &run.fixes[..run.fixes.len() - 1] {
            let t = fix.time.seconds() - scenario.latency;
            let (sample, truth) = run.samples[(t * scenario.imu_hertz).round() as usize];
            let expected = truth.body_to_ned * scenario.lever
                + truth.velocity_ned * (t - sample.time.seconds());
            let error = fix.position.ned_from(&truth.position) - expected;
            let sigmas = error.component_div(&fix.position_sd_ned.unwrap());
            assert!(sigmas.amax() < 5.0, "{scenario}: {error:?} at {t} s");
        }
    }
}

#[test]
fn no_vehicle_moves_more_violently_than_a_real_one() {
    for scenario in (0..100).map(Scenario::draw) {
        let scenario = Scenario { mishap: Mishap::None, ..scenario };
        let track = vehicle::track(&scenario, &mut stream(scenario.seed, 1));
        for tick in 0..(scenario.seconds * 5.0) as u32 {
            let truth = track.truth_from_imu(f64::from(tick) / 5.0, &Vector3::zeros());
            let force_ned = truth.body_to_ned * truth.specific_force;
            let acceleration = (force_ned + Vector3::z() * truth.position.gravity()).norm();
            let limit = if scenario.vehicle.is_car() { 5.0 } else { 9.0 };
            assert!(acceleration < limit, "{scenario}: {acceleration} m/s²");
            assert!(truth.rate.norm() < 4.0, "{scenario}: {} rad/s", truth.rate.norm());
        }
    }
}

#[test]
fn three_hundred_draws_hold_every_mishap() {
    let names: BTreeSet<_> = (0..300).map(|seed| Scenario::draw(seed).mishap.name()).collect();
    assert_eq!(names.len(), 15, "{names:?}");
}

#[test]
fn a_jolt_clips_an_imu_that_is_mounted_level() {
    for scenario in each_vehicle() {
        let mishap = Mishap::Clipping { at: 60.0, flagged: true };
        let scenario = Scenario { mishap, imu_to_vehicle: UnitQuaternion::identity(), ..scenario };
        assert!(scenario.run().samples.iter().any(|(sample, _)| sample.clipped), "{scenario}");
    }
}

#[test]
fn a_seed_always_gives_the_same_run() {
    let [first, second] = [7, 7].map(|seed| Scenario::draw(seed).run());
    assert!(first.samples.iter().zip(&second.samples).all(|(a, b)| a.0 == b.0));
    assert_eq!(first.fixes, second.fixes);
}
