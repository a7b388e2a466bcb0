//! The barometer: the height that it holds, and the pressures that are no height.

use nalgebra::Vector3;
use navd_fusion::internal::earth::{pressure_height, standard_pressure};
use navd_fusion::{BarometerSample, GnssFix, Measurement, Monotonic, Platform};
use navd_sim::motion::{Motion, ease_in};
use navd_sim::sensors::gaussian;

use super::rig::*;
use super::steady::{assert_nothing_is_learned, steady};

/// A barometer at 10 Hz that reads `error` too high, besides its offset, its scale and its noise.
fn run<M: Motion + Clone>(
    mut rig: Rig<M>,
    seconds: u32,
    error: impl Fn(f64) -> f64,
    spoil: impl Fn(f64, &mut Option<GnssFix>),
) -> Vec<Row> {
    let (motion, mut random) = (rig.motion.clone(), Rig::drive(99, 0.0).random);
    rig.run(seconds, |inputs| {
        spoil(inputs.t, &mut inputs.fix);
        if (inputs.t * 10.0 + 1e-6).fract() < 1e-3 {
            let height = motion.truth(inputs.t, &Vector3::zeros()).position.height;
            let read = 1.05 * height - 80.0 + error(inputs.t) + gaussian(&mut random, 0.3).x;
            let sample = BarometerSample::from_height(Monotonic::from_seconds(inputs.t), read);
            inputs.others.push(Measurement::Barometer(sample));
        }
    })
}

/// It circles at 8 m/s, and climbs and sinks by 120 m.
fn glider(seed: u64) -> Rig<impl Motion + Clone> {
    let rig = Rig::scripted(seed, |t: f64| {
        let (sin, cos) = (t / 10.0 + (t / 7.0).sin() / 3.0).sin_cos();
        (
            Vector3::new(80.0 * sin, 80.0 * cos, 60.0 * (t / 25.0).cos()),
            Vector3::z() * (t / 9.0).sin(),
        )
    });
    Rig { hertz: 50, ..rig }
}

fn outage(t: f64, fix: &mut Option<GnssFix>) {
    fix.take_if(|_| t > 120.0);
}

fn worst_height(rows: &[Row]) -> f64 {
    after(rows, 120.0).map(|row| row.position_error().z.abs()).fold(0.0, f64::max)
}

#[test]
fn the_standard_atmosphere_has_its_published_pressures() {
    for (height, pressure_pa) in
        [(0.0, 101_325.0), (1000.0, 89_874.6), (11e3, 22_632.1), (20e3, 5474.9)]
    {
        assert!((standard_pressure(height) - pressure_pa).abs() < 1.0, "{height}");
        assert!((pressure_height(pressure_pa) - height).abs() < 0.2, "{height}");
    }
}

#[test]
fn it_holds_the_height_through_an_outage_while_the_weather_changes() {
    let errors = [0.005, f64::NAN].map(|weather| {
        rms((0..4).map(|seed| {
            let rows = run(glider(seed), 210, |t| weather * t, outage);
            after(&rows, 120.0).for_each(assert_covered);
            worst_height(&rows)
        }))
    });
    assert_below("metres of height", errors[0], 3.0);
    assert_below("the same over that without a barometer", errors[0] / errors[1], 0.5);
}

#[test]
fn gusts_a_door_and_a_tunnels_wave_do_not_move_the_height() {
    let errors: [fn(f64) -> f64; 3] = [
        |t| 2.0 * (2.3 * t).sin() * (0.4 * t).sin(),
        |t| if t % 9.0 < 0.3 { -15.0 } else { 0.0 },
        |t| 40.0 * (ease_in(t, 130.0, 1.0) - ease_in(t, 150.0, 1.0)),
    ];
    for (seed, error) in (0..).zip(errors) {
        let rows = run(glider(seed), 170, error, outage);
        after(&rows, 120.0).for_each(assert_covered);
        assert_below("metres of height", worst_height(&rows), 4.0);
    }
}

