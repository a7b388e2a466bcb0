//! The task that owns the pipeline, and hands its outputs to the recorder and the live outputs.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::{Mutex, broadcast, mpsc, oneshot, watch};
use tokio::time::{MissedTickBehavior, interval, timeout};

use super::calibrations::Calibrations;
use super::gnss_fallback::{GnssFallback, ReceiverFix};
use super::handle::{Handle, Request};
use super::host_clock;
use super::journal::Journal;
use super::recording::CannotBegin;
use super::recording::Recorder;
use super::recording::SyncedFile;
use super::supervisor::Supervisor;
use crate::bus::Report;
use crate::measurement::GimbalCommand;
use crate::pipeline::{Event, EventKind, Output, Pipeline, PublishedSolution, Setup};
use crate::time::Monotonic;

/// The period at which the status is refreshed and the recorder hands a batch to the disk.
const TICK: Duration = Duration::from_millis(100);
/// Events that may wait for the pipeline. When the queue is full the ports wait, and their bytes
/// stay in the kernel's buffers.
const EVENT_QUEUE: usize = 512;
const REQUEST_QUEUE: usize = 8;
/// Solutions that may wait to be signalled. A bus that falls further behind skips to the newest.
const SIGNAL_QUEUE: usize = 256;
/// How long a stopping daemon waits for the disk to finish the session. An SD card can stall for
/// seconds.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(20);

pub struct Engine {
    pipeline: Pipeline,
    outputs: Vec<Output>,
    recorder: Recorder,
    autostart: bool,
    journal: Journal,
    supervisor: Supervisor,
    throttle: Throttle,
    fallback: GnssFallback,
    serves_nmea: bool,
    events: mpsc::Receiver<Event>,
    requests: mpsc::Receiver<Request>,
    report: watch::Sender<Report>,
    solution: watch::Sender<Option<PublishedSolution>>,
    signals: broadcast::Sender<PublishedSolution>,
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
            fallback: GnssFallback::default(),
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
            sent_wheel: setup.config.sensors().position(|sensor| sensor.is_sent()),
        };
        Ok((engine, handle))
    }

    pub async fn run(mut self, stop: impl Future<Output = ()>) -> Result<()> {
        if self.autostart {
            // Nobody waits for the reply: a failure shows in the status and the log, and the
            // recorder keeps trying.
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
            let Output::Solution(published) = output else { continue };
            self.solution.send_replace(Some(*published));
            if self.throttle.passes(published.solution.time) {
                let _ = self.signals.send(*published);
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
        // The servos' task sees the channel close, and stops the motors.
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
            // A recording that could not begin a file has none to close, and its failure has been
            // logged already.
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
        // A solution may come up to half a period early. Otherwise jitter would drop some when the
        // rate asked for is the IMU's own.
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
