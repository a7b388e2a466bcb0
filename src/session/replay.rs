//! Feeds a session's events to the pipeline again.

use std::path::Path;

use anyhow::Result;
use serde::Serialize;

use super::format::{
    CHECKPOINT_EVERY_S, EVENT_CHANNEL, Message, SETUP_CHANNEL, StoredSetup, decode_event,
};
use super::reader::SessionReader;
use crate::calibration::Calibration;
use crate::config::{self, Config};
use crate::pipeline::{Event, EventKind, Output, Pipeline, SensorMeasurement, Setup};
use crate::time::Monotonic;

pub enum ReplayStep<'a> {
    /// An event, and the outputs that the pipeline has made of it in this replay.
    Event(&'a Event, &'a [Output]),
    /// Any message, as it is in the file. An event's message is visited before the event is
    /// handled.
    Stored(&'a Message),
}

impl<'a> ReplayStep<'a> {
    /// What the sensors measured in this step.
    pub fn measurements(&self) -> impl Iterator<Item = &'a SensorMeasurement> + use<'a> {
        let outputs = if let Self::Event(_, outputs) = self { *outputs } else { &[] };
        outputs.iter().filter_map(Output::measurement)
    }
}

/// What is missing from a session's file.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Condition {
    /// False if it is still being written, or its writer was killed.
    pub finished: bool,
    pub damaged_chunks: u64,
    pub gaps: u64,
    pub missing_events: u64,
    pub missing_s: f64,
}

impl Condition {
    pub fn is_intact(&self) -> bool {
        self.gaps == 0 && self.damaged_chunks == 0
    }
}

impl std::fmt::Display for Condition {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if self.finished {
            "closed cleanly"
        } else {
            "unfinished (still recording, killed or cut); read as far as it goes"
        })?;
        if self.gaps > 0 {
            write!(
                f,
                "; {:.1} s ({} events) missing in {} gap(s)",
                self.missing_s, self.missing_events, self.gaps
            )?;
        }
        if self.damaged_chunks > 0 {
            write!(f, "; {} damaged chunk(s) left out", self.damaged_chunks)?;
        }
        Ok(())
    }
}

pub struct Replay {
    reader: SessionReader,
    pub stored: StoredSetup,
    pub pipeline: Pipeline,
    /// The config to navigate by, if the caller wants another than the live one.
    navigate_as: Option<Config>,
    /// A sensor, and the calibration that the caller wants in place of its recorded ones.
    calibrate_as: Option<(usize, Calibration)>,
    /// Messages are skipped until the first setup at or after this time.
    skip_until: Option<Monotonic>,
    /// The first and the latest event's time.
    pub span: Option<(Monotonic, Monotonic)>,
    pub condition: Condition,
    next_sequence: Option<u32>,
    /// The pipeline is known to be in the state that it had live.
    in_step: bool,
}

impl Replay {
    pub fn open(path: &Path) -> Result<Self> {
        let (reader, stored) = SessionReader::open(path)?;
        Ok(Self {
            pipeline: Pipeline::new(&stored.setup)?,
            condition: Condition { finished: reader.finished, ..Condition::default() },
            reader,
            stored,
            navigate_as: None,
            calibrate_as: None,
            skip_until: None,
            span: None,
            next_sequence: None,
            in_step: false,
        })
    }

    pub fn setup(&self) -> &Setup {
        &self.stored.setup
    }

    pub fn file_bytes(&self) -> u64 {
        self.reader.bytes
    }

    pub fn duration_s(&self) -> f64 {
        self.span.map_or(0.0, |(first, latest)| latest.seconds_since(first))
    }

    pub fn navigating_as(self, navigation: config::Navigation) -> Result<Self> {
        let config = self.setup().config.with_navigation(navigation)?;
        self.with(config)
    }

    /// Switches the navigators off, which is much faster for a caller that wants only the
    /// measurements.
    pub fn without_navigating(self) -> Result<Self> {
        self.with(Config::default())
    }

    pub fn calibrating(mut self, sensor: usize, calibration: Calibration) -> Self {
        self.pipeline.calibrate(sensor, Some(calibration.clone()));
        Self { calibrate_as: Some((sensor, calibration)), ..self }
    }

