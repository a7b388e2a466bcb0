//! The thread that writes sessions, and starts a new file after a failure or an hour.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::Receiver;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, anyhow};

use super::recorder::Reply;
use super::session_file::create_numbered;
use crate::pipeline::Setup;
use crate::session::batch::Batch;
use crate::session::writer::SessionWriter;
use crate::time::Monotonic;

/// With batches a tenth of a second apart, a kill loses half a second at most.
const FLUSH_EVERY_S: f64 = 0.35;
/// The MCAP index is held in memory until a file is closed, so a file cannot grow for ever.
const FILE_SPAN_S: f64 = 3600.0;

pub enum Job {
    /// With the file's stem, and a batch that opens with the setup.
    Start(String, Batch, Reply),
    Write(Batch),
    Stop(Batch, Reply),
}

/// The first file could not be made. Unless it is stopped, the recorder keeps trying.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct CannotBegin(anyhow::Error);

#[derive(Default)]
pub struct Progress {
    pub queued_bytes: usize,
    pub path: Option<PathBuf>,
    pub file_bytes: u64,
    pub lost_events: u64,
    pub error: Option<String>,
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
    directory: PathBuf,
    create: Create,
    progress: SharedProgress,
    stem: String,
    file: Option<OpenFile<Sink>>,
    unflushed_events: u64,
}

impl<Sink: Write, Create: Fn(&Path) -> io::Result<Sink>> Disk<Sink, Create> {
    pub fn new(setup: Setup, directory: PathBuf, create: Create, progress: SharedProgress) -> Self {
        Self {
            setup,
            directory,
            create,
            progress,
            stem: String::new(),
            file: None,
            unflushed_events: 0,
        }
    }

    pub fn run(mut self, jobs: Receiver<Job>) {
        for job in jobs {
            let (reply, result) = match job {
                Job::Start(stem, batch, reply) => {
                    self.stem = stem;
                    self.write(&batch);
                    (reply, self.path().map_err(|cause| CannotBegin(cause).into()))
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
        let error = || anyhow!(self.progress.lock().error.clone().unwrap_or_default());
        self.file.as_ref().map(|file| file.path.clone()).ok_or_else(error)
    }

    fn write(&mut self, batch: &Batch) {
        self.unflushed_events += batch.events;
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
        let Some(now) = batch.messages.last().map(|message| message.time) else { return Ok(()) };
        let wants_new_file =
            self.file.as_ref().is_none_or(|file| now.seconds_since(file.opened) > FILE_SPAN_S);
        let mut messages = &batch.messages[..];
        if wants_new_file && batch.opens_with_setup() {
            self.finish()?;
            self.open(batch)
                .with_context(|| format!("cannot write in {}", self.directory.display()))?;
            messages = &messages[1..];
        }
        let Some(file) = &mut self.file else { return Ok(()) };
        let cannot_write = || format!("cannot write in {}", self.directory.display());
        messages
            .iter()
            .try_for_each(|message| file.writer.write(message))
            .with_context(cannot_write)?;
        if now.seconds_since(file.flushed) > FLUSH_EVERY_S {
            file.writer.flush().with_context(cannot_write)?;
            (file.flushed, self.unflushed_events) = (now, 0);
            let file_bytes = fs::metadata(&file.path).map_or(0, |metadata| metadata.len());
            self.progress.lock().file_bytes = file_bytes;
        }
        Ok(())
    }

    /// Makes a file and writes the batch's setup into it.
    fn open(&mut self, batch: &Batch) -> Result<()> {
        let (path, sink) = create_numbered(&self.directory, &self.stem, &self.create)?;
        let first = &batch.messages[0];
        let begun = SessionWriter::new(sink, &self.setup)
            .and_then(|mut writer| writer.write(first).map(|()| writer));
        // A full disk must not collect an empty file at every attempt.
        let writer = begun.inspect_err(|_| drop(fs::remove_file(&path)))?;
        let mut progress = self.progress.lock();
        (progress.path, progress.file_bytes) = (Some(path.clone()), 0);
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
