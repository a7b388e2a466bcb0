//! An input whose format is not known yet, and what a format provides to recognise and open it.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::recording::Recording;
use crate::table::{Hints, Text};

/// A row of the table of formats.
pub struct Format {
    /// Whether the input is in this format. An error means that it is, but cannot be used.
    /// A log must go by the path or by [`Input::starts_with`], which leave a pipe unread.
    pub recognises: fn(&mut Input) -> Result<bool>,
    pub open: fn(Input) -> Result<Box<dyn Recording>>,
    /// A log names its own sensors, and so can be a command's only input.
    pub is_log: bool,
    /// It keeps the daemon's events, so that [`Recording::replay`] can repeat the run exactly.
    pub offers_replay: bool,
}

/// A file, folder or pipe that a command was given.
pub struct Input {
    pub path: PathBuf,
    /// What the table flags say of this input.
    pub hints: Hints,
    /// Kept from one format's look to the next, because a pipe can be read only once.
    text: Option<Text>,
}

impl Input {
    pub fn new(path: &Path) -> Self {
        Self::with_hints(path, Hints::default())
    }

    pub fn with_hints(path: &Path, hints: Hints) -> Self {
        Self { path: path.to_owned(), hints, text: None }
    }

    /// Whether it is a regular file that begins with these bytes.
    pub fn starts_with(&self, magic: &[u8]) -> bool {
        let mut head = vec![0; magic.len()];
        self.path.is_file()
            && File::open(&self.path).and_then(|mut file| file.read_exact(&mut head)).is_ok()
            && head == magic
    }

    /// The first bytes, decoded if they are UTF-16. They stay in what `take_text` gives.
    pub fn text_head(&mut self) -> Result<&[u8]> {
        let text = self.take_text()?;
        Ok(&self.text.insert(text).head)
    }

    /// The whole content, as a stream.
    pub fn take_text(&mut self) -> Result<Text> {
        let name = self.path.display();
        let text = self.text.take().map_or_else(|| Text::open(&self.path), Ok);
        let text = text.with_context(|| format!("cannot read {name}"))?;
        ensure!(
            !text.head.starts_with(mcap::MAGIC),
            "{name}: this is a session, not a CSV file; give it without a flag"
        );
        Ok(text)
    }
}
