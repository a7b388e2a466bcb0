//! Whether the gimbals may move, and the commands that take them gently to the pilot's angles.

use nalgebra::UnitQuaternion;
use serde::{Deserialize, Serialize};

use super::controller::{GimbalController, Plan};
use super::scheme::{PEAK_OVER_MEAN_RATE, ease};
use super::status::State;
use crate::measurement::{GimbalCommand, GimbalSample, Gimbals};
use crate::time::Monotonic;

/// Older samples or angles than this count as missing.
pub const SILENCE_SECONDS: f64 = 0.5;
const LEAST_APPROACH_SECONDS: f64 = 2.0;
/// The share of the rate limit at which the gimbals approach the scheme.
const APPROACH_RATE_SHARE: f64 = 0.5;
/// A gimbal has stalled if it stays further behind than this angle, plus the way that it is
/// commanded to go in this lag, for this long.
const STALL_ANGLE: f64 = 5f64.to_radians();
const STALL_LAG_SECONDS: f64 = 0.2;
const STALL_SECONDS: f64 = 0.3;
const NOT_ENABLED: &str = "the motors are not enabled: set rotary.motors = true";

/// Why the gimbals do not move.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Hold {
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

impl Hold {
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

/// The gimbals since they last began to move.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Run {
    command: Gimbals,
    /// They are eased from here onto the pilot's angles, before the scheme goes on.
    began_at: Gimbals,
    approach_seconds: f64,
    seconds: f64,
    behind_seconds: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Motors {
    enabled: bool,
    pub pilot: GimbalController,
    pub latest: Option<GimbalSample>,
    commanded_at: Option<Monotonic>,
    /// Lasts until a restart.
    latched: Option<Hold>,
    /// The run, or what it waits for.
    run: Result<Run, Hold>,
}

impl Motors {
    pub fn new(enabled: bool, plan: Plan) -> Self {
        let (pilot, run) = (GimbalController::new(plan), Err(Hold::NoAngles));
        Self { enabled, pilot, latest: None, commanded_at: None, latched: None, run }
    }

    /// Returns whether the angles are numbers.
    pub fn push(&mut self, sample: &GimbalSample) -> bool {
        let (angles, travel) = (sample.angles, self.pilot.plan.travel);
        let usable =
            [angles.inner, angles.outer, sample.resolution].iter().all(|it| it.abs() < 1e4);
        if sample.faulty {
            self.latch(Hold::ServoFault);
        } else if usable && (angles.inner.abs() > travel.inner || angles.outer.abs() > travel.outer)
        {
            self.latch(Hold::BeyondTravel);
        }
        if usable {
            self.latest = Some(*sample);
        }
        usable
    }

    /// The first trouble is the one that is told.
    fn latch(&mut self, hold: Hold) {
        if matches!(self.latched, None | Some(Hold::Operator)) {
            self.latched = Some(hold);
        }
        self.run = Err(Hold::NotDriven);
    }

    pub fn set_running(&mut self, running: bool) -> Result<(), String> {
        match (self.enabled, running) {
            (false, _) => return Err(NOT_ENABLED.to_owned()),
            (true, true) => self.latched = None,
            (true, false) => self.latch(Hold::Operator),
        }
        Ok(())
    }

    /// `hull_to_ned` is the attitude to stabilise against, or why there is none.
    pub fn command(
        &mut self,
        now: Monotonic,
        hull_to_ned: Result<UnitQuaternion<f64>, Hold>,
    ) -> GimbalCommand {
        let since = self.commanded_at.map_or(0.0, |then| now.seconds_since(then));
        // Callers' stamps may be slightly out of order; that time must not count twice.
        if !(-SILENCE_SECONDS..0.0).contains(&since) {
            self.commanded_at = Some(now);
        }
        if !self.enabled || self.latched.is_some() {
            return GimbalCommand::Stop;
        }
        let fresh = self.latest.filter(|it| now.seconds_since(it.time).abs() <= SILENCE_SECONDS);
        let ready = fresh.ok_or(Hold::NoAngles).and_then(|sample| Ok((sample, hull_to_ned?)));
        let angles = match ready {
            Ok((sample, hull)) => self.drive(&sample, &hull, since.clamp(0.0, SILENCE_SECONDS)),
            Err(hold) => {
                self.run = Err(hold);
                None
            }
        };
        let max_rate = self.pilot.plan.max_rate;
        angles.map_or(GimbalCommand::Stop, |angles| GimbalCommand::Drive { angles, max_rate })
    }

    fn drive(
        &mut self,
        sample: &GimbalSample,
        hull_to_ned: &UnitQuaternion<f64>,
        seconds: f64,
    ) -> Option<Gimbals> {
        let at = sample.angles;
        if !sample.driven {
            // This switches the motors on where they stand.
            self.run = Err(Hold::NotDriven);
            return Some(self.pilot.plan.limited(at, at, 0.0));
        }
        let mut run = self.run.unwrap_or_else(|_| self.begin(at, hull_to_ned));
        run.seconds += seconds;
        if run.seconds > run.approach_seconds {
            self.pilot.advance(seconds);
        }
        let (aim, share) =
            (self.pilot.aim(hull_to_ned, seconds), ease(run.seconds / run.approach_seconds));
        let eased = |from: f64, to: f64| from + (to - from) * share;
        let (from, before) = (run.began_at, run.command);
        let aim =
            Gimbals { inner: eased(from.inner, aim.inner), outer: eased(from.outer, aim.outer) };
        run.command = self.pilot.plan.limited(before, aim, seconds);

        if seconds > 0.0 {
            let behind = |before: f64, command: f64, at: f64| {
                let lag = (command - before).abs() / seconds * STALL_LAG_SECONDS;
                (command - at).abs() > STALL_ANGLE + lag
            };
            let inner = behind(before.inner, run.command.inner, at.inner);
            let outer = behind(before.outer, run.command.outer, at.outer);
            // Counted down, not cleared: a noisy command must not hide a stall.
            let change = if inner || outer { seconds } else { -seconds };
            run.behind_seconds = (run.behind_seconds + change).max(0.0);
            if run.behind_seconds > STALL_SECONDS && (inner || outer) {
                self.latch(if inner { Hold::InnerStall } else { Hold::OuterStall });
                return None;
            }
        }
        self.run = Ok(run);
        Some(run.command)
    }

    fn begin(&mut self, at: Gimbals, hull_to_ned: &UnitQuaternion<f64>) -> Run {
        self.pilot.resume();
        let aim = self.pilot.aim(hull_to_ned, 0.0);
        let way = (aim.inner - at.inner).abs().max((aim.outer - at.outer).abs());
        let seconds = PEAK_OVER_MEAN_RATE * way / (APPROACH_RATE_SHARE * self.pilot.plan.max_rate);
        Run {
            command: at,
            began_at: at,
            approach_seconds: seconds.max(LEAST_APPROACH_SECONDS),
            seconds: 0.0,
            behind_seconds: 0.0,
        }
    }

    pub fn commanded(&self) -> Option<Gimbals> {
        self.run.ok().map(|run| run.command)
    }

    /// With the reason, unless the gimbals follow their commands.
    pub fn state(&self) -> (State, Option<&'static str>) {
        match self.latched.map_or(self.run, Err) {
            _ if !self.enabled => (State::Disabled, Some(NOT_ENABLED)),
            Err(hold) => (hold.describe().0, Some(hold.describe().1)),
            Ok(run) if run.seconds <= run.approach_seconds => (State::Starting, None),
            Ok(_) if self.pilot.is_moving() => (State::Turning, None),
            Ok(_) => (State::Resting, None),
        }
    }
}
