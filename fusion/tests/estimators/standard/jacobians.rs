//! Analytic Jacobians against numeric ones.

use nalgebra::{DMatrix, SVector, UnitQuaternion, Vector1, Vector2, Vector3};
use navd_fusion::internal::aids::barometer::fusion as barometer;
use navd_fusion::internal::aids::gnss::attitude::{ANTENNA_MOUNTING, MeasuredAttitude};
use navd_fusion::internal::aids::gnss::velocity::VELOCITY_LAG;
use navd_fusion::internal::aids::gnss::{position, velocity};
use navd_fusion::internal::aids::magnetometer::field_monitor::FieldReading;
use navd_fusion::internal::aids::magnetometer::fusion as magnetometer;
use navd_fusion::internal::aids::motion::{nhc, pace, surface, zupt};
use navd_fusion::internal::aids::wheel::{boat, car};
use navd_fusion::internal::earth::{Geodetic, from_euler_zyx};
use navd_fusion::internal::ekf::filter::{Filter, LEVER_ERROR};
use navd_fusion::internal::ekf::observation::Observation;
use navd_fusion::internal::ekf::retrodiction::ImuHistory;
use navd_fusion::internal::ekf::state::{ATTITUDE, MOVING, POSITION, VELOCITY};
use navd_fusion::internal::ekf::transition::{self, Change};
use navd_fusion::internal::mechanization::increment::{ImuReading, Increment};
use navd_fusion::{GnssFix, MeasuredAngle, Monotonic, Settings};

const READINGS: ImuReading =
    ImuReading { gyro: Vector3::new(0.2, -0.1, 0.3), accel: Vector3::new(3.0, -2.0, -9.0) };

fn moving_filter() -> Filter {
    let mut filter = Filter::levelled(
        from_euler_zyx(&Vector3::new(0.4, -0.3, 2.0)),
        0.1,
        Settings::default().priors(),
    );
    filter.init_position(Geodetic::from_degrees(50.0, 8.0, 100.0), Vector3::new(12.0, -7.0, 1.0));
    let level_along_the_course = filter.kinematics.body_to_ned.inverse()
        * from_euler_zyx(&(Vector3::z() * (-7f64).atan2(12.0)));
    let kalman = &mut filter.kalman;
    kalman.set_rotation(nhc::MOUNTING, from_euler_zyx(&Vector3::new(0.3, 0.2, -2.4)));
    kalman.set_rotation(ANTENNA_MOUNTING, from_euler_zyx(&Vector3::new(-0.2, 0.1, 1.0)));
    kalman.set_estimate(surface::SURFACE_HEIGHT, &Vector1::new(99.0));
    kalman.reset(nhc::SLIP, 1.0);
    kalman.reset(LEVER_ERROR, 1.0);
    barometer::restart_offset(&mut filter, 120.0);
    car::propagate(&mut filter, 0.3, true, 0.1);
    let kalman = &mut filter.kalman;
    kalman.set_rotation(boat::HULL, level_along_the_course);
    kalman.reset(boat::CURRENT, 1.0);
    kalman.reset(magnetometer::HARD_IRON, 1.0);
    for state in [VELOCITY_LAG, magnetometer::OFFSET, magnetometer::DEVIATION] {
        kalman.reset(state, 0.1);
    }
    filter
}

/// A matrix with a column for each state that `moving_filter` has in use.
fn by_state<const M: usize>(column: impl Fn(usize) -> SVector<f64, M>) -> DMatrix<f64> {
    let columns: Vec<_> = (0..moving_filter().kalman.size()).map(column).collect();
    DMatrix::from_fn(M, columns.len(), |row, state| columns[state][row])
}

fn with_error(state: usize, error: f64) -> Filter {
    let mut filter = moving_filter();
    filter.kalman.add_error(state, &[error]);
    filter
}

/// The derivative of `function` by each error state.
fn numeric<const M: usize>(function: impl Fn(&Filter) -> SVector<f64, M>) -> DMatrix<f64> {
    const NUDGE: f64 = 1e-3;
    let nudged = |state: usize, by: f64| {
        let mut filter = with_error(state, by);
        filter.correct();
        function(&filter)
    };
    by_state(|state| (nudged(state, NUDGE) - nudged(state, -NUDGE)) / (2.0 * NUDGE))
}

