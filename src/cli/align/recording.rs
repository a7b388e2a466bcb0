//! Plays a master's solutions and a slave's samples in time order, from two files or from a log.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use nalgebra::Vector3;

use crate::cli::imu_input::Source;
use crate::config::{Navigation, Role, Transfer};
use crate::fusion::Solution;
use crate::import::{self, LoggedSensor, Poses, next_imu_sample};
use crate::kinds::Stream;
use crate::measurement::{GnssFix, ImuSample};
use crate::pipeline::{Output, SensorMeasurement};
use crate::session::replay::{Replay, ReplayStep};
use crate::session::timeline::Timeline;
use crate::table::TableFlags;
use crate::time::Monotonic;

pub enum Input<'a> {
    Master(&'a Solution),
    Slave(&'a ImuSample),
    /// A fix, with the antenna's lever arm.
    Fix(&'a GnssFix, Vector3<f64>),
}

/// Converts a time to the `t` of an output file, in nanoseconds.
type Label<'a> = &'a dyn Fn(Monotonic) -> i64;

/// Where the master and the slave are. It holds paths, because an alignment reads them twice.
pub enum Recording {
    Files {
        master: PathBuf,
        slave: PathBuf,
        tables: TableFlags,
    },
    /// A session's master is one of its IMUs. Another log's master is the solution that it holds.
    Log {
        path: PathBuf,
        master: Option<(usize, LoggedSensor)>,
        slave: (usize, LoggedSensor),
    },
}

impl Recording {
    pub fn files(master: &Path, slave: &Path, tables: &TableFlags) -> Self {
        Self::Files { master: master.to_owned(), slave: slave.to_owned(), tables: tables.clone() }
    }

    /// Also returns the `[transfer]` section that applies: the one given, or else a session's own.
    pub fn log(path: &Path, section: Option<Transfer>) -> Result<(Self, Transfer)> {
        let log = import::open_log(path)?;
        let replay = log.replay()?;
        let recorded = replay.as_ref().and_then(|it| it.setup().config.transfer.clone());
        let section = section.or(recorded).unwrap_or_default();
        let choose = |name: &Option<String>, role| {
            let imu = log.imu(name.as_deref(), role).map(|(index, it)| (index, it.clone()));
            imu.with_context(|| {
                format!(
                    "{}: name `master` and `slave` in [transfer], with --config",
                    path.display()
                )
            })
        };
        let master = replay.map(|_| choose(&section.master, Role::Reference)).transpose()?;
        let slave = choose(&section.slave, Role::Target)?;
        let are_two = master.as_ref().is_none_or(|master| master.0 != slave.0);
        ensure!(are_two, "{}: an alignment needs two IMUs", path.display());
        Ok((Self::Log { path: path.to_owned(), master, slave }, section))
    }

    pub fn source(&self) -> Source {
        match self {
            Self::Files { master, slave, .. } => Source {
                label: format!("{} against {}", slave.display(), master.display()),
                sensor: None,
                files: vec![master.clone(), slave.clone()],
            },
            Self::Log { path, slave, .. } => Source::in_log(path, &slave.1),
        }
    }

    /// Visits each input in constant memory, until the visitor breaks off.
    pub fn play(&self, visit: impl FnMut(Input, Label) -> Result<ControlFlow<()>>) -> Result<()> {
        match self {
            Self::Files { master, slave: path, tables } => {
                let [mut master, mut slave] = import::open_each([master, path], tables)?;
                play_streams(master.poses()?, slave.stream_of(Role::Target)?, path, visit)
            }
            Self::Log { path, master, slave: (slave, _) } => {
                let mut log = import::open_log(path)?;
                match log.replay()?.zip(master.as_ref()) {
                    Some((replay, master)) => {
                        play_session(replay, log.timeline()?, master, slave, visit)
                    }
                    None => {
                        play_streams(log.poses()?, log.stream(*slave, Role::Target)?, path, visit)
                    }
                }
            }
        }
    }
}

fn play_streams(
    mut master: Box<dyn Poses>,
    mut slave: Box<dyn Stream>,
    slave_path: &Path,
    mut visit: impl FnMut(Input, Label) -> Result<ControlFlow<()>>,
) -> Result<()> {
    ensure!(
        slave.imu_columns().accel,
        "{}: no columns ax,ay,az; an alignment needs the slave's accelerometers",
        slave_path.display()
    );
    let (mut next, label) = (master.read()?, |time: Monotonic| time.0);
    while let Some(sample) = next_imu_sample(&mut *slave)? {
        while let Some(pose) = next.filter(|pose| pose.time <= sample.time) {
            let solution = Solution {
                position: pose.position.filter(|_| pose.has_height),
                velocity_ned: pose.velocity_ned.filter(|_| pose.has_climb),
                body_to_ned: pose.body_to_ned.filter(|_| pose.tilt_known),
                heading_known: pose.heading_known,
                ..Solution::unknown(pose.time, Vector3::zeros())
            };
            if visit(Input::Master(&solution), &label)?.is_break() {
                return Ok(());
            }
            next = master.read()?;
        }
        if visit(Input::Slave(&sample), &label)?.is_break() {
            break;
        }
    }
    Ok(())
}

fn play_session(
    mut replay: Replay,
    mut timeline: Timeline,
    (master, master_sensor): &(usize, LoggedSensor),
    slave: &usize,
    mut visit: impl FnMut(Input, Label) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let recorded = replay.setup().config.navigation.clone();
    let antenna = Vector3::from(recorded.lever_m.metres());
    let (name, role) = (&master_sensor.name, master_sensor.role);
    if recorded.imu.as_ref().map_or(role != Role::Reference, |imu| imu != name) {
        replay = replay.navigating_as(Navigation { imu: Some(name.clone()), ..recorded })?;
    }
    let mut stopped = false;
    while !stopped {
        let more = replay.next_chunk(|pipeline, step| {
            let ReplayStep::Event(event, outputs) = step else { return Ok(()) };
            let navigation = pipeline.navigation();
            timeline.follow(pipeline, event.time);
            for output in outputs {
                let input = match output {
                    Output::Solution(it) if navigation.imu() == Some(*master) => {
                        Input::Master(&it.solution)
                    }
                    Output::Measurement(SensorMeasurement {
                        sensor, raw_imu: Some(raw), ..
                    }) if sensor == slave => Input::Slave(&raw.sample),
                    _ => match navigation.fix_to_fuse(output) {
                        Some((_, fix)) => Input::Fix(fix, antenna),
                        None => continue,
                    },
                };
                stopped = stopped || visit(input, &|time| timeline.label(time))?.is_break();
            }
            Ok(())
        })?;
        if !more {
            return replay.run_and_warn(|_, _| Ok(()));
        }
    }
    Ok(())
}
