//! A boat's heave, in seas of several periods.

use std::f64::consts::TAU;

use nalgebra::Vector3;
use navd_fusion::Platform;

use super::rig::*;

/// Twenty waves round a peak period, with an RMS of `size` metres.
fn sea(period: f64, size: f64) -> impl Fn(f64) -> f64 + Clone {
    move |t| {
        let wave = |index: i32| {
            let index = f64::from(index);
            (TAU * t / period * (0.85 + 0.0012 * index * index + 0.007 * index) + index * index)
                .sin()
        };
        (0..20).map(wave).sum::<f64>() * size / 10f64.sqrt()
    }
}

/// The heave's errors and sigmas from 120 s on, on a boat that rolls and is heeled by `heel`.
fn errors(
    seed: u64,
    up: impl Fn(f64) -> f64 + Clone,
    heel: fn(f64) -> f64,
    spoil: impl FnMut(&mut Inputs),
) -> Vec<(f64, f64)> {
    let sea = up.clone();
    let mut rig = Rig::scripted(seed, move |t| {
        let euler = Vector3::new(0.1 * (1.3 * t).sin() + heel(t), 0.04 * (1.1 * t).sin(), 0.0);
        (Vector3::new(3.0 * t, 0.0, -sea(t)), euler)
    });
    (rig.hertz, rig.settings.platform, rig.imu.accel.noise_sd) = (50, Platform::Boat, 0.015);
    let rows = rig.run(300, spoil);
    let known = after(&rows, 120.0).filter_map(|row| Some((row.t, row.solution.heave?)));
    known.map(|(t, heave)| (heave.value - up(t), heave.sd)).collect()
}

#[track_caller]
fn assert_covered(errors: &[(f64, f64)]) {
    let outside = errors.iter().filter(|(error, sd)| error.abs() > 3.0 * sd).count();
    assert!(errors.len() > 1200 && outside * 30 < errors.len(), "{outside} of {}", errors.len());
}

#[test]
fn heave_is_found_in_a_chop_a_sea_and_a_swell_with_or_without_fixes() {
    for (seed, (period, size, limit)) in
        (0..).zip([(4.0, 0.2, 0.05), (8.0, 0.5, 0.08), (14.0, 0.8, 0.3)])
    {
        for has_fixes in [true, false] {
            let spoil = |inputs: &mut Inputs| _ = inputs.fix.take_if(|_| !has_fixes);
            let errors = errors(seed, sea(period, size), |_| 0.0, spoil);
            assert_below(&format!("{period} s, m"), rms(errors.iter().map(|it| it.0)), limit);
            assert_covered(&errors);
            assert_below("sigma over error", 1.0 / rms(errors.iter().map(|it| it.0 / it.1)), 3.0);
        }
    }
}

#[test]
fn a_tack_a_gap_and_a_jump_of_the_fixes_leave_the_sigma_honest() {
    assert_covered(&errors(3, sea(7.0, 0.4), |t| 0.3 * ((t - 180.0) / 4.0).tanh(), |_| {}));
    assert_covered(&errors(
        4,
        sea(7.0, 0.4),
        |_| 0.0,
        |inputs| {
            inputs.sample.take_if(|_| (180.0..182.0).contains(&inputs.t));
        },
    ));
    assert_covered(&errors(
        5,
        sea(7.0, 0.4),
        |_| 0.0,
        |inputs| {
            inputs
                .fix
                .iter_mut()
                .for_each(|fix| fix.position.height += 30.0 * f64::from(inputs.t > 180.0));
        },
    ));
}

#[test]
fn only_a_boat_has_a_heave() {
    assert!(Rig::drive(0, 3.0).run(90, |_| {}).iter().all(|row| row.solution.heave.is_none()));
}
