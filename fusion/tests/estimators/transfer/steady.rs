//! States that are unobservable in steady motion must stay uncertain through an hour of it.

use super::accuracy::misses;
use super::*;
use crate::cruise::Cruise;

/// A rig whose mounting is given to a few degrees, because coarse alignment cannot find it in
/// steady motion.
pub fn steady_rig(seed: u64, speed: f64, matching: Matching) -> Rig {
    let mut rig = Rig::new(seed, Settings::default());
    let mounting = UnitQuaternion::from_matrix(&rig.slave.accel.matrix).inverse();
    let slave_to_master = Some(UnitQuaternion::new(uniform(&mut rig.random, 0.05)) * mounting);
    let aligner = Aligner::new(Settings { matching, slave_to_master, ..Settings::default() });
    Rig { aligner, motion: Box::new(Cruise(speed)), hertz: 20, ..rig }
}

/// The estimates and sigmas of the mounting, the lever arm, the delay and the scales.
fn unobservable(rig: &Rig) -> Vec<(f64, f64)> {
    let it = rig.aligner.status().estimates.unwrap();
    let truth = UnitQuaternion::from_matrix(&rig.slave.accel.matrix);
    let mounting = UnitQuaternion::new(it.mounting_deg.map(f64::to_radians)) * truth;
    let triples = [
        (mounting.scaled_axis().map(f64::to_degrees), it.mounting_sd_deg),
        (it.lever_arm_m, it.lever_arm_sd_m.unwrap()),
        (it.gyro_scale_ppm, it.gyro_scale_sd_ppm),
        (it.accel_scale_ppm, it.accel_scale_sd_ppm),
    ];
    let axes = triples.iter().flat_map(|(value, sd)| (0..3).map(|axis| (value[axis], sd[axis])));
    axes.chain([(it.delay_s, it.delay_sd_s.unwrap())]).collect()
}

fn assert_an_hour_shows_nothing(speed: f64, seeds: [u64; 2]) {
    for matching in [Matching::VelocityAttitude, Matching::Velocity] {
        for seed in seeds {
            let mut rig = steady_rig(seed, speed, matching);
            rig.run(60.0, Some);
            let early = unobservable(&rig);
            let solution = rig.run(3540.0, Some);
            let late = unobservable(&rig);
            let context = format!("{matching:?}, seed {seed}: from {early:.3?} to {late:.3?}");
            for ((first, first_sd), (last, last_sd)) in early.into_iter().zip(late) {
                assert!(last_sd > 0.9 * first_sd && (last - first).abs() < first_sd, "{context}");
            }
            let in_sigmas = misses(&rig, DELAY).1;
            assert!(in_sigmas.iter().all(|it| it.abs() < 3.0), "{context}: {in_sigmas:.1?}");
            let errors = rig.errors(&solution);
            assert!(errors.iter().all(|(error, sd)| *error < 3.0 * sd), "{context}: {errors:?}");
        }
    }
}

#[test]
fn an_hour_at_rest_shows_nothing() {
    assert_an_hour_shows_nothing(0.0, [0, 1]);
}

#[test]
fn an_hour_at_a_steady_cruise_shows_nothing() {
    assert_an_hour_shows_nothing(25.0, [2, 3]);
}
