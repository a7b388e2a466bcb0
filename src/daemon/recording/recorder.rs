//! The pipeline's side of recording. It never waits for the disk: events that do not fit in the
//! queue are dropped and counted.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;

use anyhow::{Result, anyhow, ensure};

use super::disk::{Disk, Job, Reply, SharedProgress};
use super::session_file;
use crate::bus::RecordingStatus;
use crate::pipeline::{Event, EventKind, Output, Pipeline, Setup};
use crate::session::CHECKPOINT_EVERY_S;
use crate::session::batch::Batch;
use crate::time::Monotonic;

/// This many bytes may wait for the disk, which is about ten seconds of the full rig's data.
const MAX_QUEUED_BYTES: usize = 5 << 20;
/// While a new file is needed, a checkpoint is offered for it this many seconds apart.
const RETRY_EVERY_S: f64 = 1.0;

struct Recording {
    batch: Batch,
    started: Monotonic,
    checkpointed: Monotonic,
    /// The latest batch did not fit in the queue.
    overflowed: bool,
}

pub struct Recorder {
    setup: Setup,
    directory: PathBuf,
    jobs: mpsc::Sender<Job>,
    progress: SharedProgress,
    recording: Option<Recording>,
}

impl Recorder {
    /// Starts the disk's thread. `create` makes a new file, and must fail if that exists already.
    pub fn new<Sink: Write>(
        setup: &Setup,
        create: impl Fn(&Path) -> io::Result<Sink> + Send + 'static,
    ) -> Result<Self> {
        let directory = std::path::absolute(&setup.config.recording.directory)
            .map_err(|_| anyhow!("recording.directory is empty"))?;
        let ((jobs, queue), progress) = (mpsc::channel(), SharedProgress::default());
        let (mut own, shared) = (setup.clone(), progress.clone());
        own.config.recording.directory.clone_from(&directory);
        thread::Builder::new()
            .name("disk".into())
            .spawn(move || Disk::new(own, create, shared).run(queue))?;
        Ok(Self { setup: setup.clone(), directory, jobs, progress, recording: None })
    }

    pub fn is_active(&self) -> bool {
        self.recording.is_some()
    }

    pub fn start(&mut self, name: &str, now: Monotonic, pipeline: &Pipeline, reply: Reply) {
        let stem = match self.check_start(name) {
            Ok(stem) => stem,
            Err(refusal) => return drop(reply.send(Err(refusal))),
        };
        let mut batch = Batch::default();
        batch.open_with_setup(now, &self.setup, pipeline);
        let first = batch.take();
        let mut progress = self.progress.lock();
        (progress.lost_events, progress.path, progress.error) = (0, None, None);
        drop(progress);
        self.queue(first.bytes, Job::Start(stem, first, reply));
        self.recording =
            Some(Recording { batch, started: now, checkpointed: now, overflowed: false });
    }

    pub fn stop(&mut self, reply: Reply) {
        match self.recording.take() {
            Some(Recording { batch, .. }) => self.queue(batch.bytes, Job::Stop(batch, reply)),
            None => drop(
                reply.send(Err(anyhow!("nothing is being recorded; `navctl record start` begins"))),
            ),
        }
    }

    pub fn record(&mut self, event: Event, outputs: &[Output], now: Monotonic) {
        if let EventKind::Calibrate(sensor, text) = &event.kind {
            self.setup.set_calibration(*sensor, text.clone());
        }
        if let Some(recording) = &mut self.recording {
            recording.batch.push_event(event, outputs, now);
        }
    }

    /// Passes on what has gathered, and begins the next batch with a checkpoint if one is due.
    pub fn tick(&mut self, now: Monotonic, pipeline: &Pipeline) {
        let Some(recording) = &mut self.recording else { return };
        let batch = recording.batch.take();
        let mut progress = self.progress.lock();
        let fits = progress.queued_bytes < MAX_QUEUED_BYTES;
        let wants_new_file = progress.error.is_some() || progress.file_is_full;
        // After a loss, recording resumes at a checkpoint, so that the replay is exact from there.
        let accepted = fits && (!recording.overflowed || batch.setup.is_some());
        if !accepted {
            progress.lost_events += batch.events();
        }
        drop(progress);
        recording.overflowed = !accepted;
        let wait_s = if wants_new_file { RETRY_EVERY_S } else { CHECKPOINT_EVERY_S };
        if fits && (!accepted || now.seconds_since(recording.checkpointed) >= wait_s) {
            recording.batch.open_with_setup(now, &self.setup, pipeline);
            recording.checkpointed = now;
        }
        if accepted {
            self.queue(batch.bytes, Job::Write(batch));
        }
    }

    pub fn status(&self, now: Monotonic) -> RecordingStatus {
        let progress = self.progress.lock();
        let too_slow = self.recording.as_ref().is_some_and(|recording| recording.overflowed);
        let too_slow = too_slow.then(|| "the disk cannot keep up".to_owned());
        RecordingStatus {
            active: self.is_active(),
            directory: self.directory.display().to_string(),
            path: progress.path.as_ref().map(|path| path.display().to_string()),
            duration_s: self
                .recording
                .as_ref()
                .map_or(0.0, |recording| now.seconds_since(recording.started)),
            bytes: progress.file_bytes,
            lost: progress.lost_events,
            error: progress.error.clone().or(too_slow).filter(|_| self.is_active()),
        }
    }

    fn check_start(&self, name: &str) -> Result<String> {
        let progress = self.progress.lock();
        let path = progress.path.as_ref().unwrap_or(&self.directory).display();
        ensure!(!self.is_active(), "already recording to {path}; `navctl record stop` ends that");
        ensure!(
            progress.queued_bytes < MAX_QUEUED_BYTES,
            "the disk is still busy with the last session"
        );
        session_file::stem(name)
    }

    fn queue(&self, bytes: usize, job: Job) {
        self.progress.lock().queued_bytes += bytes;
        let _ = self.jobs.send(job);
    }
}

#[cfg(test)]
#[path = "tests.rs"]
mod tests;
