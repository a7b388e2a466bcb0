//! The gyro-free navigator's accuracy when its input is healthy.

use nalgebra::{UnitQuaternion, Vector3};

use super::rig::*;
use navd_fusion::internal::earth::{Geodetic, from_euler_zyx};
use navd_fusion::internal::modes::gyro_free::Navigator;
use navd_fusion::internal::modes::gyro_free::status::State;
use navd_sim::array::Turn;
use navd_sim::motion::{HandTurned, Motion};

#[test]
fn the_cube_converges_at_both_rates_of_fixes() {
    for (motion, hertz, degrees, per_second) in
        [(Turn::CIRCLE, 10, 0.3, 0.15), (Turn::CIRCLE, 1, 0.8, 0.3), (Turn::SPIRAL, 1, 0.8, 0.3)]
    {
        for seed in 0..8 {
            let run =
                Rig { on_gnss_time: true, ..Rig::cube(seed, hertz) }.run(&motion, 90, |_, _, _| {});
            let errors = [ATTITUDE, RATE].map(|what| run.rms(what, 30.0..90.0));
            assert!(
                errors[0] < degrees && errors[1] < per_second,
                "{hertz} Hz, {seed}: {errors:?}"
            );
            assert!(
                run.during(10.0..90.0)
                    .all(|it| it.status.state == State::Navigating && it.notes.is_empty())
            );
            run.assert_honest();
        }
    }
}

#[test]
fn late_fixes_from_turned_antennas_on_a_lever_are_fused_and_their_latency_found() {
    for seed in 0..6 {
        let mut rig = Rig { latency: 0.03 * seed as f64, delay: 0.2, ..Rig::cube(seed, 10) };
        rig.receiver.gnss.lever = Vector3::new(0.4, -0.2, -0.5);
        rig.receiver.antennas_to_body = from_euler_zyx(&Vector3::new(0.0, 0.1, 1.5));
        let (motion, latency) = (HandTurned::random(&mut rig.random, 0.5, 10.0), rig.latency);
        let run = rig.run(&motion, 50, |_, _, _| {});
        let found = run.at(49.0).solution.gnss_latency.unwrap().value;
        let degrees = run.rms(ATTITUDE, 20.0..50.0);
        assert!(
            (found - latency).abs() < 0.004 && degrees < 0.4,
            "{seed}: {found} s, {degrees} deg"
        );
        run.assert_honest();
    }
}

#[test]
fn a_heading_is_enough_even_with_no_climb_or_sigmas() {
    for (seed, hertz) in (0..12).zip([10, 5, 1].into_iter().cycle()) {
        let rig = Rig { latency: 0.1, delay: 0.15, ..Rig::cube(seed, hertz) };
        let run = rig.run(&Turn::SPIRAL, 70, |_, _, fix| {
            let Some(fix) = fix else { return };
            fix.euler = [None, fix.euler[1].filter(|_| seed % 2 == 0), fix.euler[2]];
            (fix.velocity_down, fix.velocity_sd_ned) = (None, None);
        });
        let degrees = run.rms(ATTITUDE, 30.0..70.0);
        assert!(degrees < 1.5, "{seed}: {degrees}");
        run.assert_honest();
    }
}

#[test]
fn without_a_heading_it_says_so_and_gives_position_and_velocity_only() {
    for (seed, hertz, speed) in [(0, 10, 0.2), (1, 1, 0.5)] {
        let run = Rig::cube(seed, hertz).run(&Turn::SPIRAL, 60, |_, _, fix| {
            fix.iter_mut().for_each(|fix| fix.euler = [None; 3]);
        });
        assert!(
            run.0.iter().all(|it| it.solution.body_to_ned.is_none() && it.says("not observable"))
        );
        assert!(
            run.0
                .iter()
                .all(|it| it.status.state == State::Unaided && !it.status.attitude_observable)
        );
        assert!(run.rms(POSITION, 20.0..60.0) < 2.5 && run.rms(VELOCITY, 20.0..60.0) < speed);
        run.assert_honest();
    }
}

#[test]
fn vibration_along_the_axes_does_not_spoil_the_attitude() {
    for seed in 0..4 {
        let rig = Rig { on_gnss_time: true, ..Rig::cube(seed, 10) };
        let channels = rig.array.channels.clone();
        let run = rig.run(&Turn::SPIRAL, 50, |t, sample, _| {
            let shake = Vector3::new(170.0, 190.0, 230.0).map(|it| (it * t).sin());
            for (force, channel) in sample.forces.iter_mut().zip(&channels) {
                *force = force.map(|it| it + shake.dot(&channel.direction));
            }
        });
        let degrees = run.rms(ATTITUDE, 20.0..50.0);
        assert!(degrees < 0.5 && run.0.iter().all(|it| it.notes.is_empty()), "{seed}: {degrees}");
        run.assert_honest();
    }
}

/// A body that rolls at 4 rad/s and cones, as a spinning shell does.
struct Spinning;

impl Motion for Spinning {
    fn origin(&self) -> Geodetic {
        Geodetic::from_degrees(50.0, 8.0, 100.0)
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        let euler = Vector3::new(4.0 * t + (0.7 * t).sin(), 0.2 * t.sin(), 0.2 * t.cos());
        (Vector3::x() * 20.0 * t, from_euler_zyx(&euler))
    }
}

#[test]
fn centripetal_terms_hold_the_rate_when_the_fixes_stop() {
    for seed in 0..4 {
        let [cube, twelve] = [Rig::cube(seed, 10), Rig::corners(seed, 10, 4)].map(|rig| {
            let run = rig.run(&Spinning, 60, |t, _, fix| *fix = fix.filter(|_| t < 40.0));
            run.assert_honest();
            run.rms(RATE, 50.0..60.0)
        });
        assert!(twelve < 0.1 && twelve < cube / 2.0, "{seed}: {twelve} against {cube} deg/s");
    }
}

#[test]
fn a_redundant_array_finds_a_fast_rate_with_no_fixes_and_claims_none_that_is_slow() {
    for seed in 0..6 {
        let run = Rig::corners(seed, 10, 4).run(&Spinning, 30, |_, _, fix| *fix = None);
        let per_second = run.rms(RATE, 15.0..30.0);
        assert!(per_second < 2.0, "{seed}: {per_second}");
        run.assert_honest();
        let run = Rig::corners(seed, 10, 4).run(&Turn::CIRCLE, 60, |_, _, fix| *fix = None);
        assert!(run.0.iter().all(|it| it.status.rate_sd_deg_s.is_none()), "{seed}");
    }
}

#[test]
fn a_checkpoint_carries_on_exactly() {
    let mut rig = Rig::corners(3, 10, 5);
    let mut navigators = vec![Navigator::new(rig.settings())];
    for index in 0..600 {
        let t = f64::from(index) / 100.0;
        if index == 333 {
            let mut bytes = Vec::new();
            ciborium::into_writer(&navigators[0], &mut bytes).unwrap();
            navigators.push(ciborium::from_reader(&bytes[..]).unwrap());
        }
        let sample = rig.array.sample(&mut rig.random, &Turn::SPIRAL, t);
        let fix = (index % 10 == 0).then(|| rig.receiver.fix(&mut rig.random, &Turn::SPIRAL, t));
        let solutions = Vec::from_iter(navigators.iter_mut().map(|navigator| {
            fix.inspect(|fix| navigator.push_fix(fix));
            navigator.push_sample(&sample)
        }));
        assert_eq!(solutions.first(), solutions.last());
        assert!(index < 333 || solutions[1].heading_known);
    }
}
