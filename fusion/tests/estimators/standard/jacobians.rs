//! Analytic Jacobians against numeric ones, and the sparse algebra against the textbook's.

use nalgebra::{Matrix2, SMatrix, SVector, Vector2, Vector3};

use navd_fusion::internal::aids::gnss::{
    attitude as gnss_attitude, position as gnss_position, velocity as gnss_velocity,
};
use navd_fusion::internal::aids::magnetometer::field_monitor::FieldReading;
use navd_fusion::internal::aids::magnetometer::fusion as magnetometer;
use navd_fusion::internal::aids::motion::{nhc as no_slip, pace, surface, zupt as standstill};
use navd_fusion::internal::earth::{Geodetic, from_euler_zyx};
use navd_fusion::internal::ekf::filter::Filter;
use navd_fusion::internal::ekf::kalman::Kalman;
use navd_fusion::internal::ekf::observation::Observation;
use navd_fusion::internal::ekf::retrodiction::ImuHistory;
use navd_fusion::internal::ekf::state::{
    ATTITUDE, Jacobian, MOVING, POSITION, STATES, StateBlock, VELOCITY,
};
use navd_fusion::internal::ekf::transition::Change;
use navd_fusion::internal::ekf::{kalman, transition};
use navd_fusion::internal::measurement::{GnssFix, MeasuredAngle};
use navd_fusion::internal::mechanization::increment::{ImuReading, Increment};
use navd_fusion::internal::settings::Settings;
use navd_fusion::internal::time::Monotonic;

const READINGS: ImuReading =
    ImuReading { gyro: Vector3::new(0.2, -0.1, 0.3), accel: Vector3::new(3.0, -2.0, -9.0) };

fn moving_filter() -> Filter {
    let mut filter = Filter::levelled(
        from_euler_zyx(&Vector3::new(0.4, -0.3, 2.0)),
        0.1,
        Settings::default().priors(),
    );
    filter.init_position(Geodetic::from_degrees(50.0, 8.0, 100.0), Vector3::new(12.0, -7.0, 1.0));
    filter.aid_errors.vehicle_to_body = Some(from_euler_zyx(&Vector3::new(0.3, 0.2, -2.4)));
    filter.aid_errors.antennas_to_body = from_euler_zyx(&Vector3::new(-0.2, 0.1, 1.0));
    filter.aid_errors.surface_height = Some(99.0);
    filter
}

/// The derivative of `function` by each error state.
fn numeric<const M: usize>(function: impl Fn(&Filter) -> SVector<f64, M>) -> Jacobian<M> {
    const NUDGE: f64 = 1e-3;
    let nudged = |state: usize, by: f64| {
        let mut filter = moving_filter();
        filter.absorb(&SVector::from_fn(|row, _| if row == state { by } else { 0.0 }));
        function(&filter)
    };
    let columns: Vec<_> = (0..STATES)
        .map(|state| (nudged(state, NUDGE) - nudged(state, -NUDGE)) / (2.0 * NUDGE))
        .collect();
    Jacobian::from_columns(&columns)
}

/// Column by column, to within a share of the column's size and a floor.
#[track_caller]
fn assert_close<const M: usize>(
    analytic: &Jacobian<M>,
    numeric: &Jacobian<M>,
    share: f64,
    floor: f64,
) {
    for (state, (ours, theirs)) in analytic.column_iter().zip(numeric.column_iter()).enumerate() {
        assert!(
            (ours - theirs).norm() <= share * theirs.norm() + floor,
            "state {state}: {ours} {theirs}"
        );
    }
}

#[track_caller]
fn assert_matches<const M: usize>(observe: impl Fn(&Filter) -> Observation<M>, floor: f64) {
    let by_errors = numeric(|filter| -observe(filter).innovation);
    assert_close(&observe(&moving_filter()).jacobian, &by_errors, 0.05, floor);
}

#[test]
fn the_transition_matches_the_strapdown() {
    let (filter, raw) = (moving_filter(), Increment::steady(&READINGS, 0.002));
    let nominal = filter.ahead(&raw);
    let numeric = numeric(|filter| {
        let (state, mut error) = (filter.ahead(&raw), SVector::<f64, MOVING>::zeros());
        let turn = (state.body_to_ned * nominal.body_to_ned.inverse()).scaled_axis();
        let speed = state.velocity_ned - nominal.velocity_ned;
        for (block, part) in [
            (POSITION, state.position.ned_from(&nominal.position)),
            (VELOCITY, speed),
            (ATTITUDE, turn),
        ] {
            error.fixed_rows_mut::<3>(block.start).copy_from(&part);
        }
        error
    });
    let mut change = Change::zeros();
    let manoeuvre =
        filter.linearisation.manoeuvre_in(&filter.kinematics, &raw, filter.earth.gravity);
    transition::accumulate(&mut change, &filter.kinematics, &raw, &manoeuvre, &filter.earth);
    assert_close(&change.fixed_resize(0.0), &(numeric - Jacobian::identity()), 0.02, 2e-6);
}

