use nalgebra::Matrix3;

use super::*;
use navd_fusion::Measurement;
use navd_fusion::internal::navigator::Navigator;
use navd_fusion::internal::output::solution::Mode;

/// Returns the worst errors of the matrices, the gyro biases, the accelerometer biases, the lever
/// arm and the delay. Also returns every error divided by its sigma.
pub fn misses(rig: &Rig, delay: f64) -> ([f64; 5], Vec<f64>) {
    let (it, slave) = (rig.aligner.status().estimates.unwrap(), &rig.slave);
    let matrix = |found: &[f64; 9], truth: &Matrix3<f64>| {
        (Matrix3::from_column_slice(found) - truth.transpose()).as_slice().to_vec()
    };
    let matrices = [
        matrix(&it.gyro_matrix, &slave.gyro.matrix),
        matrix(&it.accel_matrix, &slave.accel.matrix),
    ];
    let list = |vector: Vector3<f64>| vector.as_slice().to_vec();
    let groups = [
        (matrices.concat(), [it.gyro_matrix_sd, it.accel_matrix_sd].concat()),
        (list(it.gyro_bias - slave.gyro.bias), list(it.gyro_bias_sd)),
        (list(it.accel_bias - slave.accel.bias), list(it.accel_bias_sd)),
        (list(it.lever_arm_m - slave.lever), list(it.lever_arm_sd_m.unwrap())),
        (vec![it.delay_s - delay], vec![it.delay_sd_s.unwrap()]),
    ];
    let sigmas = groups.iter().flat_map(|(errors, sd)| errors.iter().zip(sd).map(|(e, sd)| e / sd));
    let worst = groups.each_ref().map(|(errors, _)| errors.iter().fold(0.0, |a, e| e.abs().max(a)));
    (worst, sigmas.collect())
}

fn assert_within(worst: [f64; 5], limits: [f64; 5], context: impl std::fmt::Debug) {
    assert!(worst.iter().zip(limits).all(|(it, limit)| *it < limit), "{context:?}: {worst:?}");
}

fn assert_covered(sigmas: &[f64], share: f64) {
    let covered = sigmas.iter().filter(|it| it.abs() < 3.0).count() as f64 / sigmas.len() as f64;
    let rms = (sigmas.iter().map(|it| it * it).sum::<f64>() / sigmas.len() as f64).sqrt();
    assert!(covered > share && rms > 0.3, "{covered} within three sigmas; RMS {rms}");
}

#[test]
fn any_mounting_is_found_with_the_sensors_errors_and_honest_sigmas() {
    for matching in [Matching::VelocityAttitude, Matching::Velocity] {
        let mut sigmas = Vec::new();
        for seed in 0..8 {
            let mut rig = Rig::new(seed, Settings { matching, ..Settings::default() });
            rig.run(90.0, Some);
            let status = rig.aligner.status();
            assert_eq!((status.state, status.rejected), (State::Aligned, 0), "{seed}: {status}");
            let (worst, in_sigmas) = misses(&rig, DELAY);
            assert_within(worst, [8e-3, 3e-4, 0.05, 0.02, 2e-3], (matching, seed));
            sigmas.extend(in_sigmas);
        }
        assert_covered(&sigmas, 0.97);
    }
}

#[test]
fn a_master_at_one_hertz_will_do() {
    for seed in 0..4 {
        let mut rig = Rig::new(seed, Settings::default());
        rig.run(120.0, |it| (it.time.0 % 1_000_000_000 == 0).then_some(it));
        assert_eq!(rig.aligner.status().state, State::Aligned);
        assert_within(misses(&rig, DELAY).0, [8e-3, 3e-4, 0.05, 0.03, 2e-3], seed);
    }
}

