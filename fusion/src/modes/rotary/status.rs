//! What the gimbals are doing, for `navctl status` and D-Bus.

use std::fmt::{self, Display, Formatter};

use serde::{Deserialize, Serialize};

use super::controller::Stabilisation;
use crate::measurement::Gimbals;

/// What the gimbals are doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// The config does not enable the motors.
    Disabled,
    /// The gimbals will start by themselves once the reason for waiting has passed.
    Waiting,
    /// The gimbals are approaching the scheme's angles.
    Starting,
    Turning,
    Resting,
    /// The operator has stopped the gimbals. This state and the next two last until a restart.
    Stopped,
    Stalled,
    Fault,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Status {
    pub state: State,
    /// Why the gimbals do not move.
    pub reason: Option<String>,
    /// The measured angles, while they are arriving.
    pub angles_deg: Option<Gimbals>,
    pub command_deg: Option<Gimbals>,
    /// The number of the present or latest move, counted from 1.
    pub move_number: usize,
    /// The number of moves in a cycle.
    pub moves: usize,
    pub stabilisation: Stabilisation,
}

impl Display for Status {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let stabilisation = match self.stabilisation {
            Stabilisation::None => "no stabilisation",
            Stabilisation::Roll => "roll stabilisation",
            Stabilisation::RollAndHeading => "roll and heading stabilisation",
        };
        let state = format!("{:?}", self.state).to_lowercase();
        write!(
            out,
            "Gimbals    {state}, move {} of {}, {stabilisation}",
            self.move_number, self.moves
        )?;
        if let Some(Gimbals { inner, outer }) = self.angles_deg {
            write!(out, "\n  inner {inner:.1}°, outer {outer:.1}°")?;
            if let Some(Gimbals { inner, outer }) = self.command_deg {
                write!(out, " (commanded {inner:.1}°, {outer:.1}°)")?;
            }
        }
        self.reason.iter().try_for_each(|reason| write!(out, "\n  {reason}"))
    }
}
