//! The motors' safety logic. It decides whether the gimbals may move, eases them onto the
//! controller's angles, and detects a stall.

use nalgebra::UnitQuaternion;
use serde::{Deserialize, Serialize};

use super::controller::{GimbalController, Plan};
use super::scheme::{PEAK_OVER_MEAN_RATE, ease};
use super::status::State;
use super::tuning::{
    APPROACH_RATE_SHARE, INPUT_TIMEOUT_SECONDS, MIN_APPROACH_SECONDS, STALL_ANGLE,
    STALL_LAG_SECONDS, STALL_SECONDS,
};
use crate::measurement::{GimbalCommand, GimbalSample, Gimbals};
use crate::time::Monotonic;

const NOT_ENABLED: &str = "the motors are not enabled: set rotary.motors = true";

/// Why the gimbals do not move.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum StopReason {
    NoAngles,
    NoImu,
    NoAttitude,
    NotDriven,
    Operator,
    InnerStall,
    OuterStall,
    ServoFault,
    BeyondTravel,
}

impl StopReason {
    fn describe(self) -> (State, &'static str) {
        use State::{Fault, Stalled, Stopped, Waiting};
        match self {
            Self::NoAngles => (Waiting, "no angles from the servos: check their power and cable"),
            Self::NoImu => (Waiting, "no usable samples from the IMU: check its power and cable"),
            Self::NoAttitude => (Waiting, "the hull's attitude is not known yet"),
            Self::NotDriven => (Waiting, "the servos have not switched their motors on"),
            Self::Operator => (Stopped, "stopped on request"),
            Self::InnerStall => (Stalled, "the inner gimbal does not follow: free it and restart"),
            Self::OuterStall => (Stalled, "the outer gimbal does not follow: free it and restart"),
            Self::ServoFault => (Fault, "a servo reported an error: check it and restart"),
            Self::BeyondTravel => {
                (Fault, "a gimbal is beyond its travel: turn it back and restart")
            }
        }
    }
}

/// The state of the gimbals' motion since they last started.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Movement {
    /// The latest commanded angles.
    command: Gimbals,
    /// The angles at the start. The commands blend from these to the controller's over
    /// `approach_seconds`, and only then does the scheme continue.
    began_at: Gimbals,
    approach_seconds: f64,
    /// The time since the start.
    seconds: f64,
    /// The time that a gimbal has spent behind its command, less the time that both have kept up.
    behind_seconds: f64,
}

/// Turns the controller's target angles into safe commands for the servos.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Motors {
    enabled: bool,
    pub controller: GimbalController,
    pub latest: Option<GimbalSample>,
    commanded_at: Option<Monotonic>,
    /// A stop that lasts until the operator restarts the gimbals.
    latched: Option<StopReason>,
    /// The motion in progress, or what it is waiting for.
    movement: Result<Movement, StopReason>,
}

impl Motors {
    pub fn new(enabled: bool, plan: Plan) -> Self {
        let (controller, movement) = (GimbalController::new(plan), Err(StopReason::NoAngles));
        Self { enabled, controller, latest: None, commanded_at: None, latched: None, movement }
    }

    /// Takes in a gimbal sample, and stops the motors if it shows a fault. Returns whether its
    /// numbers are usable.
    pub fn push(&mut self, sample: &GimbalSample) -> bool {
        let (angles, travel) = (sample.angles, self.controller.plan.travel);
        let usable =
            [angles.inner, angles.outer, sample.resolution].iter().all(|it| it.abs() < 1e4);
        if sample.faulty {
            self.latch(StopReason::ServoFault);
        } else if usable && (angles.inner.abs() > travel.inner || angles.outer.abs() > travel.outer)
        {
            self.latch(StopReason::BeyondTravel);
        }
        if usable {
            self.latest = Some(*sample);
        }
        usable
    }

    /// Stops until a restart. An earlier stall or fault is kept, so that the first cause is
    /// reported.
    fn latch(&mut self, reason: StopReason) {
        if matches!(self.latched, None | Some(StopReason::Operator)) {
            self.latched = Some(reason);
        }
        self.movement = Err(StopReason::NotDriven);
    }

    /// Carries out the operator's stop or restart. It fails if the motors are not enabled.
    pub fn set_running(&mut self, running: bool) -> Result<(), String> {
        match (self.enabled, running) {
            (false, _) => return Err(NOT_ENABLED.to_owned()),
            (true, true) => self.latched = None,
            (true, false) => self.latch(StopReason::Operator),
        }
        Ok(())
    }

