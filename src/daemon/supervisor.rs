//! What systemd is told: that the pipeline still gets through its events, and how it stands.

use sd_notify::NotifyState;

use crate::bus::Report;
use crate::pipeline::status::SensorState;
use crate::time::Monotonic;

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

    /// Goes by the pipeline's own time, which moves only as it finishes events. A silent sensor is
    /// no reason for a restart.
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
