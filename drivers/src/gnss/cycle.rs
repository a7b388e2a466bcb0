//! Learning which messages make up a receiver's cycle, so that an epoch need not wait for the next.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::report::{Kind, SAME_INSTANT, SECOND, TimeOfDay};

const EPOCHS_REMEMBERED: usize = 10;

/// A set of message kinds, a bit for each.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Kinds(u32);

impl FromIterator<Kind> for Kinds {
    fn from_iter<I: IntoIterator<Item = Kind>>(kinds: I) -> Self {
        Self(kinds.into_iter().fold(0, |set, kind| set | 1 << kind as u32))
    }
}

/// The kinds in recent epochs, newest first. Epochs on a whole second are kept apart from those in
/// between, because a fast receiver sends its slow messages there.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Cycle([VecDeque<Kinds>; 2]);

impl Cycle {
    pub(super) fn learn(&mut self, time: TimeOfDay, kinds: Kinds) {
        let history = &mut self.0[phase(time)];
        history.push_front(kinds);
        history.truncate(EPOCHS_REMEMBERED);
    }

    /// An epoch waits for whatever came lately. Messages that carry over from earlier epochs are
    /// worth waiting for only if they come every time.
    pub(super) fn is_complete(&self, time: TimeOfDay, kinds: Kinds) -> bool {
        let history = &self.0[phase(time)];
        // The first epoch heard may lack its start, so one is not enough to go by.
        let (Some(last), Some(before)) = (history.front(), history.get(1)) else { return false };
        let carried = Kinds::from_iter([Kind::Gst, Kind::Gsa, Kind::Zda]);
        let lately = history.iter().fold(0, |union, kinds| union | kinds.0);
        let expected = lately & !carried.0 | last.0 & before.0;
        expected & !kinds.0 == 0
    }
}

fn phase(time: TimeOfDay) -> usize {
    usize::from((time.ns + SAME_INSTANT) % SECOND > 2 * SAME_INSTANT)
}
