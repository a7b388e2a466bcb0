//! The pulse per second: the clock that it disciplines, and its status.

use serde::{Deserialize, Serialize};

use super::status::{PulseState, PulseStatus};
use crate::sync::PulseClock;
use crate::time::Monotonic;

/// The pulses are reported as silent after this many seconds without one, so a single lost pulse is
/// not.
const SILENT_AFTER_S: f64 = 3.0;
/// A lock takes three pulses. If this many come without a lock, the signal is not a pulse per
/// second.
const PULSES_TO_DOUBT: u64 = 10;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Pulses {
    pub clock: PulseClock,
    /// Why the source cannot be read.
    pub failure: Option<String>,
    /// When the pipeline first listened for pulses, from which silence is counted if none ever
    /// comes.
    pub began: Option<Monotonic>,
}

impl Pulses {
    pub fn status(&self, now: Monotonic) -> PulseStatus {
        let (clock, tie) = (&self.clock, self.clock.utc(now));
        let is_silent =
            clock.latest.or(self.began).is_some_and(|it| now.seconds_since(it) > SILENT_AFTER_S);
        let (state, cause) = match (&self.failure, is_silent, tie) {
            (Some(failure), ..) => (PulseState::Unavailable, Some(failure.as_str())),
            (_, true, _) => (
                PulseState::Silent,
                Some("no pulses; check the wire, and that the receiver has a fix"),
            ),
            (_, _, Some(_)) => (PulseState::Locked, None),
            _ if clock.is_steady() => {
                (PulseState::Waiting, Some("the receiver has not told the date"))
            }
            _ => {
                let cause = "the pulses are not a second apart; check the pin and the receiver's pulse rate";
                (PulseState::Waiting, (clock.pulses > PULSES_TO_DOUBT).then_some(cause))
            }
        };
        PulseStatus {
            state,
            cause: cause.map(str::to_owned),
            pulses: clock.pulses,
            rejected: clock.rejected,
            uncertainty_s: tie.map(|(_, sd)| sd),
            sentence_delay_s: tie.and(clock.sentence_delay_s),
        }
    }
}
