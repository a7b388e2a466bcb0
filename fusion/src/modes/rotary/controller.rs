//! The gimbal controller computes the target angles: the scheme's angles, minus the hull's
//! estimated roll and turn (Chae et al. 2024).
//!
//! ```text
//! outer = scheme − roll                     (eq. 10)
//! inner = scheme ∓ (heading − reference)    (+ while the IMU is upside down)
//! ```
//!
//! In each rest, the IMU then faces as it would on a straight course. A flip, which is a half turn
//! of the outer gimbal, can only be about the hull's roll axis. Its errors cancel only if every
//! flip is about the same axis of the IMU, so the inner gimbal's correction is removed during each
//! flip.
//!
//! The reference heading is reset once a cycle, and is dragged along when the inner gimbal reaches
//! the end of its travel. Both stop the gimbal from winding up when the ship circles.

use nalgebra::UnitQuaternion;
use serde::{Deserialize, Serialize};

use super::scheme::{Phase, Scheme};
use super::tuning::{MAX_HULL_YAW_RATE, MAX_YAW_NOISE};
use crate::earth::{euler_zyx, wrap_angle};
use crate::measurement::Gimbals;

/// Which of the hull's motions the gimbals cancel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Stabilisation {
    None,
    #[default]
    Roll,
    RollAndHeading,
}

/// How the gimbals are to move.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub scheme: Scheme,
    pub stabilisation: Stabilisation,
    /// How far each gimbal may turn either way from zero, in radians.
    pub travel: Gimbals,
    /// The fastest that a gimbal may turn, in rad/s.
    pub max_rate: f64,
}

impl Plan {
    /// Commands stay this many radians inside the travel limit, to allow for a servo's overshoot.
    pub const CLEARANCE: f64 = 2f64.to_radians();

    /// The angles nearest to `to` that the travel and rate limits allow, `seconds` after `from`.
    pub fn limited(&self, from: Gimbals, to: Gimbals, seconds: f64) -> Gimbals {
        let step = self.max_rate * seconds;
        let limited = |from: f64, to: f64, travel: f64| {
            let to = to.min(travel - Self::CLEARANCE).max(Self::CLEARANCE - travel);
            to.min(from + step).max(from - step).min(travel).max(-travel)
        };
        Gimbals {
            inner: limited(from.inner, to.inner, self.travel.inner),
            outer: limited(from.outer, to.outer, self.travel.outer),
        }
    }
}

/// Steps through the scheme, and adds the stabilisation to its angles.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GimbalController {
    pub plan: Plan,
    pub phase: Phase,
    /// The hull's yaw at the previous call of `aim`.
    yaw: Option<f64>,
    /// The heading minus the reference heading, in radians. It is not wrapped.
    turned: f64,
    /// The inner gimbal's travel that the scheme leaves free for stabilisation, in radians.
    spare_travel: f64,
    /// The index of the cycle's last flip, during which the reference heading is reset.
    last_flip: Option<usize>,
}

impl GimbalController {
    pub fn new(plan: Plan) -> Self {
        let order = &plan.scheme.order;
        Self {
            spare_travel: (plan.travel.inner - Plan::CLEARANCE - order.reach().inner).max(0.0),
            last_flip: (0..order.moves()).rfind(|&index| order.is_flip(index)),
            plan,
            phase: Phase::default(),
            yaw: None,
            turned: 0.0,
        }
    }

    /// Whether the scheme is in a move, as opposed to a rest.
    pub fn is_moving(&self) -> bool {
        self.plan.scheme.is_moving(self.phase)
    }

    /// Prepares to continue after a stop. A move that was cut short begins again.
    pub fn resume(&mut self) {
        if self.is_moving() {
            self.phase.seconds = 0.0;
        }
        self.yaw = None;
    }

    pub fn advance(&mut self, seconds: f64) {
        self.phase = self.plan.scheme.later(self.phase, seconds);
    }

    /// The target angles for a hull in this attitude. `seconds` is the time since the last call.
    pub fn aim(&mut self, hull_to_ned: &UnitQuaternion<f64>, seconds: f64) -> Gimbals {
        let planned = self.plan.scheme.angles(self.phase);
        if self.plan.stabilisation == Stabilisation::None {
            return planned;
        }
        let euler = euler_zyx(hull_to_ned);
        let mut inner = planned.inner;
        if self.plan.stabilisation == Stabilisation::RollAndHeading {
            self.follow_turn(euler.z, seconds);
            let share = self.plan.scheme.clear_of_flips(self.phase);
            inner -= self.turned * share * planned.outer.cos();
        }
        Gimbals { inner, outer: planned.outer - euler.x }
    }

    fn follow_turn(&mut self, yaw: f64, seconds: f64) {
        let change = self.yaw.replace(yaw).map_or(0.0, |before| wrap_angle(yaw - before));
        if change.abs() <= MAX_HULL_YAW_RATE * seconds + MAX_YAW_NOISE {
            self.turned = (self.turned + change).clamp(-self.spare_travel, self.spare_travel);
        }
        // The correction is not applied during a flip, so it can change then without a jolt.
        if self.is_moving() && self.plan.scheme.order.is_flip(self.phase.index) {
            let renew = self.last_flip == Some(self.phase.index);
            self.turned = if renew { 0.0 } else { wrap_angle(self.turned) };
        }
    }
}