    /// Follows a file that is still being written, for its measurements from the last checkpoint
    /// before `time`. Each call of `run` reads as far as the file goes by then.
    pub fn following(mut self, time: Monotonic) -> Result<Self> {
        self.reader.following = true;
        self.skip_until = Some(time.plus_seconds(-CHECKPOINT_EVERY_S - 2.0));
        self.without_navigating()
    }

    fn with(mut self, config: Config) -> Result<Self> {
        self.pipeline.navigate_as(&config)?;
        Ok(Self { navigate_as: Some(config), ..self })
    }

    pub fn run(
        &mut self,
        mut visit: impl FnMut(&Pipeline, ReplayStep<'_>) -> Result<()>,
    ) -> Result<()> {
        while self.next_chunk(&mut visit)? {}
        Ok(())
    }

    /// Like [`Self::run`], and warns if part of the file is lost.
    pub fn run_and_warn(
        &mut self,
        visit: impl FnMut(&Pipeline, ReplayStep<'_>) -> Result<()>,
    ) -> Result<()> {
        self.run(visit)?;
        self.warn_of_losses();
        Ok(())
    }

    pub fn warn_of_losses(&self) {
        if !self.condition.is_intact() {
            tracing::warn!("the session is {}", self.condition);
        }
    }

    /// Replays one chunk, which holds about half a second. Returns false at the end of the file.
    pub fn next_chunk(
        &mut self,
        mut visit: impl FnMut(&Pipeline, ReplayStep<'_>) -> Result<()>,
    ) -> Result<bool> {
        let messages = self.reader.next_chunk()?;
        self.condition.damaged_chunks = self.reader.damaged_chunks;
        let Some(messages) = messages else { return Ok(false) };
        let mut outputs = Vec::new();
        for message in &messages {
            self.skip_until
                .take_if(|until| message.channel == SETUP_CHANNEL && message.time >= *until);
            if self.skip_until.is_some() {
                continue;
            }
            visit(&self.pipeline, ReplayStep::Stored(message))?;
            match message.channel {
                SETUP_CHANNEL => {
                    self.check_sequence(message);
                    self.catch_up(message)?;
                }
                EVENT_CHANNEL => {
                    let Some(event) = decode_event(message) else { continue };
                    self.check_sequence(message);
                    self.next_sequence = Some(message.sequence.wrapping_add(1));
                    self.span =
                        Some(self.span.map_or((event.time, event.time), |(first, latest)| {
                            (first, latest.max(event.time))
                        }));
                    if self.overrules(&event) {
                        continue;
                    }
                    self.pipeline.handle(&event, &mut outputs);
                    visit(&self.pipeline, ReplayStep::Event(&event, &outputs))?;
                }
                _ => {}
            }
        }
        Ok(true)
    }

    fn check_sequence(&mut self, message: &Message) {
        let expected = self.next_sequence.replace(message.sequence).unwrap_or(message.sequence);
        if expected != message.sequence {
            self.condition.gaps += 1;
            self.condition.missing_events += u64::from(message.sequence.wrapping_sub(expected));
            self.condition.missing_s +=
                self.span.map_or(0.0, |(_, latest)| message.time.seconds_since(latest).max(0.0));
            self.pipeline.interrupt();
            self.in_step = false;
        }
    }

    fn overrules(&self, event: &Event) -> bool {
        let chosen = self.calibrate_as.as_ref().map(|(sensor, _)| *sensor);
        matches!(event.kind, EventKind::Calibrate(sensor, _) if Some(sensor) == chosen)
    }

    /// Takes the live state from a checkpoint, at the start and after a gap.
    fn catch_up(&mut self, message: &Message) -> Result<()> {
        if self.in_step {
            return Ok(());
        }
        let Ok(mut stored) = StoredSetup::decode(&message.data) else { return Ok(()) };
        let changed = self.navigate_as.is_some() || self.calibrate_as.is_some();
        if let Some(pipeline) = stored.pipeline().filter(|_| !changed || self.span.is_none()) {
            (self.pipeline, self.in_step) = (pipeline, true);
            if let Some(config) = &self.navigate_as {
                self.pipeline.navigate_as(config)?;
            }
        }
        // A calibration may have been installed during the gap.
        if let Some((sensor, calibration)) = &self.calibrate_as {
            stored.setup.set_calibration(*sensor, calibration.to_toml());
        }
        self.pipeline.calibrate_as(&stored.setup)
    }
}
