//! The thread that writes sessions, and starts a new file after a failure, or at its limit
//! of size or time.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::Receiver;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use tokio::sync::oneshot;

use super::disk_space;
use super::disk_space::Space;
use super::session_file::create_numbered;
use crate::pipeline::Setup;
use crate::session::Message;
use crate::session::batch::Batch;
use crate::session::writer::SessionWriter;
use crate::time::Monotonic;

/// The file is flushed after this many seconds. Batches come 0.1 s apart, so killing the daemon
/// loses half a second at most.
const FLUSH_EVERY_S: f64 = 0.35;

/// The channel on which a caller gets the session's path, once the disk's thread has done the job.
pub type Reply = oneshot::Sender<Result<PathBuf>>;

pub enum Job {
    /// Begins a session, given the stem of its file's name and a batch that opens with the setup.
    Start(String, Batch, Reply),
    Write(Batch),
    Stop(Batch, Reply),
}

/// No file could be made. The recorder keeps trying until it is stopped.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct CannotBegin(String);

#[derive(Default)]
pub struct Progress {
    pub queued_bytes: usize,
    pub path: Option<PathBuf>,
    pub file_bytes: u64,
    pub lost_events: u64,
    pub error: Option<String>,
    /// The file has reached its limit of size or time. The next file begins at the next checkpoint.
    pub file_is_full: bool,
}

#[derive(Clone, Default)]
pub struct SharedProgress(Arc<Mutex<Progress>>);

impl SharedProgress {
    pub fn lock(&self) -> MutexGuard<'_, Progress> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct OpenFile<Sink: Write> {
    writer: SessionWriter<Sink>,
    path: PathBuf,
    opened: Monotonic,
    flushed: Monotonic,
}

pub struct Disk<Sink: Write, Create> {
    setup: Setup,
    create: Create,
    progress: SharedProgress,
    stem: String,
    /// The number in the latest file's name. It only rises, so that names stay in order when old
    /// files are deleted.
    part: u32,
    file: Option<OpenFile<Sink>>,
    unflushed_events: u64,
}

impl<Sink: Write, Create: Fn(&Path) -> io::Result<Sink>> Disk<Sink, Create> {
    pub fn new(setup: Setup, create: Create, progress: SharedProgress) -> Self {
        Self {
            setup,
            create,
            progress,
            stem: String::new(),
            part: 0,
            file: None,
            unflushed_events: 0,
        }
    }

    pub fn run(mut self, jobs: Receiver<Job>) {
        for job in jobs {
            let (reply, result) = match job {
                Job::Start(stem, batch, reply) => {
                    (self.stem, self.part) = (stem, 0);
                    self.write(&batch);
                    (reply, self.path())
                }
                Job::Write(batch) => {
                    self.write(&batch);
                    continue;
                }
                Job::Stop(batch, reply) => {
                    self.write(&batch);
                    (reply, self.path().and_then(|path| self.finish().map(|()| path)))
                }
            };
            let _ = reply.send(result);
        }
    }

    fn path(&self) -> Result<PathBuf> {
        let error = || CannotBegin(self.progress.lock().error.clone().unwrap_or_default()).into();
        self.file.as_ref().map(|file| file.path.clone()).ok_or_else(error)
    }

    fn write(&mut self, batch: &Batch) {
        self.unflushed_events += batch.events();
        let failure = self.try_write(batch).err().map(|error| format!("{error:#}"));
        if failure.is_some() {
            self.file = None;
        }
        let mut progress = self.progress.lock();
        progress.queued_bytes -= batch.bytes;
        if self.file.is_none() {
            progress.lost_events += std::mem::take(&mut self.unflushed_events);
            progress.error = failure.or(progress.error.take());
        } else {
            progress.error = None;
        }
    }

    fn try_write(&mut self, batch: &Batch) -> Result<()> {
        let Some(now) = batch.latest_time() else { return Ok(()) };
        let wants_new_file = self.file.is_none() || self.progress.lock().file_is_full;
        let limits = self.setup.config.recording.clone();
        let cannot_write = || format!("cannot write in {}", limits.directory.display());
        match (&batch.setup, &mut self.file) {
            (Some(setup), Some(file)) if !wants_new_file => {
                file.writer.write(setup).with_context(cannot_write)?
            }
            (Some(setup), _) => {
                self.finish()?;
                fs::create_dir_all(&limits.directory).with_context(cannot_write)?;
                disk_space::ensure_room(&limits, None, Space::of)?;
                self.open(setup).with_context(cannot_write)?;
            }
            (None, _) => {}
        }
        let Some(file) = &mut self.file else { return Ok(()) };
        batch.encode(&self.setup.config, |it| file.writer.write(it)).with_context(cannot_write)?;
        if now.seconds_since(file.flushed) > FLUSH_EVERY_S {
            file.writer.flush().with_context(cannot_write)?;
            (file.flushed, self.unflushed_events) = (now, 0);
            let file_bytes = fs::metadata(&file.path).map_or(0, |metadata| metadata.len());
            let mut progress = self.progress.lock();
            progress.file_bytes = file_bytes;
            progress.file_is_full = file_bytes as f64 >= limits.max_file_mb * 1e6
                || now.seconds_since(file.opened) >= limits.max_file_minutes * 60.0;
            drop(progress);
            if let Err(no_room) = disk_space::ensure_room(&limits, Some(&file.path), Space::of) {
                return self.finish().and(Err(no_room));
            }
        }
        Ok(())
    }

    /// Makes a file and writes a setup into it.
    fn open(&mut self, first: &Message) -> Result<()> {
        let directory = &self.setup.config.recording.directory;
        let (part, path, sink) =
            create_numbered(directory, &self.stem, self.part + 1, &self.create)?;
        let begun = SessionWriter::new(sink, &self.setup)
            .and_then(|mut writer| writer.write(first).map(|()| writer));
        // The file is removed if it cannot be begun, or each attempt on a full disk would leave an
        // empty one.
        let writer = begun.inspect_err(|_| drop(fs::remove_file(&path)))?;
        self.part = part;
        let mut progress = self.progress.lock();
        (progress.path, progress.file_bytes, progress.file_is_full) =
            (Some(path.clone()), 0, false);
        self.file = Some(OpenFile { writer, path, opened: first.time, flushed: first.time });
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        let Some(OpenFile { writer, path, .. }) = self.file.take() else { return Ok(()) };
        writer.finish().with_context(|| format!("cannot finish {}", path.display()))?;
        self.unflushed_events = 0;
        let file_bytes = fs::metadata(&path).map_or(0, |metadata| metadata.len());
        self.progress.lock().file_bytes = file_bytes;
        Ok(())
    }
}
