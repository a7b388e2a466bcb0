//! What a run came to, whatever its input.

use std::fmt;

use anyhow::{Result, bail, ensure};
use serde::Serialize;

use crate::fusion::{FixCounts, Mode, Solution};
use crate::time::Monotonic;

/// How often the navigator is asked for its notes, in the recording's time.
const NOTE_SECONDS: f64 = 0.5;

#[derive(Default, Serialize)]
pub struct Summary {
    rows: u64,
    span_s: f64,
    /// In the order of their first appearance.
    modes: Vec<TimeInMode>,
    fixes: FixCounts,
    latency_s: Option<f64>,
    latency_sd_s: Option<f64>,
    notes: Vec<Note>,
    #[serde(skip)]
    latest: Option<Monotonic>,
    #[serde(skip)]
    seconds_since_notes: f64,
}

#[derive(Serialize)]
struct TimeInMode {
    mode: &'static str,
    seconds: f64,
}

/// A problem, and for about how long it was present.
#[derive(Serialize)]
struct Note {
    text: String,
    seconds: f64,
}

impl Summary {
    pub fn add(&mut self, solution: &Solution, notes: impl FnOnce() -> Vec<String>) {
        let before = self.latest.replace(solution.time).unwrap_or(solution.time);
        let (mode, seconds) = (solution.mode.name(), solution.time.seconds_since(before));
        self.rows += 1;
        self.span_s += seconds;
        match self.modes.iter_mut().find(|entry| entry.mode == mode) {
            Some(entry) => entry.seconds += seconds,
            None => self.modes.push(TimeInMode { mode, seconds }),
        }
        if let Some((latency, sd)) = solution.gnss_latency {
            (self.latency_s, self.latency_sd_s) = (Some(latency), Some(sd));
        }
        self.seconds_since_notes += seconds;
        if self.seconds_since_notes >= NOTE_SECONDS {
            let seconds = std::mem::take(&mut self.seconds_since_notes);
            for text in notes() {
                match self.notes.iter_mut().find(|note| note.text == text) {
                    Some(note) => note.seconds += seconds,
                    None => self.notes.push(Note { text, seconds }),
                }
            }
        }
    }

    /// Fails if nothing was ever known.
    pub fn finish(self, fixes: FixCounts) -> Result<Self> {
        ensure!(
            self.rows > 0,
            "no IMU with accelerometers gave samples; see `navctl sessions info`"
        );
        if self.modes.iter().all(|entry| entry.mode == Mode::Levelling.name()) {
            let cause =
                self.notes.first().map_or("it takes half a second of samples", |note| &note.text);
            bail!("could not find which way is down: {cause}");
        }
        Ok(Self { fixes, ..self })
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{:<12}{} over {:.1} s", "rows", self.rows, self.span_s)?;
        for TimeInMode { mode, seconds } in &self.modes {
            writeln!(f, "{mode:<12}{seconds:.1} s")?;
        }
        if self.fixes != FixCounts::default() {
            let FixCounts { fused, rejected, unused } = self.fixes;
            writeln!(f, "{:<12}{fused} fused, {rejected} rejected, {unused} unused", "fixes")?;
            match self.latency_s.zip(self.latency_sd_s) {
                Some((latency, sd)) => {
                    writeln!(f, "{:<12}{:.1} ± {:.1} ms", "latency", latency * 1e3, sd * 1e3)?;
                }
                None => writeln!(f, "{:<12}not shown by this motion", "latency")?,
            }
        }
        self.notes.iter().try_for_each(|Note { text, seconds }| {
            writeln!(f, "{:<12}for {seconds:.1} s, {text}", "note")
        })
    }
}
