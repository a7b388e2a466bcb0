//! Keeps the receiver's latest fix, which NMEA passes on while the solution has no position.
//!
//! A plotter that takes its position from navd must not lose it because an IMU has failed.

use navd_drivers::Quality;
use tokio::sync::watch;

use crate::measurement::GnssFix;
use crate::pipeline::status::{SensorState, Status};
use crate::time::Monotonic;

/// The status mentions the fallback only after this many seconds, because every start has a moment
/// with fixes but no inertial position.
const NOTE_AFTER_S: f64 = 2.0;

/// A fix as the receiver gave it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ReceiverFix {
    pub sensor: usize,
    pub fix: GnssFix,
    pub quality: Quality,
}

#[derive(Default)]
pub struct GnssFallback {
    latest: watch::Sender<Option<ReceiverFix>>,
    passing_since: Option<Monotonic>,
}

impl GnssFallback {
    pub fn subscribe(&self) -> watch::Receiver<Option<ReceiverFix>> {
        self.latest.subscribe()
    }

    pub fn push(&self, fix: ReceiverFix) {
        self.latest.send_replace(Some(fix).filter(|it| !it.fix.position.is_placeholder()));
    }

    /// Forgets the fix once its receiver has stopped giving any. Returns a note for the status
    /// while the fixes stand in for the solution.
    pub fn review(&mut self, now: Monotonic, status: &Status) -> Option<String> {
        let receiver = self.latest.borrow().and_then(|fix| status.sensors.get(fix.sensor));
        let receiver = receiver.filter(|it| it.state == SensorState::Streaming);
        if receiver.is_none() {
            self.latest.send_replace(None);
        }
        let passing = receiver.filter(|_| status.solution.lat_deg.is_none());
        self.passing_since = passing.map(|_| self.passing_since.unwrap_or(now));
        let name = &passing?.name;
        (now.seconds_since(self.passing_since?) >= NOTE_AFTER_S).then(|| {
            format!("there is no inertial position, so NMEA passes on the fixes of {name} unfused")
        })
    }
}
