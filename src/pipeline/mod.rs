//! The pure core: events in, outputs out. It reads no clock, opens nothing and spawns nothing, so
//! the same events give the same outputs, live or replayed.

mod arrival_stream;
mod event;
mod gnss_stream;
mod imu_selection;
mod imu_stream;
mod installation;
mod magnetometer_source;
mod modes;
mod navigation;
mod port;
mod pulses;
mod recalibration;
#[cfg(test)]
pub mod scripted;
mod sensor;
mod setup;
pub mod status;
#[cfg(test)]
mod tests;

use anyhow::Result;
use serde::{Deserialize, Serialize};

pub use event::{Event, EventKind, Output, PortEvent, PublishedSolution, SensorMeasurement};
pub use installation::InstallationStatus;
pub use navigation::Navigation;
pub use setup::{Setup, calibration_for};

use crate::calibration::Calibration;
use crate::config::Config;
use crate::fusion::{Diagnostics, Navigator, Solution};
use crate::measurement::Measurement;
use crate::sync::UtcClock;
use crate::time::{Monotonic, Utc};
use modes::SpecialMode;
use pulses::Pulses;
use sensor::Sensor;
use status::{AidStatus, ClockStatus, NavigationStatus, SolutionStatus, Status};

/// All the state between events. Serialising it gives a checkpoint, from which the same build
/// carries on exactly.
#[derive(Clone, Serialize, Deserialize)]
pub struct Pipeline {
    sensors: Vec<Sensor>,
    navigation: Navigation,
    pulses: Option<Pulses>,
    now: Monotonic,
}

impl Pipeline {
    pub fn new(setup: &Setup) -> Result<Self> {
        let mut pipeline = Self {
            sensors: Sensor::all_of(&setup.config)?,
            navigation: Navigation::new(&setup.config)?,
            pulses: setup.config.pps.as_ref().map(|_| Pulses::default()),
            now: Monotonic::default(),
        };
        pipeline.calibrate_as(setup)?;
        Ok(pipeline)
    }

    /// Discards the navigators, and starts new ones as this config says.
    pub fn navigate_as(&mut self, config: &Config) -> Result<()> {
        self.navigation = Navigation::new(config)?;
        for (index, sensor) in self.sensors.iter().enumerate() {
            self.navigation.recalibrated(index, None, sensor.calibration());
        }
        Ok(())
    }

    pub fn calibrate_as(&mut self, setup: &Setup) -> Result<()> {
        for (index, sensor) in setup.config.sensors().enumerate() {
            self.calibrate(index, setup.calibration(index, sensor)?);
        }
        Ok(())
    }

    pub fn calibrate(&mut self, index: usize, calibration: Option<Calibration>) {
        let sensor = self.sensors.get_mut(index);
        if let Some(sensor) = sensor.filter(|it| it.calibration() != calibration.as_ref()) {
            self.navigation.recalibrated(index, sensor.calibration(), calibration.as_ref());
            sensor.calibrate(calibration);
        }
    }

    /// Replaces the contents of `out` with what the event gave.
    pub fn handle(&mut self, event: &Event, out: &mut Vec<Output>) {
        out.clear();
        self.now = self.now.max(event.time);
        match &event.kind {
            EventKind::Tick => {
                self.pulses.iter_mut().for_each(|it| it.began = it.began.or(Some(event.time)));
                for (index, sensor) in self.sensors.iter_mut().enumerate() {
                    sensor.tick(index, event.time, out);
                }
            }
            EventKind::Port(owner, news) => {
                for (index, sensor) in self.sensors.iter_mut().enumerate() {
                    if sensor.port_owner == *owner {
                        sensor.handle(index, event.time, news, out);
                    }
                }
            }
            // The daemon sends only calibrations that it has checked, so one that does not parse is
            // the empty text that removes a calibration.
            EventKind::Calibrate(index, text) => {
                self.calibrate(*index, Calibration::from_toml(text).ok());
            }
            EventKind::Pulse(news) => {
                let by_sentences = news.as_ref().ok().and_then(|&time| self.receiver_utc(time));
                if let Some(pulses) = &mut self.pulses {
                    pulses.failure = news.clone().err();
                    let second = |&time| {
                        Some(Output::Second(time, pulses.clock.observe(time, by_sentences)?))
                    };
                    out.extend(news.as_ref().ok().and_then(second));
                }
            }
            EventKind::RunGimbals(running) => {
                self.navigation.special_mode.iter_mut().for_each(|it| it.run_gimbals(*running));
            }
        }
        for index in 0..out.len() {
            if let Some(solution) = self.navigation.take(&out[index]) {
                out.push(Output::Solution(self.stamp_and_place(solution)));
                let aids = self.navigation.navigator().into_iter().flat_map(Navigator::fresh_aids);
                out.extend(aids.map(|record| Output::Aid(*record)));
            }
        }
        // The gimbals get a new command after each report of their angles, and at every event that
        // is not a port's, such as a tick.
        let has_angles = || {
            let mut measurements = out.iter().filter_map(Output::measurement);
            measurements.any(|it| matches!(it.measurement, Measurement::Gimbals(_)))
        };
        if let Some(special_mode) = &mut self.navigation.special_mode
            && (!matches!(event.kind, EventKind::Port(..)) || has_angles())
        {
            out.extend(
                special_mode.command(self.now).map(|command| Output::Command(self.now, command)),
            );
        }
    }

