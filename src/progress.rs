//! Progress on standard error, shown only on a terminal and only for work that turns out to be long.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

/// Work that ends within this time shows no progress at all.
const QUIET_FOR: Duration = Duration::from_millis(500);
const SPIN_EVERY: Duration = Duration::from_millis(100);

/// How far through a file, or through any work of a known length.
pub struct Progress {
    bar: ProgressBar,
    /// When the work began. `None` once the bar is shown, or if it never will be.
    began: Option<Instant>,
}

impl Progress {
    pub fn new(label: String, length: u64) -> Self {
        let style = ProgressStyle::with_template("{msg:30!} [{bar:30}] {percent:>3} %, {eta} left");
        let bar = ProgressBar::with_draw_target(Some(length), ProgressDrawTarget::hidden())
            .with_style(
                style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> "),
            )
            .with_message(label)
            .with_finish(ProgressFinish::AndClear);
        Self { bar, began: Some(Instant::now()) }
    }

    pub fn of_file(path: &Path, file: &File) -> Self {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let mut progress = Self::new(name.into(), file.metadata().map_or(0, |it| it.len()));
        // A pipe has no length, so its bar is never shown.
        progress.began.take_if(|_| progress.bar.length() == Some(0));
        progress
    }

    pub fn advance(&mut self, amount: u64) {
        if self.began.take_if(|began| began.elapsed() > QUIET_FOR).is_some() {
            self.bar.set_draw_target(ProgressDrawTarget::stderr());
        }
        self.bar.inc(amount);
        if Some(self.bar.position()) >= self.bar.length() {
            self.bar.finish_and_clear();
        }
    }
}

/// A file whose reading shows progress.
pub struct Watched(File, Progress);

impl Watched {
    pub fn new(path: &Path, file: File) -> Self {
        let progress = Progress::of_file(path, &file);
        Self(file, progress)
    }
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| self.1.advance(count as u64))
    }
}

/// Shows a spinner during work of unknown length.
pub fn while_busy<T>(label: &'static str, work: impl FnOnce() -> T) -> T {
    let (running, finished) = mpsc::channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            let (mut spinner, mut wait) = (None, QUIET_FOR);
            while finished.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
                spinner
                    .get_or_insert_with(|| ProgressBar::new_spinner().with_message(label))
                    .tick();
                wait = SPIN_EVERY;
            }
            spinner.inspect(ProgressBar::finish_and_clear);
        });
        let _running = running;
        work()
    })
}
