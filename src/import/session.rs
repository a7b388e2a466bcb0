//! A session as a recording: its events are replayed to get each sensor's measurements.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::input::{Format, Input};
use super::recording::{LoggedSensor, Recording};
use crate::config::{Config, Role, Sensor};
use crate::kinds::Stream;
use crate::measurement::{ImuSample, Measurement};
use crate::session::imu_samples::{ImuChoice, has_magnetometers, retimed_samples};
use crate::session::replay::Replay;
use crate::session::timeline::Timeline;

pub const FORMAT: Format = Format {
    recognises: |input| Ok(input.starts_with(mcap::MAGIC)),
    open,
    is_log: true,
    offers_replay: true,
};

fn open(Input { path, .. }: Input) -> Result<Box<dyn Recording>> {
    let sensors = LoggedSensor::all_of(&Replay::open(&path)?.setup().config);
    Ok(Box::new(Session { path, sensors }))
}

impl LoggedSensor {
    /// The sensors of a session that was recorded with this config.
    pub fn all_of(config: &Config) -> Vec<Self> {
        let logged =
            |it: &Sensor| Self { name: it.name.clone(), driver: it.driver.clone(), role: it.role };
        config.sensors().map(logged).collect()
    }
}

struct Session {
    path: PathBuf,
    sensors: Vec<LoggedSensor>,
}

impl Recording for Session {
    fn path(&self) -> &Path {
        &self.path
    }

    fn sensors(&self) -> &[LoggedSensor] {
        &self.sensors
    }

    fn stream(&mut self, sensor: usize, _: Role) -> Result<Box<dyn Stream>> {
        let replay = Some(Replay::open(&self.path)?.without_navigating()?);
        Ok(Box::new(SensorStream { replay, sensor, pending: VecDeque::new() }))
    }

    fn replay(&self) -> Result<Option<Replay>> {
        Replay::open(&self.path).map(Some)
    }

    fn timeline(&self) -> Result<Timeline> {
        Timeline::of(&self.path)
    }

    fn read_imus(&mut self, imus: &[ImuChoice]) -> Result<Vec<Vec<ImuSample>>> {
        retimed_samples(Replay::open(&self.path)?, imus)
    }

    fn has_magnetometers(&mut self) -> Result<Vec<bool>> {
        has_magnetometers(Replay::open(&self.path)?)
    }
}

/// One sensor's measurements, with the times that they were given live.
struct SensorStream {
    /// `None` once the file has ended.
    replay: Option<Replay>,
    sensor: usize,
    /// What is left of the latest chunk.
    pending: VecDeque<Measurement>,
}

impl Stream for SensorStream {
    fn read(&mut self) -> Result<Option<Measurement>> {
        while let Some(replay) = self.replay.as_mut().filter(|_| self.pending.is_empty()) {
            let has_more = replay.next_chunk(|_, step| {
                let own = step.measurements().filter(|it| it.sensor == self.sensor);
                self.pending.extend(own.map(|it| it.uncalibrated().into_owned()));
                Ok(())
            })?;
            if !has_more {
                replay.warn_of_losses();
                self.replay = None;
            }
        }
        Ok(self.pending.pop_front())
    }
}