    /// Tells the decoders and clocks that events are missing, as after a damaged part of a session.
    pub fn interrupt(&mut self) {
        self.sensors.iter_mut().for_each(Sensor::interrupt);
    }

    /// The UTC that the receiver's messages imply for this instant of the host's clock.
    pub fn receiver_utc(&self, time: Monotonic) -> Option<Utc> {
        self.utc_source()?.1.utc(time)
    }

    pub fn solution(&self) -> Option<PublishedSolution> {
        self.navigation.solution(self.now).map(|solution| self.stamp_and_place(solution))
    }

    pub fn navigation(&self) -> &Navigation {
        &self.navigation
    }

    pub fn calibration(&self, sensor: usize) -> Option<&Calibration> {
        self.sensors.get(sensor)?.calibration()
    }

    pub fn status(&self) -> Status {
        let published = self.solution();
        let latency = published.and_then(|published| published.solution.gnss_latency);
        let latency = latency.map(|it| (it.value, it.sd));
        let utc =
            self.utc(self.now, self.now.plus_seconds(latency.map_or(0.0, |(seconds, _)| seconds)));
        let mut status = Status {
            sensors: self.sensors.iter().map(|sensor| sensor.status(self.now)).collect(),
            clock: ClockStatus {
                monotonic_ns: self.now.0.max(0).unsigned_abs(),
                utc_ns: utc.and_then(Utc::unsigned),
                utc: utc.map(|utc| utc.to_string()),
                source: self
                    .utc_source()
                    .filter(|_| utc.is_some())
                    .map(|(sensor, _)| sensor.name.clone()),
                gnss_latency_s: latency.map(|(seconds, _)| seconds),
                sd_gnss_latency_s: latency.map(|(_, sd)| sd),
                pps: self.pulses.as_ref().map(|pulses| pulses.status(self.now)),
            },
            navigation: self.navigation_status(),
            solution: SolutionStatus::new(published.as_ref()),
            ..Status::default()
        };
        self.navigation
            .special_mode
            .iter()
            .for_each(|special_mode| special_mode.describe(&mut status));
        status
    }

    fn navigation_status(&self) -> NavigationStatus {
        let (navigation, now) = (&self.navigation, self.now);
        let name = |index: usize| self.sensors[index].name.clone();
        let mut notes = navigation.diagnostics().map(Diagnostics::notes).unwrap_or_default();
        notes.extend(navigation.special_mode.iter().flat_map(SpecialMode::background_notes));
        if let Some(((missing, fault), stand_in)) =
            navigation.preferred_imu_out(now).zip(navigation.imu())
        {
            let (missing, stand_in) = (name(missing), name(stand_in));
            notes.push(match fault {
                Some(fault) => format!("navigating on {stand_in}, not {missing}: {fault}"),
                None => format!("navigating on {stand_in} until {missing} streams steadily"),
            });
        }
        let navigator = navigation.navigator().filter(|_| navigation.solution(now).is_some());
        let aids = navigator.into_iter().flat_map(Navigator::aids);
        NavigationStatus {
            imu: navigation.solution(now).and(navigation.imu()).map(name),
            standby: navigator.and(navigation.standby_imu(now)).map(name),
            aids: aids
                .map(|record| (record.aid.name().into(), AidStatus::new(record, now)))
                .collect(),
            mounting: navigator.and_then(Navigator::mounting).map(Into::into),
            installation: navigator.map(Diagnostics::installation).unwrap_or_default().into(),
            notes,
        }
    }

    /// The UTC of `time`, from the pulses if they are locked. Otherwise it comes from the
    /// receiver's messages at `gnss_time`, which is the same instant on the delayed time scale of
    /// the fixes.
    fn utc(&self, time: Monotonic, gnss_time: Monotonic) -> Option<Utc> {
        let by_pulses = self.pulses.as_ref().and_then(|pulses| pulses.clock.utc(time));
        by_pulses.map(|(utc, _)| utc).or_else(|| self.receiver_utc(gnss_time))
    }

    fn utc_source(&self) -> Option<(&Sensor, &UtcClock)> {
        self.sensors.iter().find_map(|sensor| Some((sensor, sensor.utc_clock()?)))
    }

    fn stamp_and_place(&self, solution: Solution) -> PublishedSolution {
        PublishedSolution {
            solution,
            utc: self.utc(solution.time, solution.gnss_time),
            local_ned: self.navigation.local_ned(&solution),
        }
    }
}
