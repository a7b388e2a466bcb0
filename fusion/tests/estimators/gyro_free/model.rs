//! The geometry against the paper, and the Jacobians against numeric ones.

use nalgebra::{Matrix3, Matrix6, SVector, Vector3};

use super::rig::{Rig, triads};
use navd_fusion::internal::earth::LocalEarth;
use navd_fusion::internal::mechanization::strapdown::Kinematics;
use navd_fusion::internal::modes::gyro_free::dynamics::{NominalState, STATES};
use navd_fusion::internal::modes::gyro_free::history::ReadingHistory;
use navd_fusion::internal::modes::gyro_free::observations;
use navd_fusion::internal::modes::gyro_free::{Accelerometer, Geometry};
use navd_sim::array::ArrayModel;
use navd_sim::motion::{HandTurned, Motion};

#[test]
fn the_cube_gives_the_papers_matrices() {
    let cube = Geometry::new(Accelerometer::cube(0.1)).unwrap();
    #[rustfmt::skip]
    let wanted = Matrix6::new(
        10.0, -10.0, 0.0, 0.0, 10.0, -10.0,
        -10.0, 0.0, 10.0, -10.0, 0.0, -10.0,
        0.0, 10.0, -10.0, -10.0, 10.0, 0.0,
        1.0, 1.0, 0.0, 0.0, -1.0, -1.0,
        1.0, 0.0, 1.0, -1.0, 0.0, 1.0,
        0.0, 1.0, 1.0, 1.0, 1.0, 0.0,
    ) / 8f64.sqrt();
    for channel in 0..6 {
        let forces = Vec::from_iter((0..6).map(|it| Some(f64::from(it == channel))));
        let found = cube.motion_by_reading * cube.project(&forces).fixed_rows::<6>(0);
        assert!((found - wanted.column(channel)).norm() < 1e-12);
    }
    let mut coupling = Matrix6::zeros();
    coupling
        .fixed_view_mut::<3, 3>(3, 3)
        .copy_from(&Matrix3::from_fn(|i, j| -0.1 * f64::from(i + j == 2)));
    assert!((cube.motion_by_products - coupling).norm() < 1e-12);
    assert!(!cube.senses_rate() && cube.weak_axes().is_empty());
}

#[test]
fn thin_and_flat_arrays_are_weak_by_axis() {
    let weak = |size: Vector3<f64>| {
        let corner = |it: usize| Vector3::from_fn(|axis, _| size[axis] * (it >> axis & 1) as f64);
        let layout = triads(&Vec::from_iter((0..8).map(corner))).into_iter();
        let sensors = layout.map(|(position, direction)| Accelerometer { position, direction });
        Geometry::new(sensors.collect()).unwrap().weak_axes()
    };
    assert!(weak(Vector3::repeat(0.1)).is_empty());
    assert!(weak(Vector3::new(0.5, 0.02, 0.02)).contains(&"rotation about x"));
    assert_eq!(weak(Vector3::new(0.02, 0.02, 0.002)), ["rotation about x", "rotation about y"]);
}

/// The Jacobians are taken through the look back to a late fix, so this also checks the transition
/// matrix.
#[test]
fn the_jacobians_of_a_late_fix_match_numeric_ones() {
    let mut rig = Rig::cube(1, 10);
    let places = [Vector3::zeros(), Vector3::x(), Vector3::y()].map(|it| it * 0.2);
    rig.array = ArrayModel::new(&mut rig.random, &triads(&places));
    rig.receiver.gnss.lever = Vector3::new(0.5, -0.3, 0.2);
    let (motion, settings) = (HandTurned::random(&mut rig.random, 0.3, 20.0), rig.settings());
    let mut history = ReadingHistory::default();
    for index in 900..=1000 {
        let sample = rig.array.sample(&mut rig.random, &motion, f64::from(index) / 100.0);
        history.push(sample.time, &settings.geometry.project(&sample.forces));
    }
    let (truth, fix) =
        (motion.truth(10.0, &Vector3::zeros()), rig.receiver.fix(&mut rig.random, &motion, 9.7));
    let (position, velocity_ned, body_to_ned) =
        (truth.position, truth.velocity_ned, truth.body_to_ned);
    let kinematics = Kinematics { position, velocity_ned, body_to_ned };
    let (body, earth) = (
        NominalState { kinematics, rate: truth.rate, ..NominalState::default() },
        LocalEarth::at(&position),
    );
    for part in ["attitude", "velocity", "position"] {
        let observe = |error: SVector<f64, STATES>| {
            let mut body = body;
            body.absorb(&error, &earth);
            let (geometry, age) = (&settings.geometry, 0.3 + body.latency);
            let past = history.look_back(body, geometry, &earth, age, |it, _| *it);
            let observation = match part {
                "attitude" => observations::attitude(&fix, &past, &settings).unwrap(),
                "velocity" => observations::velocity(&fix, &past, &settings.lever).unwrap(),
                _ => observations::position(&fix, &past, &settings.lever),
            };
            (observation.innovation, observation.jacobian)
        };
        for state in 0..STATES {
            let step = SVector::from_fn(|row, _| 1e-3 * f64::from(row == state));
            let numeric = (observe(-step).0 - observe(step).0) / 2e-3;
            let analytic = observe(SVector::zeros()).1.column(state).into_owned();
            // The latency's Jacobian uses a smoothed reading, so it gets a wider tolerance.
            let share = if state == STATES - 1 { 0.1 } else { 0.01 };
            assert!(
                (numeric - analytic).norm() < 1e-3 + share * numeric.norm(),
                "{part:?} by {state}: {numeric} {analytic}"
            );
        }
    }
}
