//! Logs the changes in the daemon's status, without repeating what still holds.

use std::collections::{BTreeMap, BTreeSet};

use crate::bus::Report;
use crate::pipeline::status::{PulseState, SensorState};
use crate::time::Monotonic;

/// A fault that comes and goes is logged at most once in this many seconds.
const QUIET_S: f64 = 60.0;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Line {
    Info(String),
    Warning(String),
}

#[derive(Default)]
pub struct Journal {
    /// Lines that were logged, and have held ever since.
    standing: BTreeSet<Line>,
    recent: BTreeMap<Line, Monotonic>,
}

impl Journal {
    pub fn log_changes(&mut self, now: Monotonic, report: &Report) {
        for line in self.news(now, report) {
            match line {
                Line::Info(text) => tracing::info!("{text}"),
                Line::Warning(text) => tracing::warn!("{text}"),
            }
        }
    }

    fn news(&mut self, now: Monotonic, report: &Report) -> Vec<Line> {
        let mut lines = describe(report);
        self.standing.retain(|line| lines.contains(line));
        self.recent.retain(|_, logged| now.seconds_since(*logged) < QUIET_S);
        lines.retain(|line| !self.standing.contains(line) && !self.recent.contains_key(line));
        self.standing.extend(lines.iter().cloned());
        self.recent.extend(lines.iter().map(|line| (line.clone(), now)));
        lines
    }
}

fn describe(Report { status, recording }: &Report) -> Vec<Line> {
    let mut lines = Vec::new();
    for sensor in &status.sensors {
        let name = &sensor.name;
        if sensor.state == SensorState::Streaming {
            let identity =
                sensor.identity.as_ref().map_or(String::new(), |identity| format!(" ({identity})"));
            lines.push(Line::Info(format!("{name}: streaming from {}{identity}", sensor.port)));
        }
        lines.extend(
            sensor
                .cause
                .iter()
                .chain(&sensor.notes)
                .map(|text| Line::Warning(format!("{name}: {text}"))),
        );
    }
    lines.extend(
        status
            .clock
            .source
            .iter()
            .map(|source| Line::Info(format!("time is tied to UTC by {source}"))),
    );
    lines.extend(
        status
            .navigation
            .imu
            .iter()
            .map(|imu| Line::Info(format!("solution from {imu}: {}", status.solution.mode))),
    );
    if let Some(pps) = &status.clock.pps {
        lines.extend(pps.cause.iter().map(|cause| Line::Warning(format!("pps: {cause}"))));
        lines.extend((pps.state == PulseState::Locked).then(|| Line::Info("pps: locked".into())));
    }
    lines.extend(status.navigation.notes.iter().cloned().map(Line::Warning));
    lines.extend(recording.error.iter().map(|error| Line::Warning(format!("recording: {error}"))));
    if let Some(path) =
        recording.path.as_ref().filter(|_| recording.active && recording.error.is_none())
    {
        lines.push(Line::Info(format!("recording to {path}")));
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pipeline::{Event, EventKind, Pipeline, PortEvent, Setup};
    use crate::sim::devices::gnss::no_fix_epoch;

    /// What ten minutes log, given the port's news in each second.
    fn logged(news: impl Fn(i32) -> PortEvent) -> Vec<Line> {
        let config = "[[sensor]]\nname = 'gps'\nrole = 'gnss'\ndriver = 'gnss'\nport = 'gps'";
        let mut pipeline = Pipeline::new(&Setup::parse(config.into(), vec![]).unwrap()).unwrap();
        let mut journal = Journal::default();
        let second = |second: i32| {
            let time = Monotonic::from_seconds(second.into());
            pipeline.handle(&Event { time, kind: EventKind::Port(0, news(second)) }, &mut vec![]);
            journal.news(time, &Report { status: pipeline.status(), ..Report::default() })
        };
        (0..600).flat_map(second).collect()
    }

    #[test]
    fn ten_minutes_without_a_fix_are_one_line() {
        let lines = logged(|_| PortEvent::Bytes(no_fix_epoch()));
        assert!(
            matches!(&lines[..], [Line::Warning(text)] if text.contains("no fix")),
            "{lines:?}"
        );
    }

    #[test]
    fn a_loose_plug_is_one_line_a_minute() {
        let opened = PortEvent::Opened { batching_ms: 0, has_wire: true };
        let lines = logged(|second| {
            if second % 2 == 0 { PortEvent::Closed("unplugged".into()) } else { opened.clone() }
        });
        assert!((9..=10).contains(&lines.len()), "{lines:?}");
    }
}
