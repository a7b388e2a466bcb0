//! An IMU that misses samples, clips, or is given a new calibration. The state is carried across.

use nalgebra::{Matrix3, Vector3};

use super::rig::*;
use navd_fusion::Measurement;
use navd_fusion::internal::ekf::recalibration::{Affine, Recalibration};
use navd_fusion::internal::output::solution::Mode;
use navd_sim::motion::{Motion, ease_in};

#[test]
fn a_gap_of_seconds_widens_the_sigmas_and_a_longer_one_restarts() {
    let rows = Rig::drive(5, 3.0).run(130, |inputs| {
        let gaps = [40.0..40.5, 60.0..65.0, 90.0..97.0];
        inputs.sample.take_if(|_| gaps.iter().any(|gap| gap.contains(&inputs.t)));
    });
    let speed_sd = |t| at(&rows, t).solution.velocity_ned.unwrap().sd.unwrap().norm();
    assert!(speed_sd(65.0) > 2.0 * speed_sd(59.9));
    assert!(after(&rows[..840], 2.0).all(|row| row.solution.position.is_some()));
    assert_eq!(at(&rows, 97.0).solution.mode, Mode::Levelling);
    assert!(at(&rows, 99.0).notes_mention("gap"));
    assert_eq!(at(&rows, 129.0).solution.mode, Mode::Navigating);
    assert_honest(&rows);
}

#[test]
fn samples_lost_in_a_tunnel_do_not_cost_the_position() {
    for seed in 0..5 {
        let rows = Rig::drive(seed, 3.0).run(90, |inputs| {
            inputs.fix.take_if(|_| inputs.t > 60.0);
            inputs.sample.take_if(|_| (70.0..71.5).contains(&inputs.t));
        });
        after(&rows, 60.0).for_each(assert_covered);
    }
}

#[test]
fn a_gap_that_a_logger_filled_in_is_treated_as_a_gap() {
    let rows = (0..8).flat_map(|seed| {
        let mut rig = Rig::hand_turned(seed, 8.0);
        let [first, last] = [4000, 4080].map(|index| rig.inputs(index).sample.unwrap());
        rig.run(55, |inputs| {
            let (sample, share) = (inputs.sample.as_mut().unwrap(), (inputs.t - 40.0) / 0.8);
            if (0.0..=1.0).contains(&share) {
                sample.gyro = first.gyro.lerp(&last.gyro, share);
                sample.accel = first.accel.zip(last.accel).map(|(a, b)| a.lerp(&b, share));
            }
        })
    });
    assert_honest(&rows.filter(|row| row.t > 40.0).collect::<Vec<_>>());
}

#[test]
fn clipping_widens_the_sigmas_though_no_driver_flags_it() {
    let spin = |t| (Vector3::zeros(), Vector3::new(0.0, 0.0, 2.0 * ease_in(t, 20.0, 0.7)));
    let mut rig = Rig { gnss: None, ..Rig::scripted(0, spin).with_magnetometer(Vector3::zeros()) };
    let rows = rig.run(22, |inputs| {
        let sample = inputs.sample.as_mut().unwrap();
        sample.gyro = sample.gyro.map(|rate| rate.clamp(-4.36, 4.36));
        sample.mag_ut.take_if(|_| inputs.t > 19.0);
    });
    let (before, now) = (at(&rows, 19.9), at(&rows, 21.0));
    let lost = (now.euler_error().z - before.euler_error().z).abs();
    assert!(lost > 0.1 && lost < 3.0 * now.solution.body_to_ned.unwrap().sd.unwrap().z, "{lost}");
}

#[test]
fn a_new_calibration_does_not_disturb_the_solution() {
    for seed in 0..4 {
        let mut rig = Rig::drive(seed, 3.0);
        let undo = |errors: navd_sim::sensors::TriadErrors| {
            let matrix: Matrix3<f64> = errors.matrix.try_inverse().unwrap();
            Affine { matrix, offset: -matrix * errors.bias }
        };
        let (gyro, accel) = (undo(rig.imu.gyro), undo(rig.imu.accel));
        let mut navigator = rig.navigator();
        for index in 0..7000 {
            let Inputs { t, sample, fix, .. } = rig.inputs(index);
            let mut sample = sample.unwrap();
            if index == 6000 {
                navigator.recalibrate(&Recalibration { gyro, accel, ..Default::default() });
            }
            if index >= 6000 {
                sample.gyro = gyro.matrix * sample.gyro + gyro.offset;
                sample.accel = sample.accel.map(|it| accel.matrix * it + accel.offset);
            }
            fix.filter(|_| index < 6000)
                .inspect(|fix| _ = navigator.push(&Measurement::Gnss(*fix)));
            let solution = navigator.push(&Measurement::Imu(sample)).unwrap();
            if index >= 6000 {
                let truth = rig.motion.truth(t, &Vector3::zeros());
                let row = Row { t, truth, solution, notes: Vec::new() };
                assert!(row.position_error().norm() < 6.0 && solution.heading_known, "{t}");
                assert_covered(&row);
            }
        }
    }
}
