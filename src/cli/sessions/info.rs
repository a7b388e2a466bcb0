//! `navctl sessions info`.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use anyhow::Result;
use serde::Serialize;

use crate::cli::status::{sensor_problems, sensor_table};
use crate::cli::text::{duration, megabytes};
use crate::pipeline::status::SensorStatus;
use crate::pipeline::{Event, EventKind, Output};
use crate::report::wrapped;
use crate::session::replay::{Condition, Replay, ReplayStep};
use crate::time::Monotonic;

#[derive(Serialize)]
pub struct Info {
    path: String,
    format_version: u32,
    recorded_by: String,
    bytes: u64,
    duration_s: f64,
    start_utc: Option<String>,
    #[serde(flatten)]
    condition: Condition,
    /// Each sensor's status at the end, with counts for this file alone.
    sensors: Vec<SensorStatus>,
    /// The sensors that had a calibration at the start.
    calibrated: Vec<String>,
    calibrations_installed: Vec<Installed>,
    solutions_by_mode: BTreeMap<&'static str, u64>,
}

#[derive(Serialize)]
struct Installed {
    sensor: String,
    /// The seconds from the start of the file.
    at_s: f64,
}

pub fn info(path: &Path) -> Result<Info> {
    let mut replay = Replay::open(path)?;
    let (mut before, mut solutions_by_mode) = (None, BTreeMap::new());
    let mut installs = Vec::new();
    replay.run(|pipeline, step| {
        match step {
            ReplayStep::Stored(message) if message.is_event() => {
                before.get_or_insert_with(|| pipeline.status().sensors);
            }
            ReplayStep::Stored(_) => {}
            ReplayStep::Event(Event { time, kind: EventKind::Calibrate(sensor, _) }, _) => {
                installs.push((*sensor, *time))
            }
            ReplayStep::Event(_, outputs) => outputs.iter().for_each(|output| {
                if let Output::Solution(published) = output {
                    *solutions_by_mode.entry(published.solution.mode.name()).or_default() += 1;
                }
            }),
        }
        Ok(())
    })?;
    let mut sensors = replay.pipeline.status().sensors;
    for (sensor, earlier) in sensors.iter_mut().zip(before.unwrap_or_default()) {
        sensor.samples = sensor.samples.saturating_sub(earlier.samples);
        sensor.lost = sensor.lost.saturating_sub(earlier.lost);
        sensor.bad_frames = sensor.bad_frames.saturating_sub(earlier.bad_frames);
        sensor.skipped_bytes = sensor.skipped_bytes.saturating_sub(earlier.skipped_bytes);
    }
    let with_calibration =
        sensors.iter().zip(&replay.setup().calibration_texts).filter(|(_, text)| !text.is_empty());
    let installed = |&(sensor, time): &(usize, Monotonic)| {
        let at_s = time.seconds_since(replay.span?.0);
        Some(Installed { sensor: sensors.get(sensor)?.name.clone(), at_s })
    };
    Ok(Info {
        calibrations_installed: installs.iter().filter_map(installed).collect(),
        path: path.display().to_string(),
        format_version: replay.stored.format_version,
        recorded_by: format!("navd {}", replay.stored.build),
        bytes: replay.file_bytes(),
        duration_s: replay.duration_s(),
        start_utc: replay
            .span
            .and_then(|(first, _)| replay.pipeline.receiver_utc(first))
            .map(|utc| utc.to_string()),
        condition: replay.condition,
        calibrated: with_calibration.map(|(sensor, _)| sensor.name.clone()).collect(),
        sensors,
        solutions_by_mode,
    })
}

impl fmt::Display for Info {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |items: Vec<String>| {
            if items.is_empty() { "none".to_owned() } else { items.join(", ") }
        };
        let samples =
            self.sensors.iter().map(|sensor| format!("{} {}", sensor.name, sensor.samples));
        let modes = self.solutions_by_mode.iter().map(|(mode, count)| format!("{mode} {count}"));
        let from = self.start_utc.as_ref().map_or(String::new(), |utc| format!(", from {utc}"));
        writeln!(f, "Session     {}", self.path)?;
        writeln!(f, "Length      {}, {}{from}", duration(self.duration_s), megabytes(self.bytes))?;
        writeln!(f, "Format      {}, written by {}", self.format_version, self.recorded_by)?;
        f.write_str(&wrapped("Condition   ", &self.condition.to_string()))?;
        writeln!(f, "Samples     {}", list(samples.collect()))?;
        let changes = self.calibrations_installed.iter();
        let changes = changes.map(|it| format!("{} changed at {}", it.sensor, duration(it.at_s)));
        let calibrated = self.calibrated.iter().cloned().chain(changes);
        f.write_str(&wrapped("Calibrated  ", &list(calibrated.collect())))?;
        writeln!(f, "Solutions   {}\n\nAt its end:", list(modes.collect()))?;
        sensor_table(f, &self.sensors)?;
        sensor_problems(&self.sensors).try_for_each(|text| f.write_str(&wrapped("! ", &text)))
    }
}
