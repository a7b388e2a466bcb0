//! The measurement models for a fix's attitude, velocity and position (Son et al. 2022, eq. 27 and
//! 28), extended with a lever arm and a latency.

use nalgebra::{Matrix3, SMatrix, Vector3};

use super::Settings;
use super::dynamics::{LATENCY, MOVING, RATE, STATES};
use super::filter::Filter;
use super::history::PastState;
use crate::aids::gnss::fusion::{FixModel, stated_velocity};
use crate::aids::gnss::gate::Suspects;
use crate::aids::gnss::sigmas::{angle_sd, position_sd_ned, velocity_sd_ned};
use crate::aids::gnss::single_filter::FixOutcome;
use crate::aids::gnss::tuning::MAX_PITCH;
use crate::earth::{STANDARD_GRAVITY, euler_by_rotation, euler_zyx, from_euler_zyx, wrap_angle};
use crate::ekf::kalman::Kalman;
use crate::ekf::state::{ATTITUDE, POSITION, VELOCITY};
use crate::measurement::GnssFix;
use crate::tuning::UNKNOWN_METRES;

type Jacobian = SMatrix<f64, 3, STATES>;
pub type Observation = crate::ekf::observation::Observation<3, STATES>;

/// The filter, and its estimate at the instant of a fix.
pub struct ArrayModel<'a> {
    pub filter: &'a mut Filter,
    pub past: &'a PastState,
    pub settings: &'a Settings,
}

impl FixModel<STATES> for ArrayModel<'_> {
    fn kalman(&mut self) -> &mut Kalman<STATES> {
        &mut self.filter.kalman
    }

    fn observe(&mut self, fix: &GnssFix) -> (Observation, Option<Observation>) {
        let lever = &self.settings.lever;
        (position(fix, self.past, lever), velocity(fix, self.past, lever))
    }

    /// The channels' biases are not along the body's axes, so none can be blamed for a climb.
    fn suspects(&self) -> Suspects {
        Suspects { attitude: Some(ATTITUDE), accel_bias: None, gravity: STANDARD_GRAVITY }
    }

    fn correct(&mut self, shift_ned: &Vector3<f64>) {
        let position = &mut self.filter.nominal.kinematics.position;
        *position = position.moved(shift_ned);
        self.filter.correct();
    }
}

impl ArrayModel<'_> {
    /// Fuses a fix's velocity and position as the paper does: with no gate, and with white noise.
    pub fn fuse_as_published(&mut self, fix: &GnssFix) -> FixOutcome {
        let (mut position, velocity) = self.observe(fix);
        if !fix.has_height {
            (position.innovation.z, position.variance.z) = (0.0, UNKNOWN_METRES.powi(2));
        }
        let horizontal = fix.velocity_ne.is_some();
        let velocity =
            velocity.and_then(|it| only(it, [horizontal, horizontal, fix.velocity_down.is_some()]));
        let test = velocity.map(|it| self.kalman().update(&it, f64::MAX));
        let position_fused = Some(self.kalman().update(&position, f64::MAX).fused);
        self.filter.correct();
        FixOutcome {
            position_fused,
            velocity: [test.filter(|_| horizontal), None],
            ..Default::default()
        }
    }
}

/// Adds the derivative by the latency to a Jacobian by the errors at the fix's time, and refers it
/// to the present errors.
fn observation(
    innovation: Vector3<f64>,
    mut jacobian: Jacobian,
    sd: Vector3<f64>,
    past: &PastState,
) -> Observation {
    let by_latency = -(jacobian.fixed_columns::<12>(MOVING.start) * past.derivative);
    LATENCY.set(&mut jacobian, &by_latency);
    Observation::with_jacobian(innovation, past.by_present_errors(&jacobian), sd.component_mul(&sd))
}

/// Makes the components that are not `given` say nothing. `None` if none is given.
fn only(mut observation: Observation, given: [bool; 3]) -> Option<Observation> {
    for axis in (0..3).filter(|axis| !given[*axis]) {
        observation.innovation[axis] = 0.0;
        observation.jacobian.row_mut(axis).fill(0.0);
    }
    given.contains(&true).then_some(observation)
}

pub fn position(fix: &GnssFix, past: &PastState, lever: &Vector3<f64>) -> Observation {
    let (state, mut jacobian) = (&past.nominal.kinematics, Jacobian::zeros());
    let lever_ned = state.body_to_ned * lever;
    POSITION.set(&mut jacobian, &Matrix3::identity());
    ATTITUDE.set(&mut jacobian, &-lever_ned.cross_matrix());
    observation(
        fix.position.ned_from(&state.position) - lever_ned,
        jacobian,
        position_sd_ned(fix),
        past,
    )
}

pub fn velocity(fix: &GnssFix, past: &PastState, lever: &Vector3<f64>) -> Option<Observation> {
    let (state, mut jacobian) = (&past.nominal.kinematics, Jacobian::zeros());
    let to_ned = state.body_to_ned.to_rotation_matrix();
    let swing_ned = to_ned * past.nominal.rate.cross(lever);
    VELOCITY.set(&mut jacobian, &Matrix3::identity());
    ATTITUDE.set(&mut jacobian, &-swing_ned.cross_matrix());
    RATE.set(&mut jacobian, &-(to_ned * lever.cross_matrix()));
    let innovation = stated_velocity(fix)? - (state.velocity_ned + swing_ned);
    Some(observation(innovation, jacobian, velocity_sd_ned(fix), past))
}

/// The angles that the fix has, if any can be used. Near a pitch of 90° Euler angles are singular,
/// so a rotation vector is compared instead, which needs all three angles.
pub fn attitude(fix: &GnssFix, past: &PastState, settings: &Settings) -> Option<Observation> {
    let predicted = past.nominal.kinematics.body_to_ned * settings.antennas_to_body;
    let (euler, sd, mut jacobian) = (euler_zyx(&predicted), angle_sd(fix), Jacobian::zeros());
    let given = fix.euler.map(|it| it.is_some());
    let measured = Vector3::from(fix.euler.map(|it| it.map_or(0.0, |it| it.angle)));
    if euler.y.abs() < MAX_PITCH {
        ATTITUDE.set(&mut jacobian, &euler_by_rotation(&predicted));
        return only(observation((measured - euler).map(wrap_angle), jacobian, sd, past), given);
    }
    ATTITUDE.set(&mut jacobian, &Matrix3::identity());
    let turn = (from_euler_zyx(&measured) * predicted.inverse()).scaled_axis();
    (given == [true; 3]).then(|| observation(turn, jacobian, Vector3::repeat(sd.max() * 1.5), past))
}
