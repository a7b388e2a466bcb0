//! With bad input, the navigator must report a clear state, give sigmas that cover its errors, and
//! recover.

use nalgebra::Vector3;

use super::rig::*;
use navd_fusion::internal::Diagnostics;
use navd_fusion::internal::measurement::{ArraySample, GnssFix};
use navd_fusion::internal::modes::gyro_free::Navigator;
use navd_fusion::internal::modes::gyro_free::status::State;
use navd_fusion::internal::time::Monotonic;
use navd_sim::array::Turn;
use navd_sim::motion::HandTurned;

/// Each failure's name, and what the channel then reads, given the time and its last good value.
type Failure = (&'static str, fn(f64, f64) -> Option<f64>);
const FAILURES: [Failure; 5] = [
    ("a3 silent", |_, _| None),
    ("a3 frozen", |_, last| Some(last)),
    ("a3 railed", |_, _| Some(156.9)),
    ("a3 wild", |t, _| Some(40.0 * (t * 1e3).sin())),
    ("a3 wild", |_, _| Some(f64::INFINITY)),
];

fn with_failure(rig: Rig, reads: fn(f64, f64) -> Option<f64>) -> Run {
    let mut last = 0.0;
    rig.run(&Turn::SPIRAL, 60, |t, sample, _| match t {
        30.0..40.0 => sample.forces[2] = reads(t, last),
        _ => last = sample.forces[2].unwrap(),
    })
}

#[test]
fn a_cube_with_a_dead_channel_is_blind_until_it_returns() {
    for (seed, (name, reads)) in (0..).zip(FAILURES) {
        let run = with_failure(Rig::cube(seed, 10), reads);
        for row in run.during(30.5..40.0) {
            assert_eq!(
                (row.status.state, &row.status.dead_channels[..]),
                (State::Blind, &[name.into()][..])
            );
            assert!(row.solution.body_to_ned.is_none() && row.says("cannot determine"));
        }
        let sd = |t| run.at(t).errors[VELOCITY].unwrap().1.z;
        assert!(sd(35.0) > 2.0 * sd(29.0) && run.rms(POSITION, 30.0..40.0) < 4.0);
        assert!(run.rms(ATTITUDE, 45.0..60.0) < 1.0, "{name}");
        run.assert_honest();
    }
}

#[test]
fn a_redundant_array_navigates_on_without_a_dead_channel() {
    let drifting: Failure = ("a3 wild", |t, last| Some(last + 1.0 + (t - 30.0) * 0.2));
    for (seed, (name, reads)) in (0..).zip(FAILURES.into_iter().chain([drifting])) {
        let run = with_failure(Rig::corners(seed, 10, 8), reads);
        assert!(run.during(30.5..40.0).all(|it| it.status.dead_channels == [name]), "{name}");
        assert!(run.at(42.0).status.dead_channels.is_empty());
        let degrees = run.rms(ATTITUDE, 30.5..60.0);
        assert!(degrees < 0.4, "{name}: {degrees}");
        run.assert_honest();
    }
}

#[test]
fn spikes_and_short_gaps_are_bridged_and_a_long_gap_restarts() {
    for (seed, hertz) in [(0, 10), (1, 1), (2, 10), (3, 1)] {
        let run = Rig::cube(seed, hertz).run(&Turn::SPIRAL, 90, |t, sample, _| match t {
            20.0..20.015 => sample.forces[1] = Some(9.0),
            25.0..25.015 => sample.forces[4] = None,
            30.2..30.6 | 50.0..56.0 => sample.forces.clear(),
            _ => {}
        });
        assert!(run.rms(ATTITUDE, 15.0..50.0) < 1.2 && !run.at(49.0).says("restarted"), "{seed}");
        assert!(run.at(57.0).says("gap") && run.rms(ATTITUDE, 70.0..90.0) < 1.0, "{seed}");
        run.assert_honest();
    }
}

#[test]
fn gaps_of_up_to_five_seconds_are_crossed_with_honest_sigmas() {
    for (seed, gap) in (0..16).zip([0.3, 1.2, 2.2, 4.9].into_iter().cycle()) {
        let mut rig = Rig::cube(seed, if seed % 8 < 4 { 10 } else { 1 });
        let lively = HandTurned::random(&mut rig.random, 0.2, 10.0);
        let spoil = |t: f64, sample: &mut ArraySample, _: &mut _| {
            if (40.0..40.0 + gap).contains(&t) {
                sample.forces.clear();
            }
        };
        let run =
            if seed < 8 { rig.run(&Turn::SPIRAL, 70, spoil) } else { rig.run(&lively, 70, spoil) };
        let (metres, degrees) = (run.rms(POSITION, 40.0..70.0), run.rms(ATTITUDE, 60.0..70.0));
        assert!(metres < 2.5 && degrees < 1.2, "{seed}: {metres} m, {degrees} deg");
        assert!(run.0.iter().all(|it| !it.says("diverged")), "{seed}");
        // A gap in a calm flight hides little motion, so the attitude survives one of over a
        // second.
        let carried = seed < 8 && gap < 2.0;
        assert!(!carried || run.rms(ATTITUDE, 30.0..70.0) < 3.0, "{seed}");
        run.assert_honest();
    }
}

/// Runs with false fixes from 40 s on. `spoil` receives the seconds since then, the true fix of
/// that moment, and the fix to change. Without `angles`, the solution comes from the GNSS-only
/// filter.
fn with_lies(seed: u64, angles: bool, spoil: impl Fn(f64, &GnssFix, &mut GnssFix)) -> Run {
    let mut sound = None;
    Rig::cube(seed, [1, 5][seed as usize % 2]).run(&Turn::SPIRAL, 100, |t, _, fix| {
        let Some(fix) = fix else { return };
        fix.euler = fix.euler.map(|it| it.filter(|_| angles));
        if t >= 40.0 {
            spoil(t - 40.0, sound.get_or_insert(*fix), fix);
        }
    })
}

#[test]
fn a_lying_receiver_never_gives_a_wrong_value_with_a_small_sigma() {
    type Lie = fn(f64, &GnssFix, &mut GnssFix);
    let lies: [(&str, Lie); 4] = [
        ("frozen position", |t, sound, fix| {
            if t < 20.0 {
                fix.position = sound.position;
            }
        }),
        ("frozen position and velocity", |t, sound, fix| {
            if t < 20.0 {
                *fix = GnssFix { time: fix.time, euler: fix.euler, ..*sound };
            }
        }),
        ("jump", |t, _, fix| {
            if t < 15.0 {
                fix.position = fix.position.moved(&Vector3::new(30.0, 0.0, 0.0));
            }
        }),
        ("wild velocity", |t, _, fix| {
            if t < 8.0 {
                fix.velocity_ne = fix.velocity_ne.map(|it| it.add_scalar(7.0 + (9.0 * t).sin()));
            }
        }),
    ];
    for (name, lie) in lies {
        for seed in 0..16 {
            let run = with_lies(seed, seed < 4, lie);
            let (within, worst) = run.coverage();
            assert!(within > 0.98 && worst < 5.0, "{name}, {seed}: {within}, {worst}");
            assert!(run.rms(POSITION, 80.0..100.0) < 1.5, "{name}, {seed}");
            assert!(seed >= 4 || run.rms(ATTITUDE, 30.0..100.0) < 0.8, "{name}, {seed}");
            assert_eq!(run.at(45.0).says("repeats one position"), name.starts_with("frozen"));
        }
    }
}

#[test]
fn sigmas_cover_an_outage_and_it_recovers() {
    for (seed, seconds) in (0..9).zip([10.0, 30.0, 70.0].into_iter().cycle()) {
        let run = Rig::cube(seed, 5).run(&Turn::SPIRAL, 140, |t, _, fix| {
            *fix = fix.filter(|_| !(40.0..40.0 + seconds).contains(&t));
        });
        assert_eq!(run.at(45.0).status.state, State::Coasting);
        assert!(run.rms(POSITION, 40.0..45.0) < 4.0);
        assert!(run.rms(ATTITUDE, 50.0 + seconds..140.0) < 0.6, "{seed}");
        run.assert_honest();
    }
}

#[test]
fn the_attitude_outlasts_its_aid_only_as_long_as_its_sigmas_cover_it() {
    for (seed, motion) in (0..8).zip([Turn::CIRCLE, Turn::SPIRAL].into_iter().cycle()) {
        let run = Rig::cube(seed, 10).run(&motion, 130, |t, _, fix| {
            fix.iter_mut()
                .filter(|_| (30.0..110.0).contains(&t))
                .for_each(|it| it.euler = [None; 3]);
        });
        assert!(run.at(35.0).says("not observable") && run.at(35.0).solution.heading_known);
        assert!(run.at(109.0).solution.body_to_ned.is_none());
        assert!(run.rms(ATTITUDE, 120.0..130.0) < 0.6, "{seed}");
        run.assert_honest();
    }
}

#[test]
fn a_passing_jump_of_the_fixes_is_rejected_and_a_lasting_one_believed() {
    let run = Rig::cube(0, 10).run(&Turn::CIRCLE, 80, |t, _, fix| {
        let Some(fix) = fix else { return };
        match t {
            20.0..23.0 | 50.0.. => fix.position = fix.position.moved(&Vector3::new(60.0, 0.0, 0.0)),
            30.0..32.0 => fix.euler[2].iter_mut().for_each(|it| it.angle -= 0.5),
            _ => {}
        }
    });
    assert!(run.at(22.0).says("fixes have jumped") && run.at(31.5).says("attitude is being"));
    assert!(run.rms(POSITION, 15.0..54.0) < 3.0 && run.rms(ATTITUDE, 15.0..70.0) < 0.4);
    assert!((run.at(75.0).errors[POSITION].unwrap().0.x - 60.0).abs() < 3.0);
}

#[test]
fn sensors_far_worse_than_configured_still_navigate() {
    for seed in 0..4 {
        let mut rig = Rig::cube(seed, 10);
        rig.array.channels.iter_mut().for_each(|it| it.bias *= 15.0);
        rig.array.noise_sd *= 15.0;
        let run = rig.run(&Turn::SPIRAL, 80, |_, _, _| {});
        let degrees = run.rms(ATTITUDE, 50.0..80.0);
        assert!(degrees < 2.0, "{seed}: {degrees}");
    }
}

#[test]
fn channels_in_the_wrong_order_are_reported() {
    let run = Rig::cube(0, 10).run(&Turn::SPIRAL, 40, |_, sample, _| sample.forces.swap(0, 1));
    assert!(run.at(39.0).says("channels' order"));
    assert!(run.0.iter().all(|it| it.solution.body_to_ned.is_none()));
}

#[test]
fn a_wrong_count_and_wild_times_do_no_harm() {
    let mut rig = Rig::cube(0, 10);
    let mut navigator = Navigator::new(rig.settings());
    navigator.push_sample(&ArraySample { time: Monotonic(0), forces: vec![Some(1.0); 7] });
    assert!(navigator.refusal().unwrap().contains("7 channels"));
    let mut latest = None;
    for nanos in [5, 5, 4, 1 << 60, -(1 << 60), 7, 10_000_000] {
        let sample = rig.array.sample(&mut rig.random, &Turn::CIRCLE, 0.0);
        let solution = navigator.push_sample(&ArraySample { time: Monotonic(nanos), ..sample });
        assert!(latest.replace(solution.gnss_time) < Some(solution.gnss_time));
    }
    assert!(navigator.refusal().is_none());
}

#[test]
fn the_status_fits_its_four_lines() {
    let run = Rig::corners(0, 10, 8).run(&Turn::CIRCLE, 3, |_, it, _| it.forces[..12].fill(None));
    let text = run.at(2.5).status.to_string();
    assert!(text.starts_with("Array      navigating, 12 of 24") && text.contains("more"), "{text}");
    assert!(text.lines().count() <= 4 && text.lines().all(|line| line.chars().count() <= 80));
}