#[test]
fn late_fixes_match_their_models() {
    let mut history = ImuHistory::default();
    (0..20).for_each(|_| history.push(Increment::steady(&READINGS, 0.04)));
    let fix = GnssFix::new(Monotonic(0), moving_filter().kinematics.position);
    let lever = Vector3::new(0.5, -1.0, -0.8);
    let position = |filter: &Filter| {
        let past = history.look_back(filter, 0.22 + filter.aid_errors.latency);
        gnss_position::observe(filter, &past, &fix, &lever)
    };
    let velocity = |filter: &Filter| {
        let past = history
            .look_back(filter, 0.22 + filter.aid_errors.latency + filter.aid_errors.velocity_lag);
        gnss_velocity::observe(filter, &past, &fix, &lever)
    };
    assert_matches(position, 0.02);
    assert_matches(velocity, 0.02);
    let fix = GnssFix { euler: [Some(MeasuredAngle { angle: 1.0, sd: None }); 3], ..fix };
    let past = |filter: &Filter| history.look_back(filter, 0.22 + filter.aid_errors.latency);
    assert_matches(|filter| gnss_attitude::observe(filter, &past(filter), &fix), 0.02);
    assert_matches(
        |filter| standstill::observe_velocity(filter, &history.look_back(filter, 0.22)),
        0.02,
    );
}

#[test]
fn the_motions_aids_match_their_models() {
    let earth_rate =
        moving_filter().kinematics.body_to_ned.inverse() * moving_filter().earth.rate_ned;
    let rest_rate =
        |filter: &Filter| standstill::observe_rate(filter, &earth_rate, Vector3::zeros());
    assert_matches(rest_rate, 1e-9);
    assert_matches(|filter| pace::observe(filter, 1.4, 1.0), 1e-6);
    assert_matches(
        |filter| surface::observe(filter, filter.aid_errors.surface_height.unwrap(), 1.0),
        1e-6,
    );
    let slip = |filter: &Filter| {
        no_slip::observe(
            filter,
            &filter.aid_errors.vehicle_to_body.unwrap(),
            &READINGS,
            Vector2::zeros(),
        )
    };
    assert_matches(slip, 1e-6);
}

#[test]
fn the_magnetometer_matches_its_model() {
    let (declination, usual_ut) = (0.1f64, Vector2::new(20.0, 40.0));
    let field_ned = Vector3::new(20.0 * declination.cos(), 20.0 * declination.sin(), 40.0);
    let field_ut = moving_filter().kinematics.body_to_ned.inverse() * field_ned;
    let reading =
        FieldReading { field_ut, usual_ut, seconds: 0.04, disturbance: 0.0, unevenness: 0.0 };
    assert_matches(|filter| magnetometer::observe(filter, &reading, 0.1, 0.0), 1e-6);
}

#[test]
fn the_kalman_algebra_matches_the_dense_formulas() {
    let all = StateBlock::<4> { start: 0 };
    let scatter =
        SMatrix::<f64, 4, 4>::from_fn(|row, column| ((3 * row + column * column) as f64).sin());
    let change = scatter.fixed_rows::<2>(0).map(|value| value.max(0.0));
    let mut transition = SMatrix::<f64, 4, 4>::identity();
    transition.fixed_rows_mut::<2>(0).zip_apply(&change, |entry, added| *entry += added);
    let predicted = transition * scatter * scatter.transpose() * transition.transpose();
    let observation = kalman::Observation {
        innovation: Vector2::new(0.3, -0.2),
        jacobian: scatter.fixed_rows::<2>(2).into_owned(),
        variance: Vector2::new(0.5, 2.0),
    };
    let jacobian = observation.jacobian;
    let spread =
        jacobian * predicted * jacobian.transpose() + Matrix2::from_diagonal(&observation.variance);
    let gain = predicted * jacobian.transpose() * spread.try_inverse().unwrap();

    let mut kalman = Kalman::<4>::new();
    kalman.add_noise(all, &(scatter * scatter.transpose()));
    kalman.propagate(StateBlock { start: 0 }, all, &change);
    let diagnostic = kalman.update(&observation, 5.0);
    assert!(diagnostic.fused && (diagnostic.variance.xy() - spread.diagonal()).norm() < 1e-12);
    assert!((kalman.take_error() - gain * observation.innovation).norm() < 1e-12);
    assert!((kalman.covariance(all) - (predicted - gain * jacobian * predicted)).norm() < 1e-12);
}