#[test]
fn with_the_imu_it_outvotes_a_receiver_whose_heights_and_climbs_run_away_together() {
    let too_low = |t: f64| 100.0 * (ease_in(t, 130.0, 15.0) - ease_in(t, 170.0, 15.0));
    for seed in 0..3 {
        let glitch = |t: f64, fix: &mut Option<GnssFix>| {
            let Some(fix) = fix else { return };
            fix.position.height -= too_low(t);
            fix.velocity_down =
                fix.velocity_down.map(|it| it + (too_low(t + 0.1) - too_low(t)) / 0.1);
        };
        let rows = run(glider(seed), 220, |_| 0.0, glitch);
        assert!(at(&rows, 160.0).notes_mention("the receiver's heights are left out"));
        assert!(!at(&rows, 210.0).notes_mention("the receiver's heights are left out"));
        assert_below("metres of height", worst_height(&rows), 20.0);
        [160.0, 219.0].into_iter().for_each(|t| assert_covered(at(&rows, t)));
    }
}

#[test]
fn a_barometer_in_a_sealed_cabin_does_not_outvote_a_sound_receiver() {
    for seed in 0..3 {
        // From 100 s on, it reads the same whatever the height.
        let down = |t: f64| 60.0 * (t / 25.0).cos();
        let rows = run(glider(seed), 220, |t| 1.05 * (down(t) - down(t.min(100.0))), |_, _| {});
        after(&rows, 100.0).for_each(assert_covered);
        assert_below("metres of height", worst_height(&rows), 4.0);
    }
}

#[test]
fn hectopascals_are_named() {
    let rows = glider(0).run(5, |inputs| {
        let sample = BarometerSample::new(Monotonic::from_seconds(inputs.t), 978.0);
        inputs.others.push(Measurement::Barometer(sample));
    });
    assert!(at(&rows, 4.0).notes_mention("hPa"));
}

#[test]
fn a_steady_height_shows_no_tilt() {
    assert_nothing_is_learned(&run(steady(20.0, Platform::Free), 3600, |_| 0.0, |_, _| {}), false);
}

#[test]
fn a_barometer_that_freezes_is_named_and_does_not_hold_the_height_back() {
    let (rig, mut held) = (&mut glider(1), 0.0);
    let motion = rig.motion.clone();
    let rows = rig.run(170, |inputs| {
        outage(inputs.t, &mut inputs.fix);
        if inputs.t < 125.0 {
            held = motion.truth(inputs.t, &Vector3::zeros()).position.height;
        }
        let sample = BarometerSample::from_height(Monotonic::from_seconds(inputs.t), held);
        inputs.others.push(Measurement::Barometer(sample));
    });
    assert!(at(&rows, 130.0).notes_mention("the barometer repeats one value"));
    assert_covered(at(&rows, 169.0));
}

#[test]
fn a_clock_that_starts_again_does_not_spoil_the_vote() {
    let mut navigator = glider(2).navigator();
    for _ in 0..2 {
        let mut rig = glider(2);
        for index in 0..100 * rig.hertz {
            let Inputs { t, sample, fix, .. } = rig.inputs(index);
            let height = rig.motion.truth(t, &Vector3::zeros()).position.height;
            let pressure = BarometerSample::from_height(Monotonic::from_seconds(t), height);
            navigator.push(&Measurement::Barometer(pressure));
            // Three wild climbs surprise the filter.
            let wild = |fix| GnssFix { velocity_down: Some(30.0), ..fix };
            let fix = fix.map(|it| if (80.0..80.5).contains(&t) { wild(it) } else { it });
            fix.inspect(|fix| _ = navigator.push(&Measurement::Gnss(*fix)));
            let position = navigator.push(&Measurement::Imu(sample.unwrap())).unwrap().position;
            assert!(t < 20.0 || (position.unwrap().value.height - height).abs() < 5.0, "{t}");
            assert!(t < 20.0 || position.unwrap().sd.unwrap().z < 5.0, "{t}");
        }
    }
}
