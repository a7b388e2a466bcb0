use nalgebra::SVector;

use super::*;
use navd_fusion::internal::earth::LocalEarth;
use navd_fusion::internal::ekf::kalman::Kalman;
use navd_fusion::internal::ekf::state::DRIVING;
use navd_fusion::internal::mechanization::increment::{ImuReading, Increment};
use navd_fusion::internal::mechanization::strapdown::{Kinematics, advance};
use navd_fusion::internal::modes::transfer::filter::Filter;
use navd_fusion::internal::modes::transfer::state;
use navd_fusion::internal::modes::transfer::state::STATES;

const NUDGE: f64 = 1e-4;

fn moving_filter() -> Filter {
    let truth = Rig::new(5, Settings::default()).truth(20.0);
    let settings = Settings { lever: Vector3::new(0.7, -0.4, 0.3), ..Settings::default() };
    let mut filter = Filter::new(settings, UnitQuaternion::from_euler_angles(1.0, -0.5, 2.0));
    let Truth { position, velocity_ned, body_to_ned, .. } = truth;
    filter.kinematics = Kinematics { position, velocity_ned, body_to_ned };
    filter.now.readings = ImuReading { gyro: truth.rate, accel: truth.specific_force };
    filter.trend.mean = filter.now.readings;
    (filter.earth, filter.kalman) = (LocalEarth::at(&position), Kalman::new());
    filter
}

fn nudged(filter: &Filter, state: usize) -> Filter {
    let mut nudged = filter.clone();
    nudged.absorb(&SVector::from_fn(|row, _| if row == state { NUDGE } else { 0.0 }));
    nudged
}

fn slopes(from: &Kinematics, to: &Kinematics) -> [Vector3<f64>; 3] {
    let turn = (to.body_to_ned * from.body_to_ned.inverse()).scaled_axis();
    [to.position.ned_from(&from.position), to.velocity_ned - from.velocity_ned, turn]
        .map(|change| change / NUDGE)
}

#[test]
fn the_predictions_derivatives_match_numeric_ones() {
    let (filter, antenna) = (moving_filter(), Vector3::new(-0.5, 0.2, -1.0));
    let prediction = filter.predict_master(&antenna);
    for index in 0..STATES {
        let mut other = nudged(&filter, index);
        if index == state::DELAY.start {
            let back = Increment::steady(&filter.now.readings, -NUDGE);
            other.kinematics = advance(&filter.kinematics, &back, &filter.earth);
        }
        let numeric = slopes(&prediction.state, &other.predict_master(&antenna).state);
        for (numeric, analytic) in
            numeric.iter().zip([prediction.position, prediction.velocity, prediction.attitude])
        {
            assert!((numeric - analytic.column(index)).amax() < 2e-3, "state {index}: {numeric}");
        }
    }
}

#[test]
fn the_transition_matches_a_numeric_one() {
    let filter = moving_filter();
    let raw = Increment::steady(&filter.now.readings, 0.05);
    let after = |it: &Filter| advance(&it.kinematics, &it.imu_errors.corrected(&raw), &it.earth);
    let change = filter.transition(&raw, &filter.now.readings);
    for index in 0..DRIVING {
        let numeric = slopes(&after(&filter), &after(&nudged(&filter, index)));
        for (row, numeric) in numeric.iter().flatten().enumerate() {
            let analytic = change[(row, index)] + f64::from(row == index);
            assert!((numeric - analytic).abs() < 5e-4, "{row} by {index}: {numeric}, {analytic}");
        }
    }
}
