//! Exports a session as plain files.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::solution_csv::SolutionCsv;
use crate::kinds;
use crate::pipeline::{EventKind, Output, PortEvent};
use crate::session::replay::{Replay, ReplayStep};
use crate::session::timeline::Timeline;

#[derive(Serialize)]
pub struct Export {
    pub files: Vec<String>,
    /// True if the column `t` is UTC, and false if it is the host's monotonic clock.
    pub utc: bool,
}

/// Writes `config.toml` and `solution.csv`. For each sensor, `sensors/` gets its measurements as
/// `.csv`, its raw bytes as `.bin`, and its calibrations.
pub fn export(session: &Path, folder: &Path) -> Result<Export> {
    let timeline = Timeline::of(session)?;
    let (utc, cannot_write) =
        (timeline.is_utc(), || format!("cannot write in {}", folder.display()));
    // The files move into place only when all are whole.
    let staging =
        fs::create_dir_all(folder.join("sensors")).and_then(|()| tempfile::tempdir_in(folder));
    let staging = staging.with_context(cannot_write)?;
    let names =
        write_files(Replay::open(session)?, timeline, staging.path()).with_context(cannot_write)?;
    let input = fs::canonicalize(session)?;
    let is_input =
        |name: &String| fs::canonicalize(folder.join(name)).is_ok_and(|path| path == input);
    ensure!(
        !names.iter().any(is_input),
        "{} would be overwritten; choose another folder",
        session.display()
    );
    for name in &names {
        fs::rename(staging.path().join(name), folder.join(name)).with_context(cannot_write)?;
    }
    Ok(Export {
        files: names.iter().map(|name| folder.join(name).display().to_string()).collect(),
        utc,
    })
}

/// Writes every file, and returns their names within the folder.
fn write_files(mut replay: Replay, mut timeline: Timeline, folder: &Path) -> Result<Vec<String>> {
    fs::create_dir(folder.join("sensors"))?;
    let mut names = Vec::new();
    let mut create = |name: String, opening: &str| {
        let mut file = BufWriter::new(File::create_new(folder.join(&name))?);
        names.push(name);
        file.write_all(opening.as_bytes()).map(|()| file)
    };
    let setup = replay.setup();
    create("config.toml".into(), &setup.config_text)?.flush()?;
    let mut solution_file = create("solution.csv".into(), "")?;
    let mut solution = SolutionCsv::new(&mut solution_file, false)?;
    let (mut tables, mut raws, mut installs) = (Vec::new(), Vec::new(), Vec::new());
    for (index, sensor) in setup.config.sensors().enumerate() {
        let header = (kinds::of(sensor.role).header)(sensor);
        tables.push(create(format!("sensors/{}.csv", sensor.name), &header)?);
        installs.push((sensor.name.clone(), 0));
        raws.push(create(format!("sensors/{}.bin", sensor.name), "")?);
        if let Some(text) = setup.calibration_texts.get(index).filter(|text| !text.is_empty()) {
            create(format!("sensors/{}.toml", sensor.name), text)?.flush()?;
        }
    }

    replay.run_and_warn(|pipeline, step| {
        let ReplayStep::Event(event, outputs) = step else { return Ok(()) };
        timeline.follow(pipeline, event.time);
        if let EventKind::Port(sensor, PortEvent::Bytes(bytes)) = &event.kind {
            raws.get_mut(*sensor).map_or(Ok(()), |raw| raw.write_all(bytes))?;
        }
        if let EventKind::Calibrate(sensor, text) = &event.kind
            && let Some((name, count)) = installs.get_mut(*sensor)
        {
            *count += 1;
            create(format!("sensors/{name}.{count}.toml"), text)?.flush()?;
        }
        let write = |output: &Output| -> io::Result<()> {
            match output {
                Output::Measurement(it) => {
                    let t_nanos = timeline.label(it.measurement.time());
                    kinds::write_row(&mut tables[it.sensor], t_nanos, &it.uncalibrated())
                }
                Output::Solution(it) => {
                    solution.write(timeline.label(it.solution.gnss_time), &it.solution)
                }
                Output::Aid(_) | Output::Command(..) | Output::Second(..) => Ok(()),
            }
        };
        Ok(outputs.iter().try_for_each(write)?)
    })?;
    tables.iter_mut().chain(&mut raws).chain([&mut solution_file]).try_for_each(Write::flush)?;
    Ok(names)
}
