//! The `t` column of files made from a session. It is UTC if a receiver ever gave the date, and
//! otherwise the host's clock.

use std::path::Path;

use anyhow::Result;

use super::replay::Replay;
use crate::pipeline::Pipeline;
use crate::time::{Monotonic, nanos};

/// The offset to UTC is taken after it has had this many seconds to settle. Earlier rows get that
/// offset too.
const SETTLING_S: f64 = 10.0;
/// Later changes of the offset, even a leap second, are worked in at no more than this many seconds
/// per second, so that `t` never steps.
const MAX_SLEW: f64 = 1e-3;

/// The default leaves times as they are.
#[derive(Clone, Debug, Default)]
pub struct Timeline {
    /// UTC minus the host's clock, in nanoseconds.
    offset: Option<i64>,
    /// The time up to which the offset has followed the receiver's.
    followed: Monotonic,
}

impl Timeline {
    /// Reads ahead in the session to its first settled offset to UTC.
    pub fn of(session: &Path) -> Result<Self> {
        let mut replay = Replay::open(session)?.without_navigating()?;
        let (mut timeline, mut first_tie) = (Self::default(), None);
        while replay.next_chunk(|_, _| Ok(()))? {
            let Some((_, now)) = replay.span else { continue };
            let Some(offset) = offset_at(&replay.pipeline, now) else { continue };
            timeline = Self { offset: Some(offset), followed: now };
            if now.seconds_since(*first_tie.get_or_insert(now)) > SETTLING_S {
                break;
            }
        }
        Ok(timeline)
    }

    pub fn is_utc(&self) -> bool {
        self.offset.is_some()
    }

    /// Slews the offset towards the receiver's present one. It must be called at every event.
    pub fn follow(&mut self, pipeline: &Pipeline, now: Monotonic) {
        // At most 0.1 s counts, so that a long gap allows no large step: samples from just before
        // the gap may not have been labelled yet.
        let limit = nanos(MAX_SLEW * now.seconds_since(self.followed).min(0.1));
        if let Some((offset, wanted)) =
            self.offset.as_mut().zip(offset_at(pipeline, now)).filter(|_| limit > 0)
        {
            *offset += wanted.saturating_sub(*offset).clamp(-limit, limit);
            self.followed = now;
        }
    }

    /// The `t` of a time on the host's clock, in nanoseconds.
    pub fn label(&self, time: Monotonic) -> i64 {
        time.0.saturating_add(self.offset.unwrap_or(0))
    }
}

fn offset_at(pipeline: &Pipeline, now: Monotonic) -> Option<i64> {
    Some(pipeline.receiver_utc(now)?.0.saturating_sub(now.0))
}
