//! Gaps in the slave's samples, and false fixes for a slave that has lost its master.

use super::*;
use navd_fusion::internal::Diagnostics;
use navd_fusion::internal::earth::Geodetic;
use navd_fusion::internal::measurement::GnssFix;
use navd_sim::motion::{ease_in, ramp};

/// A rig that is turned by hand until 40 s, which aligns the slave. It then settles, and at 50 s
/// drives off and reaches this speed, weaving gently.
struct ThenDriven(HandTurned, f64);

impl Motion for ThenDriven {
    fn origin(&self) -> Geodetic {
        self.0.origin()
    }

    fn pose(&self, t: f64) -> (Vector3<f64>, UnitQuaternion<f64>) {
        let (place, attitude) = self.0.pose(t - ramp(t, 40.0, 5.0));
        let weave = ease_in(t, 50.0, 5.0) * self.1 * 0.02;
        let way = Vector3::new(self.1 * ramp(t, 50.0, 5.0), 20.0 * weave * (0.3 * t).sin(), 0.0);
        (place + way, UnitQuaternion::new(Vector3::z() * weave * (0.3 * t).cos()) * attitude)
    }
}

/// A rig that has run for 60 s with a master.
fn driven(seed: u64, speed: f64) -> Rig {
    let mut rig = Rig::new(seed, Settings::default());
    rig.motion = Box::new(ThenDriven(HandTurned::random(&mut rig.random, 0.6, 8.0), speed));
    rig.run(60.0, Some);
    rig
}

/// Runs without a master and with one fix a second. Returns the errors and sigmas after each
/// second.
fn on_fixes(
    rig: &mut Rig,
    seconds: u32,
    mut spoil: impl FnMut(&mut GnssFix),
) -> Vec<[(f64, f64); 3]> {
    Vec::from_iter((0..seconds).map(|_| {
        let valid = rig.now();
        let mut fix = RECEIVER.fix(&mut rig.random, &*rig.motion, valid);
        fix.time = fix.time.plus_seconds(DELAY);
        spoil(&mut fix);
        rig.aligner.push_fix(&fix, &RECEIVER.lever);
        let solution = rig.run(1.0, |_| None);
        rig.errors(&solution)
    }))
}

fn worst_in_sigmas(errors: &[[(f64, f64); 3]]) -> f64 {
    errors.iter().flatten().map(|(error, sd)| error / sd).fold(0.0, f64::max)
}

#[test]
fn a_slave_on_its_own_is_carried_across_gaps_of_up_to_five_seconds() {
    for (seed, gap) in (0..12).zip([0.1, 0.7, 1.2, 4.9].into_iter().cycle()) {
        let mut rig = if seed < 8 { driven(seed, 15.0) } else { Rig::aligned(seed) };
        on_fixes(&mut rig, if seed < 8 { 90 } else { 5 }, |_| {});
        rig.step += (gap * f64::from(rig.hertz)) as u32;
        let solution = rig.run(0.05, |_| None);
        if seed == 11 {
            // A hand can turn the rig any way at all in five seconds.
            assert!(solution.position.is_none() && !rig.aligner.is_on_its_own());
            continue;
        }
        let after = rig.errors(&solution);
        let errors = [vec![after], on_fixes(&mut rig, 40, |_| {})].concat();
        let (worst, [position, _, attitude]) = (worst_in_sigmas(&errors), errors[40]);
        assert!(worst < 3.5 && position.0 < 2.0 && attitude.0 < 0.04, "{seed}: {worst}, {after:?}");
    }
}

#[test]
fn a_gap_costs_nothing_that_the_master_has_taught() {
    for (seed, gap) in (0..8).zip([0.1, 0.7, 2.0, 4.9].into_iter().cycle()) {
        let mut rig = Rig::aligned(seed);
        for _ in 0..(gap * f64::from(rig.hertz)) as u32 {
            rig.step += 1;
            let master = rig.master();
            rig.aligner.push_master(&master);
        }
        // The first of the master's samples after the gap is matched within this time.
        rig.run(0.3, Some);
        let errors = Vec::from_iter((0..30).map(|_| {
            let solution = rig.run(0.1, Some);
            rig.errors(&solution)
        }));
        let status = rig.aligner.status();
        assert_eq!((status.state, status.rejected, status.restarts), (State::Aligned, 0, 0));
        assert!(worst_in_sigmas(&errors) < 3.0 && errors[29][2].0 < 2e-3, "{seed}: {errors:?}");
        let in_sigmas = accuracy::misses(&rig, DELAY).1;
        assert!(in_sigmas.iter().all(|it| it.abs() < 4.0), "{seed}: {in_sigmas:.1?}");
    }
}

#[test]
fn a_lying_receiver_never_gives_a_wrong_value_with_a_small_sigma() {
    type Lie = fn(&GnssFix, &mut GnssFix);
    let lies: [(&str, Lie); 4] = [
        ("repeats one position", |sound, fix| fix.position = sound.position),
        ("repeats one position", |sound, fix| *fix = GnssFix { time: fix.time, ..*sound }),
        ("rejected", |_, fix| fix.position = fix.position.moved(&Vector3::new(30.0, 0.0, 0.0))),
        ("rejected", |_, fix| fix.velocity_ne = fix.velocity_ne.map(|it| it.add_scalar(5.0))),
    ];
    for (seed, (words, lie)) in (0..12).zip(lies.into_iter().cycle()) {
        let (mut rig, mut sound) = (driven(seed, 15.0), None);
        on_fixes(&mut rig, 10, |_| {});
        let mut spoil = |fix: &mut GnssFix| lie(sound.get_or_insert(*fix), fix);
        let mut errors = on_fixes(&mut rig, 4, &mut spoil);
        assert!(rig.aligner.notes().iter().any(|it| it.contains(words)), "{seed}");
        errors.extend(on_fixes(&mut rig, 16, &mut spoil));
        errors.extend(on_fixes(&mut rig, 20, |_| {}));
        let (worst, (metres, sd)) = (worst_in_sigmas(&errors), errors[39][0]);
        assert!(worst < 3.5 && metres < 2.0 && sd < 6.0, "{seed}: {worst}, {metres} ±{sd} m");
    }
}

#[test]
fn a_parked_receiver_that_holds_its_position_is_no_fault_and_is_not_averaged() {
    for seed in 0..4 {
        let (mut rig, mut held) = (driven(seed, 0.0), None);
        let errors = on_fixes(&mut rig, 300, |fix| {
            (fix.velocity_ne, fix.velocity_down) = (Some(Default::default()), Some(0.0));
            fix.position = *held.get_or_insert(fix.position);
        });
        assert_eq!(rig.aligner.notes(), ["the master is silent"]);
        assert_eq!(rig.aligner.fix_counts().rejected, 0);
        assert!(worst_in_sigmas(&errors) < 3.0 && errors[299][0].1 < 3.0, "{:?}", errors[299]);
    }
}

#[test]
fn an_hour_of_fixes_in_steady_motion_shows_no_heading() {
    for (seed, speed) in [(0, 0.0), (1, 25.0)] {
        let mut rig = super::steady::steady_rig(seed, speed, Matching::VelocityAttitude);
        rig.run(120.0, Some);
        let errors = on_fixes(&mut rig, 3600, |_| {});
        // The gyro's bias walks, so the heading's sigma grows as time to the power of 1.5.
        let (worst, [early, late]) =
            (worst_in_sigmas(&errors), [1200, 3599].map(|it| errors[it][2].1));
        assert!(worst < 3.5 && late > 4.5 * early, "{seed}: {worst}, from {early} to {late}");
    }
}
