//! Receivers that lie. While two explanations compete, the sigma covers both.

use nalgebra::{Vector2, Vector3};

use super::rig::*;
use navd_fusion::Measurement;
use navd_fusion::internal::Diagnostics;
use navd_fusion::internal::measurement::GnssFix;
use navd_fusion::internal::output::solution::Mode;
use navd_fusion::internal::smoother::backward_pass::BackwardPass;
use navd_sim::motion::Motion;
use navd_sim::sensors::gaussian;

#[test]
fn a_jump_is_rejected_and_a_lasting_shift_accepted() {
    let shift = Vector3::new(200.0, 0.0, 0.0);
    let rows = drive_with_fixes(140, |t, fix| {
        if (40.0..43.0).contains(&t) || t >= 50.0 {
            fix.position = fix.position.moved(&shift);
        }
    });
    assert_below("error through the jump, m", worst_metres(&rows[..500], 35.0), 2.5);
    assert!(at(&rows, 42.0).notes_mention("rejected") && at(&rows, 45.0).notes.is_empty());
    let north_sd = |row: &Row| row.solution.position.unwrap().sd.unwrap().x;
    for row in after(&rows, 51.0) {
        let from_the_fixes = (row.position_error() - shift).xy().norm();
        assert!(from_the_fixes < 2.0 + 3.0 * north_sd(row), "at {} s", row.t);
        assert!(row.t < 72.0 || from_the_fixes < 2.0 && row.solution.mode == Mode::Navigating);
        assert!(row.attitude_error_deg().norm() < 3.0);
    }
    assert_below("sigma once the shift is final, m", north_sd(at(&rows, 139.0)), 2.0);
}

#[test]
fn wild_velocities_are_rejected_for_as_long_as_the_positions_agree_with_the_imu() {
    for seed in 0..4 {
        let rows = Rig { hertz: 50, ..Rig::drive(seed, 3.0) }.run(110, |inputs| {
            for fix in inputs.fix.iter_mut().filter(|_| (60.0..100.0).contains(&inputs.t)) {
                fix.velocity_ne = fix.velocity_ne.map(|it| it.add_scalar(5.0));
            }
        });
        for row in after(&rows, 50.0) {
            let velocity = row.solution.velocity_ned.unwrap().value;
            assert!((velocity - row.truth.velocity_ned).norm() < 1.5, "{seed} at {} s", row.t);
            assert_covered(row);
        }
    }
}

#[test]
fn the_smoother_drops_an_excursion_that_returns() {
    let mut rig = Rig::drive(7, 3.0);
    rig.settings.keeps_forward_log = true;
    let (mut navigator, mut smoother) = (rig.navigator(), BackwardPass::default());
    for index in 0..11_000 {
        let Inputs { t, sample, fix, .. } = rig.inputs(index);
        let jump = Vector3::x() * if (50.0..80.0).contains(&t) { 40.0 } else { 0.0 };
        let fix = fix.map(|fix| GnssFix { position: fix.position.moved(&jump), ..fix });
        fix.inspect(|fix| _ = navigator.push(&Measurement::Gnss(*fix)));
        smoother.push(&navigator.push(&Measurement::Imu(sample.unwrap())).unwrap());
        navigator.forward_log().inspect(|forward_log| smoother.follow(forward_log));
    }
    let errors = smoother.finish().skip(1000).map(|(_, solution)| {
        let truth = rig.motion.truth(solution.time.seconds(), &Vector3::zeros());
        solution.position.unwrap().value.ned_from(&truth.position).xy().norm()
    });
    assert_below("worst error, m", errors.fold(0.0, f64::max), 2.5);
}

#[test]
fn a_frozen_receiver_is_left_out_and_named() {
    for seed in 0..5 {
        let mut frozen = None;
        let rows = Rig::drive(seed, 3.0).run(90, |inputs| {
            for fix in inputs.fix.iter_mut().filter(|_| (60.0..75.0).contains(&inputs.t)) {
                *fix = GnssFix { time: fix.time, ..*frozen.get_or_insert(*fix) };
            }
        });
        assert!(at(&rows, 70.0).notes_mention("repeats one position"));
        assert_covered(at(&rows, 74.9));
        assert_below("error, m", worst_metres(&rows, 50.0), 15.0);
    }
}

#[test]
fn a_parked_receiver_that_holds_its_position_is_no_fault() {
    let mut held = None;
    let rows = Rig::drive(2, 100.0).run(140, |inputs| {
        for fix in inputs.fix.iter_mut().filter(|_| inputs.t < 100.0) {
            fix.position = *held.get_or_insert(fix.position);
            (fix.velocity_ne, fix.velocity_down) = (Some(Vector2::zeros()), Some(0.0));
        }
    });
    assert!(rows.iter().all(|row| !row.notes_mention("repeats") && !row.notes_mention("rejected")));
    assert!(rows.iter().all(|row| row.solution.mode != Mode::Coasting));
    assert_covered(at(&rows, 99.0));
}

#[test]
fn a_burst_of_wild_velocity_is_rejected() {
    for seed in 0..5 {
        let mut random = Rig::drive(seed, 0.0).random;
        let rows = Rig::drive(seed, 3.0).run(80, |inputs| {
            for fix in inputs.fix.iter_mut().filter(|_| (60.0..66.0).contains(&inputs.t)) {
                fix.velocity_ne = fix.velocity_ne.map(|it| it + gaussian(&mut random, 10.0).xy());
            }
        });
        assert_below("error, m", worst_metres(&rows, 50.0), 2.5);
        let worst = after(&rows, 50.0).map(|row| row.attitude_error_deg().norm());
        assert_below("attitude, deg", worst.fold(0.0, f64::max), 3.0);
    }
}