#[test]
fn navds_own_solution_serves_as_the_master() {
    let mut sigmas = Vec::new();
    for seed in 0..8 {
        let mut rig = Rig::new(seed, Settings::default());
        let (lever, grade) = (RECEIVER.lever, navd_fusion::internal::Grade::FibreOptic);
        let mut master = Navigator::new(navd_fusion::internal::settings::Settings {
            lever,
            grade,
            ..Default::default()
        });
        let (gyro, accel) = (TriadErrors::noise_only(2e-4), TriadErrors::noise_only(5e-3));
        let reference = ImuModel { gyro, accel, lever: Vector3::zeros(), mag: None };
        for step in 0..80 * HERTZ {
            let (sample, t) = (rig.next_sample(), rig.now());
            if step % 20 == 0 {
                master.push(&Measurement::Gnss(RECEIVER.fix(&mut rig.random, &*rig.motion, t)));
            }
            rig.aligner.push_slave(&sample);
            let felt = reference.sample(&mut rig.random, &*rig.motion, t + 0.004);
            rig.aligner.push_master(&master.push(&Measurement::Imu(felt)).unwrap());
        }
        let status = rig.aligner.status();
        let (worst, in_sigmas) = misses(&rig, 0.0);
        assert_eq!((status.state, status.restarts), (State::Aligned, 0), "{seed}: {status}");
        assert_within(worst, [8e-3, 3e-4, 0.06, 0.03, 2e-3], seed);
        sigmas.extend(in_sigmas);
    }
    assert_covered(&sigmas, 0.97);
}

#[test]
fn the_slave_navigates_on_within_its_growing_sigmas_and_takes_the_master_back() {
    for seed in 0..8 {
        let mut rig = Rig::aligned(seed);
        assert!(!rig.aligner.is_on_its_own());
        let mut before = [(0.0, 0.0); 3];
        for (seconds, metres) in [(0.5, 0.05), (9.5, 1.0), (50.0, 40.0)] {
            let solution = rig.run(seconds, |_| None);
            let errors = rig.errors(&solution);
            assert!(rig.aligner.is_on_its_own() && solution.mode == Mode::Coasting);
            assert!(errors[0].0 < metres, "{seed}: {errors:?}");
            for ((error, sd), (_, earlier)) in errors.into_iter().zip(before) {
                assert!(error < 3.0 * sd && sd > earlier, "{seed}: {errors:?}");
            }
            before = errors;
        }
        assert_eq!(rig.aligner.status().reason.unwrap(), "the master is silent");
        let solution = rig.run(2.0, Some);
        let status = rig.aligner.status();
        assert_eq!((status.state, status.rejected), (State::Aligned, 0));
        assert!(!rig.aligner.is_on_its_own() && rig.errors(&solution)[0].0 < 0.05);
    }
}

#[test]
fn late_fixes_hold_the_slave_once_the_master_is_gone() {
    for seed in 0..4 {
        let mut rig = Rig::aligned(seed);
        let solutions = (0..120).map(|_| {
            let valid = rig.now() - 0.2;
            let fix = RECEIVER.fix(&mut rig.random, &*rig.motion, valid);
            let time = fix.time.plus_seconds(DELAY);
            rig.aligner.push_fix(
                &navd_fusion::internal::measurement::GnssFix { time, ..fix },
                &RECEIVER.lever,
            );
            rig.run(1.0, |_| None)
        });
        let solution = solutions.reduce(|_, latest| latest).unwrap();
        let errors = rig.errors(&solution);
        assert!(errors[0].0 < 1.5 && errors.iter().all(|(it, sd)| *it < 3.0 * sd), "{errors:?}");
        assert!(solution.mode == Mode::Navigating && rig.aligner.is_on_its_own());
        assert!(navd_fusion::internal::Diagnostics::fix_counts(&rig.aligner).fused > 115);
    }
}

#[test]
fn a_checkpoint_carries_on_to_the_last_bit() {
    let mut rig = Rig::aligned(1);
    let mut stored = Vec::new();
    ciborium::into_writer(&rig.aligner, &mut stored).unwrap();
    let mut copy = Rig::aligned(1);
    copy.aligner = ciborium::from_reader(&stored[..]).unwrap();
    assert_eq!(rig.run(3.0, Some), copy.run(3.0, Some));
}
