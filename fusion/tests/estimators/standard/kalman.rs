//! The sparse algebra against the textbook's, and aid states against fixed ones.

use nalgebra::{Matrix1, Matrix2, Matrix2x3, SMatrix, Vector1, Vector2};
use navd_fusion::internal::ekf::adjoint::Adjoint;
use navd_fusion::internal::ekf::aid_states::{AidState, States};
use navd_fusion::internal::ekf::kalman::Kalman;
use navd_fusion::internal::ekf::observation::Observation;
use navd_fusion::internal::ekf::state::StateBlock;

const FIXED: StateBlock<2> = StateBlock { start: 0 };
const WANTED: AidState<3> = AidState::new("wanted");
const PASSING: AidState<1> = AidState::new("passing");

#[test]
fn the_kalman_algebra_matches_the_dense_formulas() {
    let all = StateBlock::<4> { start: 0 };
    let scatter =
        SMatrix::<f64, 4, 4>::from_fn(|row, column| ((3 * row + column * column) as f64).sin());
    let change = scatter.fixed_rows::<2>(0).map(|value| value.max(0.0));
    let mut transition = SMatrix::<f64, 4, 4>::identity();
    transition.fixed_rows_mut::<2>(0).zip_apply(&change, |entry, added| *entry += added);
    let predicted = transition * scatter * scatter.transpose() * transition.transpose();
    let observation = Observation::with_jacobian(
        Vector2::new(0.3, -0.2),
        scatter.fixed_rows::<2>(2).into_owned(),
        Vector2::new(0.5, 2.0),
    );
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

/// One round of every operation that couples `FIXED` with three other states.
fn exercise<const N: usize>(kalman: &mut Kalman<N>, others: impl States<3>, round: f64) {
    let coupling = Matrix2x3::from_fn(|row, column| (round + (3 * row + column) as f64).sin());
    kalman.inflate(FIXED, 1.0);
    kalman.inflate(others, 2.0);
    kalman.propagate(FIXED, others, &coupling);
    let mut observation = Observation::new(Vector2::new(0.3, -0.2), Vector2::new(0.5, 2.0));
    observation.depends_on(FIXED, &Matrix2::identity());
    observation.depends_on(others, &coupling.map(f64::cos));
    assert!(kalman.update(&observation, 5.0).fused);
}

#[test]
fn an_aid_state_acts_as_a_fixed_one_whichever_others_come_and_go() {
    let (mut fixed, mut varying, others) = (Kalman::<5>::new(), Kalman::<2>::new(), FIXED.next());
    varying.reset(PASSING, 3.0);
    let mut sum = SMatrix::<f64, 5, 1>::zeros();
    for round in 0..4 {
        exercise(&mut fixed, others, round.into());
        exercise(&mut varying, WANTED, round.into());
        // The state before it leaves while the errors wait to be folded in, and later joins behind it.
        match round {
            1 => varying.remove(PASSING),
            2 => varying.reset(PASSING, 1.0),
            _ => {}
        }
        let error = fixed.take_error();
        sum += error;
        assert_eq!(varying.take_error(), FIXED.of(&error));
        assert_eq!(varying.estimate(WANTED), others.of(&sum));
        assert_eq!(varying.covariance(WANTED), fixed.covariance(others));
        assert_eq!(varying.covariance(FIXED), fixed.covariance(FIXED));
    }
    assert_eq!((varying.index_of(WANTED), varying.index_of(PASSING)), (Some(2), Some(5)));
}

#[test]
fn a_state_that_is_not_in_use_takes_no_room_and_changes_nothing() {
    let mut kalman = Kalman::<2>::new();
    kalman.reset(FIXED, 1.0);
    let mut observation = Observation::new(Vector1::new(1.0), Vector1::new(1.0));
    observation.depends_on(FIXED.part::<1>(0), &Matrix1::identity());
    observation.depends_on(PASSING, &Matrix1::identity());
    kalman.transform(PASSING, &Matrix1::new(0.5));
    kalman.inflate(PASSING, 0.0);
    assert_eq!(kalman.update(&observation, 5.0).variance(), [2.0]);
    assert_eq!(
        (kalman.size(), kalman.estimate(PASSING).x, kalman.variance(PASSING).x),
        (2, 0.0, 0.0)
    );

    kalman.set_estimate(PASSING, &Vector1::new(7.0));
    assert_eq!((kalman.size(), kalman.estimate(PASSING).x), (3, 7.0));
    kalman.remove(PASSING);
    assert_eq!((kalman.size(), kalman.estimate(PASSING).x), (2, 0.0));
}

#[test]
fn the_smoother_reaches_back_across_states_that_come_and_go() {
    fn smoothed<const N: usize>(run: impl Fn(&mut Kalman<N>)) -> (Vector2<f64>, Matrix2<f64>) {
        let mut kalman = Kalman::<N>::new();
        kalman.reset(FIXED, 2.0);
        let mut at_start = kalman.clone();
        kalman.begin_adjoint_span();
        run(&mut kalman);
        at_start.smooth(&kalman.take_adjoint_span().unwrap().before(&Adjoint::zero(kalman.size())));
        (FIXED.of(&at_start.take_error()), at_start.covariance(FIXED))
    }
    let fixed = smoothed::<5>(|kalman| {
        [0.0, 1.0].into_iter().for_each(|it| exercise(kalman, FIXED.next(), it))
    });
    let varying = smoothed::<2>(|kalman| {
        kalman.reset(PASSING, 1.0);
        exercise(kalman, WANTED, 0.0);
        kalman.remove(PASSING);
        exercise(kalman, WANTED, 1.0);
    });
    assert!(fixed.0.norm() > 0.01 && fixed.1.trace() < 7.0);
    assert!((fixed.0 - varying.0).norm() < 1e-12 && (fixed.1 - varying.1).norm() < 1e-12);
}

#[test]
fn an_observation_is_beyond_a_gate_just_when_an_update_rejects_it() {
    let mut kalman = Kalman::<2>::new();
    kalman.reset(FIXED, 4.0);
    // S is 5², and R alone is 3².
    for (innovation, is_beyond) in [(5.9, false), (6.1, false), (9.9, false), (10.1, true)] {
        let mut observation = Observation::new(Vector1::new(innovation), Vector1::new(9.0));
        observation.depends_on(FIXED.part::<1>(0), &Matrix1::identity());
        assert_eq!(kalman.is_beyond(&observation, 2.0), is_beyond);
        assert_eq!(kalman.clone().update(&observation, 2.0).fused, !is_beyond);
    }
}