    /// The command for the servos at `now`. `hull_to_ned` is the attitude to stabilise against, or
    /// the reason why there is none.
    pub fn command(
        &mut self,
        now: Monotonic,
        hull_to_ned: Result<UnitQuaternion<f64>, StopReason>,
    ) -> GimbalCommand {
        let since = self.commanded_at.map_or(0.0, |then| now.seconds_since(then));
        // Callers' stamps may be slightly out of order. The clock is not set back for those, or the
        // same time would be counted twice.
        if !(-INPUT_TIMEOUT_SECONDS..0.0).contains(&since) {
            self.commanded_at = Some(now);
        }
        if !self.enabled || self.latched.is_some() {
            return GimbalCommand::Stop;
        }
        let fresh =
            self.latest.filter(|it| now.seconds_since(it.time).abs() <= INPUT_TIMEOUT_SECONDS);
        let ready = fresh.ok_or(StopReason::NoAngles).and_then(|sample| Ok((sample, hull_to_ned?)));
        let angles = match ready {
            Ok((sample, hull)) => {
                self.drive(&sample, &hull, since.clamp(0.0, INPUT_TIMEOUT_SECONDS))
            }
            Err(reason) => {
                self.movement = Err(reason);
                None
            }
        };
        let max_rate = self.controller.plan.max_rate;
        angles.map_or(GimbalCommand::Stop, |angles| GimbalCommand::Drive { angles, max_rate })
    }

    /// Advances the motion by `seconds`. Returns the angles to command, or `None` after a stall.
    fn drive(
        &mut self,
        sample: &GimbalSample,
        hull_to_ned: &UnitQuaternion<f64>,
        seconds: f64,
    ) -> Option<Gimbals> {
        let at = sample.angles;
        if !sample.driven {
            // Commanding the present angles switches the motors on without moving them.
            self.movement = Err(StopReason::NotDriven);
            return Some(self.controller.plan.limited(at, at, 0.0));
        }
        let mut movement = self.movement.unwrap_or_else(|_| self.begin(at, hull_to_ned));
        movement.seconds += seconds;
        if movement.seconds > movement.approach_seconds {
            self.controller.advance(seconds);
        }
        let (aim, share) = (
            self.controller.aim(hull_to_ned, seconds),
            ease(movement.seconds / movement.approach_seconds),
        );
        let eased = |from: f64, to: f64| from + (to - from) * share;
        let (from, before) = (movement.began_at, movement.command);
        let aim =
            Gimbals { inner: eased(from.inner, aim.inner), outer: eased(from.outer, aim.outer) };
        movement.command = self.controller.plan.limited(before, aim, seconds);

        if seconds > 0.0 {
            let behind = |before: f64, command: f64, at: f64| {
                let lag = (command - before).abs() / seconds * STALL_LAG_SECONDS;
                (command - at).abs() > STALL_ANGLE + lag
            };
            let inner = behind(before.inner, movement.command.inner, at.inner);
            let outer = behind(before.outer, movement.command.outer, at.outer);
            // The timer counts down and is not cleared, so that a noisy command cannot hide a
            // stall.
            let change = if inner || outer { seconds } else { -seconds };
            movement.behind_seconds = (movement.behind_seconds + change).max(0.0);
            if movement.behind_seconds > STALL_SECONDS && (inner || outer) {
                self.latch(if inner { StopReason::InnerStall } else { StopReason::OuterStall });
                return None;
            }
        }
        self.movement = Ok(movement);
        Some(movement.command)
    }

    /// Plans the approach from the angles `at` to the controller's.
    fn begin(&mut self, at: Gimbals, hull_to_ned: &UnitQuaternion<f64>) -> Movement {
        self.controller.resume();
        let aim = self.controller.aim(hull_to_ned, 0.0);
        let way = (aim.inner - at.inner).abs().max((aim.outer - at.outer).abs());
        let seconds =
            PEAK_OVER_MEAN_RATE * way / (APPROACH_RATE_SHARE * self.controller.plan.max_rate);
        Movement {
            command: at,
            began_at: at,
            approach_seconds: seconds.max(MIN_APPROACH_SECONDS),
            seconds: 0.0,
            behind_seconds: 0.0,
        }
    }

    pub fn commanded(&self) -> Option<Gimbals> {
        self.movement.ok().map(|movement| movement.command)
    }

    /// The state to report, with the reason if the gimbals are not being driven.
    pub fn state(&self) -> (State, Option<&'static str>) {
        match self.latched.map_or(self.movement, Err) {
            _ if !self.enabled => (State::Disabled, Some(NOT_ENABLED)),
            Err(reason) => (reason.describe().0, Some(reason.describe().1)),
            Ok(movement) if movement.seconds <= movement.approach_seconds => {
                (State::Starting, None)
            }
            Ok(_) if self.controller.is_moving() => (State::Turning, None),
            Ok(_) => (State::Resting, None),
        }
    }
}