/// Column by column, to within a share of the column's size and a floor.
#[track_caller]
fn assert_close(analytic: &DMatrix<f64>, numeric: &DMatrix<f64>, share: f64, floor: f64) {
    assert_eq!(analytic.shape(), numeric.shape());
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
    let observation = observe(&moving_filter());
    let analytic = by_state(|state| with_error(state, 1.0).kalman.explained(&observation));
    assert_close(&analytic, &by_errors, 0.05, floor);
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
    let states = numeric.ncols();
    assert_close(
        &change.resize(MOVING, states, 0.0),
        &(numeric - DMatrix::identity(MOVING, states)),
        0.02,
        2e-6,
    );
}

#[test]
fn late_fixes_match_their_models() {
    let mut history = ImuHistory::default();
    (0..20).for_each(|_| history.push(Increment::steady(&READINGS, 0.04)));
    let fix = GnssFix::new(Monotonic(0), moving_filter().kinematics.position);
    let lever = |filter: &Filter| Vector3::new(0.5, -1.0, -0.8) + filter.antenna();
    let position = |filter: &Filter| {
        let past = history.look_back(filter, 0.22 + filter.latency);
        position::observe(filter, &past, &fix, &lever(filter))
    };
    let velocity = |filter: &Filter| {
        let past = history
            .look_back(filter, 0.22 + filter.latency + filter.kalman.estimate(VELOCITY_LAG).x);
        velocity::observe(filter, &past, &fix, &lever(filter))
    };
    assert_matches(position, 0.02);
    assert_matches(velocity, 0.02);
    let fix = GnssFix { euler: [Some(MeasuredAngle { angle: 1.0, sd: None }); 3], ..fix };
    let past = |filter: &Filter| history.look_back(filter, 0.22 + filter.latency);
    let attitude = MeasuredAttitude {
        fix: &fix,
        now: fix.time,
        history: &history,
        configured: Default::default(),
    };
    assert_matches(|filter| attitude.observe(filter, &past(filter)), 0.02);
    assert_matches(|filter| zupt::observe_velocity(filter, &history.look_back(filter, 0.22)), 0.02);
}

#[test]
fn the_motions_aids_match_their_models() {
    let earth_rate =
        moving_filter().kinematics.body_to_ned.inverse() * moving_filter().earth.rate_ned;
    let rest_rate = |filter: &Filter| zupt::observe_rate(filter, &earth_rate, Vector3::zeros());
    assert_matches(rest_rate, 1e-9);
    assert_matches(|filter| pace::observe(filter, 1.4, 1.0), 1e-6);
    assert_matches(|filter| surface::observe(filter, 1.0), 1e-6);
    let slip = |filter: &Filter| {
        nhc::observe(
            filter,
            &filter.kalman.rotation(nhc::MOUNTING).unwrap(),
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
    let reading = FieldReading {
        field_ut,
        usual_ut,
        seconds: 0.04,
        disturbance: 0.0,
        recent_disturbance: 0.0,
    };
    assert_matches(|filter| magnetometer::observe(filter, &reading, 0.1, 0.0), 1e-6);
}

#[test]
fn speed_and_pressure_match_their_models() {
    let mut history = ImuHistory::default();
    (0..20).for_each(|_| history.push(Increment::steady(&READINGS, 0.04)));
    let pressure =
        |filter: &Filter| barometer::observe(filter, &history.look_back(filter, 0.2), 121.0, 1.0);
    assert_matches(pressure, 0.02);

    // The wheels' model holds for a car that goes along its own axis.
    let state = history.look_back(&moving_filter(), 0.2).kinematics;
    let forward = state.body_to_ned.inverse() * state.velocity_ned;
    let to_body = UnitQuaternion::rotation_between(&Vector3::x(), &forward).unwrap();
    let wheels = |filter: &Filter| {
        let past = history.look_back(filter, 0.2 + filter.kalman.estimate(car::DELAY).x);
        car::observe(filter, &to_body, &past, (14.0, 0.01), 1.0)
    };
    assert_matches(wheels, 0.1);

    let log = |filter: &Filter| {
        let (hull, speed) = (filter.kalman.rotation(boat::HULL).unwrap(), 12f64.hypot(7.0));
        boat::observe(
            filter,
            &hull,
            &history.look_back(filter, 0.0),
            (speed, speed),
            Vector2::zeros(),
        )
    };
    assert_matches(log, 1e-6);
}
