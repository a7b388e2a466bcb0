//! The task that owns the pipeline, and hands its outputs to the recorder and the bus.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::sync::{Mutex, broadcast, mpsc, oneshot, watch};
use tokio::time::{MissedTickBehavior, interval, timeout};

use super::calibrations::{Calibrations, Change};
use super::disk::CannotBegin;
use super::fallback::{Fallback, ReceiverFix};
use super::host_clock;
use super::journal::Journal;
use super::recorder::{Recorder, Reply};
use super::session_file::SyncedFile;
use super::supervisor::Supervisor;
use crate::bus::Report;
use crate::measurement::GimbalCommand;
use crate::pipeline::{Event, EventKind, Located, Output, Pipeline, PortEvent, Setup};
use crate::time::Monotonic;

const TICK: Duration = Duration::from_millis(100);
/// When this is full the ports wait, and their bytes wait in the kernel.
const EVENT_QUEUE: usize = 512;
const REQUEST_QUEUE: usize = 8;
/// A bus that falls further behind skips to the newest solutions.
const SIGNAL_QUEUE: usize = 256;
const CLOSE_TIMEOUT: Duration = Duration::from_secs(20);

pub enum Request {
    /// With a name, or an empty one for the date and time.
    StartRecording(String, Reply),
    StopRecording(Reply),
}

/// The other tasks' side of the engine.
#[derive(Clone)]
pub struct Handle {
    events: mpsc::Sender<Event>,
    calibrations: Arc<Mutex<Calibrations>>,
    pub requests: mpsc::Sender<Request>,
    pub report: watch::Receiver<Report>,
    pub solution: watch::Receiver<Option<Located>>,
    /// The latest fix, while the receiver gives any.
    pub fix: watch::Receiver<Option<ReceiverFix>>,
    /// Solutions at the configured rate.
    pub signals: broadcast::Sender<Located>,
    pub signal_rate_hz: f64,
    /// With the time that it was given.
    pub gimbal_command: watch::Receiver<(Monotonic, GimbalCommand)>,
    /// Whether the config enables the motors, if there are gimbals.
    motors: Option<bool>,
}

impl Handle {
    pub fn port(&self, sensor: usize) -> PortSender {
        PortSender { sensor, events: self.events.clone() }
    }

    pub fn is_closed(&self) -> bool {
        self.events.is_closed()
    }

    /// From a thread of its own. It fails only while the daemon is stopping.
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

/// Sending fails only while the daemon is stopping, when there is nothing to be done about it.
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

pub struct Engine {
    pipeline: Pipeline,
    outputs: Vec<Output>,
    recorder: Recorder,
    autostart: bool,
    journal: Journal,
    supervisor: Supervisor,
    throttle: Throttle,
    fallback: Fallback,
    serves_nmea: bool,
    events: mpsc::Receiver<Event>,
    requests: mpsc::Receiver<Request>,
    report: watch::Sender<Report>,
    solution: watch::Sender<Option<Located>>,
    signals: broadcast::Sender<Located>,
    gimbal_command: watch::Sender<(Monotonic, GimbalCommand)>,
}

impl Engine {
    pub fn new(setup: &Setup) -> Result<(Self, Handle)> {
        let setup = &mut setup.clone();
        let calibrations = Arc::new(Mutex::new(Calibrations::open(setup)?));
        let (event_sender, events) = mpsc::channel(EVENT_QUEUE);
        let (request_sender, requests) = mpsc::channel(REQUEST_QUEUE);
        let signal_rate_hz = setup.config.dbus.solution_rate_hz;
        let mut engine = Self {
            pipeline: Pipeline::new(setup)?,
            outputs: Vec::new(),
            recorder: Recorder::new(setup, SyncedFile::create)?,
            autostart: setup.config.recording.autostart,
            journal: Journal::default(),
            supervisor: Supervisor::new(),
            throttle: Throttle { period_s: signal_rate_hz.recip(), due: Monotonic::default() },
            fallback: Fallback::default(),
            serves_nmea: setup.config.nmea.is_on(),
            events,
            requests,
            report: watch::Sender::default(),
            solution: watch::Sender::default(),
            signals: broadcast::Sender::new(SIGNAL_QUEUE),
            gimbal_command: watch::Sender::new((Monotonic::default(), GimbalCommand::Stop)),
        };
        engine.tick();
        let handle = Handle {
            events: event_sender,
            calibrations,
            requests: request_sender,
            report: engine.report.subscribe(),
            solution: engine.solution.subscribe(),
            fix: engine.fallback.subscribe(),
            signals: engine.signals.clone(),
            signal_rate_hz,
            gimbal_command: engine.gimbal_command.subscribe(),
            motors: setup.config.rotary.as_ref().map(|rotary| rotary.motors),
        };
        Ok((engine, handle))
    }

