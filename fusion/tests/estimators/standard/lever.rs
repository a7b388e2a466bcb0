//! A lever arm that is estimated, given rightly, or given wrongly.

use nalgebra::{Rotation3, Vector3};
use navd_fusion::Platform;
use navd_fusion::internal::{Affine, Diagnostics, Recalibration};
use navd_sim::drive::Drive;
use navd_sim::sensors::GnssModel;

use super::rig::*;
use super::steady::steady;

const LEVER: Vector3<f64> = Vector3::new(0.9, -0.6, -1.1);
const RTK: GnssModel =
    GnssModel { position_sd_ned: Vector3::new(0.02, 0.02, 0.04), velocity_sd: 0.03, lever: LEVER };

/// The navigator is told a lever arm of zero.
fn untold(seed: u64) -> Rig<Drive> {
    let mut rig = Rig { hertz: 50, gnss: Some(RTK), ..Rig::drive(seed, 10.0) };
    rig.settings.lever = -LEVER;
    rig
}

#[test]
fn an_estimated_lever_arm_and_the_solution_lie_within_their_sigmas() {
    let runs = (0..8).flat_map(|seed| {
        let mut rig = untold(seed);
        rig.settings.estimates_lever = true;
        let (rows, navigator) = rig.run_and_keep(150, |_| {});
        let (found, sd) = navigator.installation().lever.unwrap();
        assert!((found - LEVER).component_div(&sd).amax() < 3.5, "{found} ± {sd}");
        assert_below(
            "metres across the ground",
            at(&rows, 149.0).position_error().xy().norm(),
            0.4,
        );
        rows
    });
    assert_honest(&Vec::from_iter(runs));
}

#[test]
fn a_wrong_lever_arm_is_named_and_found_and_a_right_one_is_left_alone() {
    for seed in 0..4 {
        let (rows, navigator) = untold(seed).run_and_keep(150, |_| {});
        assert!(at(&rows, 149.0).notes_mention("contradict the lever arm"));
        let (found, sd) = navigator.installation().lever.unwrap();
        assert!((found - LEVER).component_div(&sd).amax() < 4.0, "{found} ± {sd}");
        assert_covered(at(&rows, 149.0));

        let mut rig = untold(seed);
        rig.settings.lever = Vector3::zeros();
        assert_eq!(rig.run_and_keep(150, |_| {}).1.installation().lever, None);
    }
}

#[test]
fn rest_and_a_cruise_do_not_show_the_lever_arm() {
    for speed in [0.0, 20.0] {
        let mut rig = Rig { gnss: Some(RTK), ..steady(speed, Platform::Free) };
        (rig.settings.lever, rig.settings.estimates_lever) = (-LEVER, true);
        let (rows, navigator) = rig.run_and_keep(1800, |_| {});
        assert_honest(&rows);
        assert!(rows.iter().all(|row| !row.solution.heading_known));
        let (_, sd) = navigator.installation().lever.unwrap();
        assert!(sd.min() > 1.0, "{sd}");
    }
}

#[test]
fn an_estimated_lever_arm_turns_with_a_calibration_that_turns_the_axes() {
    let mut rig = untold(3);
    rig.settings.estimates_lever = true;
    let (_, mut navigator) = rig.run_and_keep(100, |_| {});
    let (before, _) = navigator.installation().lever.unwrap();
    let turn =
        Affine { matrix: Rotation3::new(Vector3::z() * 1.5).into_inner(), ..Affine::default() };
    navigator.recalibrate(&Recalibration { gyro: turn, accel: turn, ..Recalibration::default() });
    let (after, _) = navigator.installation().lever.unwrap();
    assert!(before.xy().norm() > 0.5 && (after - turn.matrix * before).norm() < 1e-6, "{after}");
}
