//! Misread sensors: the likely cause is named, and no track is published.

use nalgebra::Vector3;

use super::rig::*;
use navd_fusion::Measurement;
use navd_fusion::internal::measurement::GnssFix;

type Spoil = fn(&mut Vector3<f64>, &mut Vector3<f64>);

const MISREADINGS: [(Spoil, &str); 7] = [
    (|gyro, _| *gyro = gyro.map(f64::to_degrees), "deg/s"),
    (|gyro, _| *gyro *= 0.01, "increments"),
    (|gyro, accel| (*gyro, *accel) = (*gyro * 0.01, *accel * 0.01), "increments"),
    (|gyro, _| gyro.y = -gyro.y, "gy probably has the wrong sign"),
    (|_, accel| accel.x = -accel.x, "ax probably has the wrong sign"),
    (|gyro, accel| (gyro.y, accel.y) = (-gyro.y, -accel.y), "left-handed"),
    (|gyro, _| gyro.x = 0.01, "gx never changes"),
];

#[test]
fn misreadings_are_named_with_fixes_and_without() {
    for has_fixes in [true, false] {
        for (spoil, words) in MISREADINGS {
            let mut rig = Rig::hand_turned(2, 8.0);
            rig.gnss.take_if(|_| !has_fixes);
            let rows = rig.run(70, |inputs| {
                let sample = inputs.sample.as_mut().unwrap();
                spoil(&mut sample.gyro, sample.accel.as_mut().unwrap());
            });
            let last = at(&rows, 69.0);
            assert!(last.notes_mention(words), "{words}, {has_fixes}: {:?}", last.notes);
            assert!(
                last.solution.body_to_ned.is_none() && last.solution.position.is_none(),
                "{words}"
            );
        }
    }
}

#[test]
fn three_reversed_accelerometers_are_named_and_the_search_keeps_checkpoints_small() {
    let mut rig = Rig::drive(3, 3.0);
    let (mut navigator, mut largest) = (rig.navigator(), 0);
    for index in 0..9000 {
        let Inputs { sample: Some(mut sample), fix, .. } = rig.inputs(index) else { panic!() };
        sample.accel = sample.accel.map(|accel| -accel);
        fix.inspect(|fix| _ = navigator.push(&Measurement::Gnss(*fix)));
        navigator.push(&Measurement::Imu(sample)).unwrap();
        if index % 100 == 0 {
            let mut bytes = Vec::new();
            ciborium::into_writer(&navigator, &mut bytes).unwrap();
            largest = largest.max(bytes.len());
        }
    }
    assert!(navigator.fault().unwrap().contains("ax, ay and az"), "{:?}", navigator.fault());
    assert_below("checkpoint, kB", largest as f64 / 1e3, 400.0);
}

#[test]
fn a_fault_that_passes_is_forgotten() {
    let spoilers: [(Spoil, &str); 3] = [
        (|gyro, _| gyro.z = -gyro.z, ""),
        (|gyro, _| gyro.x = 0.01, "gx never changes"),
        (
            |gyro, accel| (*gyro, *accel) = (Vector3::repeat(0.01), Vector3::new(7.2, 6.5, 2.7)),
            "frozen",
        ),
    ];
    for seed in 0..4 {
        for (spoil, words) in spoilers {
            let rows = Rig::drive(seed, 3.0).run(220, |inputs| {
                let sample = inputs.sample.as_mut().unwrap();
                if (30.0..70.0).contains(&inputs.t) {
                    spoil(&mut sample.gyro, sample.accel.as_mut().unwrap());
                }
            });
            assert!(words.is_empty() || rows.iter().any(|row| row.notes_mention(words)), "{words}");
            assert!(rows.iter().all(|row| !row.notes_mention("probably in deg/s")));
            let lost = rows.iter().rfind(|row| row.solution.position.is_none()).unwrap();
            assert_below("back by, s", lost.t, 170.0);
            assert_below("error, m", at(&rows, 219.0).position_error().xy().norm(), 3.0);
        }
    }
}

#[test]
fn a_sound_imu_is_not_blamed_for_a_bad_receiver() {
    for seed in 0..12 {
        let mut random = Rig::drive(seed, 0.0).random;
        let rows = Rig::drive(seed, 3.0).run(110, |inputs| {
            for fix in inputs.fix.iter_mut().filter(|_| (30.0..80.0).contains(&inputs.t)) {
                let error = navd_sim::sensors::gaussian(&mut random, 1.0);
                fix.position = fix.position.moved(&(error * 15.0));
                fix.velocity_ne = fix.velocity_ne.map(|velocity| velocity + error.yz());
            }
        });
        let lost = after(&rows, 2.0).find(|row| row.solution.position.is_none());
        assert_eq!(lost.map(|row| (row.t, &row.notes)), None);
        assert_below("error, m", at(&rows, 109.0).position_error().xy().norm(), 5.0);
        assert_covered(at(&rows, 109.0));
    }
}

#[test]
fn velocities_that_contradict_the_positions_are_left_out() {
    let spoilers: [fn(&mut GnssFix); 2] = [
        |fix| fix.velocity_ne = fix.velocity_ne.map(|velocity| velocity * 1.944),
        |fix| fix.velocity_ne = fix.velocity_ne.map(|velocity| -velocity.yx()),
    ];
    for spoil in spoilers {
        let rows = Rig::drive(7, -100.0).run(120, |inputs| inputs.fix.iter_mut().for_each(spoil));
        assert!(at(&rows, 119.0).notes_mention("vn and ve"), "{:?}", at(&rows, 119.0).notes);
        assert_below(
            "error, m",
            rms(after(&rows, 90.0).map(|row| row.position_error().xy().norm())),
            2.0,
        );
    }
}
