//! States that are unobservable in steady motion must stay uncertain through an hour of it.

use super::rig::*;
use crate::cruise::Cruise;
use navd_sim::array::Turn;
use navd_sim::motion::Motion;

/// Six channels and twelve, with the whole attitude in the fixes and with the heading alone.
fn assert_an_hour_shows_no_latency(motion: &impl Motion) {
    for seed in 0..4 {
        let rig = if seed % 2 == 0 { Rig::cube(seed, 5) } else { Rig::corners(seed, 1, 4) };
        let rig = Rig { latency: 0.05, delay: 0.1, ..rig.sampled_at(20) };
        let run = rig.run(motion, 3600, |_, _, fix| {
            fix.iter_mut().filter(|_| seed >= 2).for_each(|it| it.euler[..2].fill(None));
        });
        let [(first, first_sd), (last, last_sd)] =
            [60.0, 3599.0].map(|t| run.at(t).latency.unwrap());
        assert!(
            last_sd > 0.9 * first_sd && (last - first).abs() < first_sd / 2.0,
            "{seed}: from {first} ±{first_sd} to {last} ±{last_sd}"
        );
        assert!(run.rms(ATTITUDE, 60.0..3600.0) < 0.6, "{seed}");
        run.assert_honest();
    }
}

#[test]
fn an_hour_at_rest_shows_no_latency() {
    assert_an_hour_shows_no_latency(&Cruise(0.0));
}

#[test]
fn an_hour_at_a_steady_cruise_shows_no_latency() {
    assert_an_hour_shows_no_latency(&Cruise(25.0));
}

#[test]
fn an_hour_in_a_steady_turn_shows_no_latency() {
    assert_an_hour_shows_no_latency(&Turn::CIRCLE);
}

#[test]
fn an_hour_at_rest_without_fixes_shows_no_rate() {
    for seed in 0..3 {
        let rig = Rig::corners(seed, 1, 4).sampled_at(20);
        let run = rig.run(&Cruise(0.0), 3600, |_, _, fix| *fix = None);
        let claims = run.0.iter().filter(|it| it.status.rate_sd_deg_s.is_some()).count();
        assert_eq!(claims, 0, "{seed}: {:?}", run.coverage());
    }
}
