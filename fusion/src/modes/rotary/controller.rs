//! Where the gimbals should be: the scheme's angles, less the hull's estimated roll and turn.
//!
//! ```text
//! outer = scheme − roll                     (eq. 10)
//! inner = scheme ∓ (heading − reference)    (+ while the IMU is upside down)
//! ```
//!
//! So each rest faces as it would on a straight course. A flip can only be about the hull's roll
//! axis, and its errors cancel only if every flip is about the same axis of the IMU, so the inner
//! gimbal gives its correction back for each. The reference is renewed once a cycle, and dragged
//! along where the cable ends: both unwind the gimbal when the ship circles.

use nalgebra::UnitQuaternion;
use serde::{Deserialize, Serialize};

use super::scheme::{Phase, Scheme};
use crate::earth::{euler_zyx, wrap_angle};
use crate::measurement::Gimbals;

/// No ship turns faster, in rad/s, and no noise is larger: beyond them, the estimate has jumped.
const MAX_YAW_RATE: f64 = 1.0;
const MAX_YAW_NOISE: f64 = 0.05;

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
    /// Either way from zero.
    pub travel: Gimbals,
    pub max_rate: f64,
}

impl Plan {
    /// Kept clear of the travel limit, for a servo's overshoot.
    pub const CLEARANCE: f64 = 2f64.to_radians();

    /// As far towards `to` as the limits allow in `seconds`.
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

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GimbalController {
    pub plan: Plan,
    pub phase: Phase,
    yaw: Option<f64>,
    /// The heading less the reference, not wrapped.
    turned: f64,
    /// What the scheme leaves of the inner gimbal's travel.
    room: f64,
    last_flip: Option<usize>,
}

impl GimbalController {
    pub fn new(plan: Plan) -> Self {
        let order = &plan.scheme.order;
        Self {
            room: (plan.travel.inner - Plan::CLEARANCE - order.reach().inner).max(0.0),
            last_flip: (0..order.moves()).rfind(|&index| order.is_flip(index)),
            plan,
            phase: Phase::default(),
            yaw: None,
            turned: 0.0,
        }
    }

    pub fn is_moving(&self) -> bool {
        self.plan.scheme.is_moving(self.phase)
    }

    /// After a stop, a move that was cut short begins again.
    pub fn resume(&mut self) {
        if self.is_moving() {
            self.phase.seconds = 0.0;
        }
        self.yaw = None;
    }

    pub fn advance(&mut self, seconds: f64) {
        self.phase = self.plan.scheme.later(self.phase, seconds);
    }

    /// The angles for a hull in this attitude, `seconds` after the one before.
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
        if change.abs() <= MAX_YAW_RATE * seconds + MAX_YAW_NOISE {
            self.turned = (self.turned + change).clamp(-self.room, self.room);
        }
        // The correction is out during a flip, so it can change without a jolt.
        if self.is_moving() && self.plan.scheme.order.is_flip(self.phase.index) {
            let renew = self.last_flip == Some(self.phase.index);
            self.turned = if renew { 0.0 } else { wrap_angle(self.turned) };
        }
    }
}