#[test]
fn bad_first_fixes_leave_the_tilt_of_a_parked_vehicle_alone() {
    for seed in 0..5 {
        let mut rig = Rig::drive(seed, 1e4).with_good_imu(Default::default());
        let rows = rig.run(60, |inputs| {
            for fix in inputs.fix.iter_mut().filter(|_| inputs.t < 12.0) {
                fix.position = fix.position.moved(&Vector3::new(40.0 - inputs.t, 30.0, 50.0));
                fix.velocity_ne = Some(Vector2::new(0.3 * inputs.t, -2.0));
            }
        });
        assert_below("tilt, deg", rms(after(&rows, 20.0).map(Row::tilt_error_deg)), 0.5);
        assert_below("error, m", worst_metres(&rows, 20.0), 3.0);
    }
}

#[test]
fn a_clock_that_is_seconds_late_is_allowed_for_or_named() {
    let rows = Rig { latency: 2.0, ..Rig::drive(1, 10.0) }.run(150, |_| {});
    let latency = at(&rows, 149.0).solution.gnss_latency.unwrap().value;
    assert_below("error of the latency, s", (latency - 2.0).abs(), 0.05);

    let (rows, navigator) = Rig { latency: 5.0, ..Rig::drive(1, 10.0) }.run_and_keep(150, |_| {});
    assert!(navigator.refusal().unwrap().contains("about 5 s late"));
    assert!(rows.iter().all(|row| !row.notes_mention("probably")));
}

/// What navigation on a drive is refused for, when the fixes' stamps are so many seconds late.
fn refusal_with_stamps(seed: u64, late: f64) -> Option<String> {
    let mut rig = Rig { hertz: 50, ..Rig::drive(seed, 10.0) };
    let (motion, receiver, mut random) =
        (rig.motion.clone(), rig.gnss.unwrap(), Rig::drive(99, 0.0).random);
    let (_, navigator) = rig.run_and_keep(150, |inputs| {
        let Some(fix) = &mut inputs.fix else { return };
        *fix = GnssFix { time: fix.time, ..receiver.fix(&mut random, &motion, inputs.t - late) };
    });
    navigator.refusal()
}

#[test]
fn gps_time_mixed_with_utc_is_named_and_not_blamed_on_the_imu() {
    for (late, words) in [(18.0, "the fixes' clock"), (-18.0, "the IMU's clock")] {
        for seed in 0..6 {
            let refusal = refusal_with_stamps(seed, late).unwrap_or_default();
            assert!(refusal.contains(words) && !refusal.contains("sign"), "{seed}: {refusal}");
        }
    }
}

/// Motion that repeats every 18 s fits just as well with the fixes of 18 s before, which are sound.
#[test]
fn wild_velocities_in_motion_that_repeats_are_not_blamed_on_the_clocks() {
    for (seed, begin) in (0..6).zip([60.0, 61.0, 62.0, 63.0, 64.0, 65.0]) {
        let way = |t: f64| 10.0 * t + 15.0 * (std::f64::consts::TAU * t / 18.0).sin();
        let rows = Rig { hertz: 50, ..Rig::along_a_line(seed, way) }.run(100, |inputs| {
            let burst = inputs.fix.as_mut().filter(|_| (begin..begin + 6.0).contains(&inputs.t));
            burst.into_iter().for_each(|fix| fix.velocity_ne = Some([16.0, -14.0].into()));
        });
        assert!(after(&rows, 10.0).all(|row| row.solution.position.is_some()), "seed {seed}");
        assert!(rows.iter().all(|row| !row.notes_mention("clock")), "seed {seed}");
    }
}

#[test]
fn a_velocity_that_is_a_second_late_is_not_blamed_on_the_gyro() {
    for seed in 0..4 {
        let mut rig = Rig::drive(seed, 5.0);
        let motion = rig.motion.clone();
        let velocity = |t: f64| motion.truth(t, &Vector3::zeros()).velocity_ned;
        let rows = rig.run(150, |inputs| {
            let Some(fix) = &mut inputs.fix else { return };
            let stale = velocity(inputs.t - 1.0) - velocity(inputs.t);
            fix.velocity_ne = fix.velocity_ne.map(|it| it + stale.xy());
            fix.velocity_down = fix.velocity_down.map(|it| it + stale.z);
        });
        assert!(rows.iter().all(|row| !row.notes_mention("wrong sign")));
        assert!(at(&rows, 149.0).notes_mention("velocity lags"));
        assert_below("error, m", worst_metres(&rows, 120.0), 2.5);
    }
}

#[test]
fn positions_alone_at_one_hertz_follow_a_jet() {
    let rows = Rig::along_a_line(0, |t| 300.0 * t).run(40, |inputs| {
        inputs.fix.take_if(|_| inputs.t.fract() != 0.0);
        inputs.fix.iter_mut().for_each(|it| (it.velocity_ne, it.velocity_down) = (None, None));
    });
    assert_below("error, m", worst_metres(&rows, 10.0), 10.0);
}

#[test]
fn driving_off_before_the_first_fix_accuses_nothing() {
    for seed in 0..5 {
        let rows = Rig::drive(seed, 3.0).run(70, |inputs| {
            inputs.fix.take_if(|_| inputs.t < 60.0);
        });
        assert!(after(&rows, 1.0).all(|row| row.solution.body_to_ned.is_some()));
        assert!(rows.iter().all(|row| !row.notes_mention("probably")));
        assert_below("error, m", worst_metres(&rows, 61.0), 5.0);
    }
}