    pub async fn run(mut self, stop: impl Future<Output = ()>) -> Result<()> {
        if self.autostart {
            // A failure shows in the status and the log, and the recorder keeps trying.
            self.answer(Request::StartRecording(String::new(), oneshot::channel().0));
        }
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        tokio::pin!(stop);
        loop {
            tokio::select! {
                Some(event) = self.events.recv() => self.handle(event),
                Some(request) = self.requests.recv() => self.answer(request),
                _ = ticks.tick() => self.tick(),
                () = &mut stop => return self.close().await,
            }
        }
    }

    fn handle(&mut self, event: Event) {
        self.pipeline.handle(&event, &mut self.outputs);
        for output in &self.outputs {
            if let Output::Command(time, command) = output {
                self.gimbal_command.send_replace((*time, *command));
            }
            if let Some((input, &fix)) = self.pipeline.navigation().fix_to_fuse(output)
                && let (sensor, Some(quality)) = (input.sensor, input.fix_quality)
            {
                self.fallback.push(ReceiverFix { sensor, fix, quality });
            }
            let Output::Solution(located) = output else { continue };
            self.solution.send_replace(Some(*located));
            if self.throttle.passes(located.solution.time) {
                let _ = self.signals.send(*located);
            }
        }
        self.recorder.record(event, &self.outputs, host_clock::now());
    }

    fn tick(&mut self) {
        let now = host_clock::now();
        self.handle(Event { time: now, kind: EventKind::Tick });
        self.recorder.tick(now, &self.pipeline);
        self.solution.send_replace(self.pipeline.solution());
        self.publish_report(now);
    }

    fn answer(&mut self, request: Request) {
        let now = host_clock::now();
        match request {
            Request::StartRecording(name, reply) => {
                self.recorder.start(&name, now, &self.pipeline, reply)
            }
            Request::StopRecording(reply) => self.recorder.stop(reply),
        }
        self.publish_report(now);
    }

    fn publish_report(&mut self, now: Monotonic) {
        let mut status = self.pipeline.status();
        let note = self.fallback.review(now, &status);
        status.navigation.notes.extend(note.filter(|_| self.serves_nmea));
        let report = Report { status, recording: self.recorder.status(now) };
        self.journal.log_changes(now, &report);
        self.supervisor.follow(&report);
        self.report.send_replace(report);
    }

    async fn close(mut self) -> Result<()> {
        // The servos' task sees this, and stops the motors.
        self.events.close();
        let _ = sd_notify::notify(&[sd_notify::NotifyState::Stopping]);
        while let Ok(event) = self.events.try_recv() {
            self.handle(event);
        }
        if self.recorder.is_active() {
            let (reply, closed) = oneshot::channel();
            self.answer(Request::StopRecording(reply));
            let closed = timeout(CLOSE_TIMEOUT, closed).await.map_err(|_| {
                anyhow::anyhow!("the disk is stuck; the session is left unfinished")
            })??;
            // A recording that was paused has been reported, and has no file to close.
            closed.map(drop).or_else(|error| error.downcast::<CannotBegin>().map(drop))?;
        }
        tracing::info!("stopped");
        Ok(())
    }
}

/// Thins the solutions to a mean rate.
struct Throttle {
    period_s: f64,
    due: Monotonic,
}

impl Throttle {
    fn passes(&mut self, time: Monotonic) -> bool {
        // Half a period's grace keeps every sample when the rate asked for is the IMU's own.
        let passes =
            self.period_s.is_finite() && self.due.seconds_since(time) < self.period_s / 2.0;
        if passes {
            let behind = time.seconds_since(self.due) > self.period_s;
            self.due = if behind { time } else { self.due }.plus_seconds(self.period_s);
        }
        passes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signals_come_at_the_rate_asked_for_up_to_the_imus() {
        for (rate_hz, wanted) in
            [(0.0f64, 0), (10.0, 100), (50.0, 500), (125.0, 1250), (1000.0, 1250)]
        {
            let mut throttle = Throttle { period_s: rate_hz.recip(), due: Monotonic::default() };
            let time = |index: i32| {
                Monotonic::from_seconds(
                    100.0 + f64::from(index) * 0.008 + f64::from(index % 3) * 1e-4,
                )
            };
            let passed = (0..1250).filter(|&index| throttle.passes(time(index))).count();
            assert!(
                passed.abs_diff(wanted) <= usize::from(rate_hz > 0.0 && rate_hz < 125.0),
                "{rate_hz} Hz: {passed}"
            );
        }
    }
}
