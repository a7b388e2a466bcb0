//! Feeds systemd's watchdog while the pipeline gets through its events, and sends a line of status.

use sd_notify::NotifyState;

use crate::bus::Report;
use crate::pipeline::status::SensorState;
use crate::time::Monotonic;

/// systemd is notified at least once in this many seconds, and more often if its watchdog needs
/// that.
const SELDOM_S: f64 = 5.0;

pub struct Supervisor {
    every_s: f64,
    due: Monotonic,
}

impl Supervisor {
    pub fn new() -> Self {
        let watchdog_s = sd_notify::watchdog_enabled().map(|timeout| timeout.as_secs_f64());
        Self {
            every_s: watchdog_s.map_or(SELDOM_S, |it| SELDOM_S.min(it / 4.0)),
            due: Monotonic::default(),
        }
    }

    /// Notifies systemd if that is due by the pipeline's own time. That time moves only as events
    /// are handled, so a hung pipeline causes a restart and a silent sensor does not.
    pub fn follow(&mut self, Report { status, recording }: &Report) {
        let reached = Monotonic(status.clock.monotonic_ns.cast_signed());
        if reached < self.due {
            return;
        }
        self.due = reached.plus_seconds(self.every_s);
        let streaming =
            status.sensors.iter().filter(|it| it.state == SensorState::Streaming).count();
        let (mode, all) = (&status.solution.mode, status.sensors.len());
        let recording = if recording.active && recording.error.is_none() { "" } else { "not " };
        let text = format!(
            "solution: {mode}; {streaming} of {all} sensors streaming; {recording}recording"
        );
        let _ = sd_notify::notify(&[NotifyState::Watchdog, NotifyState::Status(&text)]);
    }
}
