//! `navctl sessions list`.

use std::path::{Path, PathBuf};
use std::{fmt, fs};

use anyhow::{Context, Result};
use serde::Serialize;

use crate::cli::bus_arg::BusArg;
use crate::cli::text::{duration, megabytes, or_dash};
use crate::config::{Config, DEFAULT_PATH, DEMO_FOLDER};
use crate::session::reader::SessionReader;

#[derive(Serialize)]
pub struct Listing {
    directory: String,
    sessions: Vec<Entry>,
}

#[derive(Default, Serialize)]
struct Entry {
    name: String,
    path: String,
    bytes: u64,
    duration_s: Option<f64>,
    finished: bool,
    sensors: Vec<String>,
    /// Why the session cannot be read.
    error: Option<String>,
}

pub fn list(directory: Option<PathBuf>, bus: &BusArg) -> Result<Listing> {
    let directory = directory.unwrap_or_else(|| usual_directory(bus));
    let cannot_list =
        || format!("cannot list {}; name the folder that holds the sessions", directory.display());
    let mut paths = Vec::new();
    for entry in fs::read_dir(&directory).with_context(cannot_list)? {
        paths.extend(
            Some(entry?.path()).filter(|path| path.extension().is_some_and(|it| it == "mcap")),
        );
    }
    paths.sort_by_key(|path| path.with_extension(""));
    Ok(Listing {
        directory: directory.display().to_string(),
        sessions: paths.iter().map(|path| entry(path)).collect(),
    })
}

fn usual_directory(bus: &BusArg) -> PathBuf {
    if let Ok(report) = bus.connect().and_then(|daemon| daemon.report()) {
        return report.recording.directory.into();
    }
    let configured = Config::read(Path::new(DEFAULT_PATH)).unwrap_or_default().recording.directory;
    if !configured.exists() && Path::new(DEMO_FOLDER).exists() {
        DEMO_FOLDER.into()
    } else {
        configured
    }
}

fn entry(path: &Path) -> Entry {
    let mut entry = Entry {
        name: path.file_name().unwrap_or_default().to_string_lossy().into_owned(),
        path: path.display().to_string(),
        bytes: fs::metadata(path).map_or(0, |metadata| metadata.len()),
        ..Entry::default()
    };
    let read = SessionReader::open(path).and_then(|(reader, stored)| {
        entry.finished = reader.finished;
        entry.sensors = stored.setup.config.sensors().map(|sensor| sensor.name.clone()).collect();
        reader.duration_s()
    });
    match read {
        Ok(seconds) => entry.duration_s = seconds,
        Err(error) => entry.error = Some(error.root_cause().to_string()),
    }
    entry
}

impl fmt::Display for Listing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.sessions.is_empty() {
            return write!(
                f,
                "No sessions in {}; `navctl record start` begins one.",
                self.directory
            );
        }
        writeln!(f, "In {}:", self.directory)?;
        let width =
            self.sessions.iter().map(|entry| entry.name.chars().count()).fold(0, usize::max);
        self.sessions.iter().try_for_each(|entry| {
            let unfinished = if entry.finished { "" } else { " (unfinished)" };
            let remark =
                entry.error.clone().unwrap_or_else(|| entry.sensors.join(", ") + unfinished);
            let name = entry.name.replace(char::is_control, "?");
            writeln!(
                f,
                "{name:width$} {:>12} {:>10}  {remark}",
                or_dash(entry.duration_s, duration),
                megabytes(entry.bytes)
            )
        })
    }
}
