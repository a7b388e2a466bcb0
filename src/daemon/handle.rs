//! How the inputs and outputs talk to the engine: events and requests in, the latest state out.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use tokio::sync::{Mutex, broadcast, mpsc, watch};

use super::calibrations::{Calibrations, Change};
use super::gnss_fallback::ReceiverFix;
use super::host_clock;
use super::recording::Reply;
use crate::bus::Report;
use crate::measurement::{GimbalCommand, MAX_WHEEL_SPEED};
use crate::pipeline::{Event, EventKind, PortEvent, PublishedSolution};
use crate::time::Monotonic;

pub enum Request {
    /// Starts a session with this name. An empty name stands for the date and time.
    StartRecording(String, Reply),
    StopRecording(Reply),
}

/// What the other tasks hold to reach the engine.
#[derive(Clone)]
pub struct Handle {
    pub(super) events: mpsc::Sender<Event>,
    pub(super) calibrations: Arc<Mutex<Calibrations>>,
    pub requests: mpsc::Sender<Request>,
    pub report: watch::Receiver<Report>,
    pub solution: watch::Receiver<Option<PublishedSolution>>,
    /// The latest fix, while the receiver gives any.
    pub fix: watch::Receiver<Option<ReceiverFix>>,
    /// The solutions, thinned to the rate that `dbus.solution_rate_hz` sets.
    pub signals: broadcast::Sender<PublishedSolution>,
    pub signal_rate_hz: f64,
    /// The latest command for the gimbals, with the time at which the pipeline gave it.
    pub gimbal_command: watch::Receiver<(Monotonic, GimbalCommand)>,
    /// Whether the config enables the motors, if there are gimbals.
    pub(super) motors: Option<bool>,
    /// The sensor whose speeds another program sends, if the config has one.
    pub(super) sent_wheel: Option<usize>,
}

impl Handle {
    pub fn port(&self, sensor: usize) -> PortSender {
        PortSender { sensor, events: self.events.clone() }
    }

    pub fn is_closed(&self) -> bool {
        self.events.is_closed()
    }

    /// Stamps and sends an event from a thread outside Tokio. The event is lost only if the daemon
    /// is stopping.
    pub fn blocking_send(&self, kind: EventKind) {
        let _ = self.events.blocking_send(Event { time: host_clock::now(), kind });
    }

    pub async fn run_gimbals(&self, running: bool) -> Result<()> {
        let motors = self.motors.context("this rig has no gimbals: its config has no [rotary]")?;
        ensure!(
            motors || !running,
            "the motors are off; set `motors = true` in [rotary] and restart navd"
        );
        tracing::info!("the gimbals are asked to {}", if running { "turn" } else { "stop" });
        let event = Event { time: host_clock::now(), kind: EventKind::RunGimbals(running) };
        self.events.send(event).await.ok().context("navd is stopping")
    }

    /// Stamps a speed in m/s, and sends it as the bytes of its sensor, so that it is recorded and
    /// replayed as any device's are.
    pub async fn send_wheel_speed(&self, speed: f64) -> Result<()> {
        let sensor = self.sent_wheel.context(
            "no sensor takes this speed; add one with role = \"wheel\" and driver = \"dbus\"",
        )?;
        ensure!(
            speed.abs() < MAX_WHEEL_SPEED,
            "the speed is {speed}; give a number of m/s below {MAX_WHEEL_SPEED}"
        );
        let kind = EventKind::Port(sensor, PortEvent::Bytes(speed.to_le_bytes().into()));
        self.events
            .send(Event { time: host_clock::now(), kind })
            .await
            .ok()
            .context("navd is stopping")
    }

    /// Makes a change on disk, away from the pipeline's thread, and puts it in force.
    /// Returns the sensor's name.
    pub async fn calibrate(
        &self,
        change: impl FnOnce(&Calibrations) -> Result<Change> + Send + 'static,
    ) -> Result<String> {
        let (store, events) = (self.calibrations.clone().lock_owned().await, self.events.clone());
        let work = move || {
            let Change { sensor, text } = change(&store)?;
            let name = store.name(sensor);
            tracing::info!("{name}: its calibration has changed");
            let event = Event { time: host_clock::now(), kind: EventKind::Calibrate(sensor, text) };
            // A daemon that is stopping will find the file when it starts again.
            let _ = events.blocking_send(event);
            Ok(name)
        };
        tokio::task::spawn_blocking(work).await?
    }
}

/// Sends one port's events to the engine. Sending fails only while the daemon is stopping, so
/// failures are ignored.
#[derive(Clone)]
pub struct PortSender {
    sensor: usize,
    events: mpsc::Sender<Event>,
}

impl PortSender {
    pub async fn send(&self, time: Monotonic, news: PortEvent) {
        let _ = self.events.send(Event { time, kind: EventKind::Port(self.sensor, news) }).await;
    }

    pub fn blocking_send(&self, time: Monotonic, news: PortEvent) {
        let _ = self.events.blocking_send(Event { time, kind: EventKind::Port(self.sensor, news) });
    }

    pub fn is_closed(&self) -> bool {
        self.events.is_closed()
    }
}
