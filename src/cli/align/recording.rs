//! A master's solutions and a slave's samples in the order of their times, from a session or CSV.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use nalgebra::Vector3;

use crate::cli::imu_input::Source;
use crate::config::{Navigation, Role, Sensor, Transfer};
use crate::fusion::Solution;
use crate::measurement::{GnssFix, ImuSample};
use crate::pipeline::Output;
use crate::session::csv_input::ImuCsv;
use crate::session::pose_csv::PoseCsv;
use crate::session::replay::{Replay, Step};
use crate::session::table::{Table, TableFlags};
use crate::session::timeline::Timeline;
use crate::time::Monotonic;

pub enum Input<'a> {
    Master(&'a Solution),
    Slave(&'a ImuSample),
    /// With the antenna's lever arm.
    Fix(&'a GnssFix, Vector3<f64>),
}

/// Gives a time's `t` in a file.
type Label<'a> = &'a dyn Fn(Monotonic) -> i64;

pub enum Recording {
    Csv { master: PathBuf, slave: PathBuf, tables: TableFlags },
    Session { path: PathBuf, imus: Box<[(usize, Sensor); 2]> },
}

impl Recording {
    pub fn csv(master: &Path, slave: &Path, tables: &TableFlags) -> Self {
        Self::Csv { master: master.to_owned(), slave: slave.to_owned(), tables: tables.clone() }
    }

    /// With the section that applies: the one given, or else the session's own.
    pub fn session(path: &Path, section: Option<Transfer>) -> Result<(Self, Transfer)> {
        let replay = Replay::open(path)?;
        let config = &replay.setup().config;
        let section = section.or(config.transfer.clone()).unwrap_or_default();
        let advice = || {
            format!("{}: name `master` and `slave` in [transfer], with --config", path.display())
        };
        let master = config.imu(section.master.as_deref(), Role::Reference).with_context(advice)?;
        let slave = config.imu(section.slave.as_deref(), Role::Target).with_context(advice)?;
        ensure!(master.0 != slave.0, "{}: an alignment needs two IMUs", path.display());
        let imus = Box::new([master, slave].map(|(index, sensor)| (index, sensor.clone())));
        Ok((Self::Session { path: path.to_owned(), imus }, section))
    }

    pub fn source(&self) -> Source {
        match self {
            Self::Csv { master, slave, .. } => Source {
                label: format!("{} against {}", slave.display(), master.display()),
                sensor: None,
                files: vec![master.clone(), slave.clone()],
            },
            Self::Session { path, imus } => Source::session(path, &imus[1].1),
        }
    }

    /// In constant memory.
    pub fn play(&self, visit: impl FnMut(Input, Label) -> Result<ControlFlow<()>>) -> Result<()> {
        match self {
            Self::Csv { master, slave, tables } => {
                play_csv(tables.open_together([master, slave])?, visit)
            }
            Self::Session { path, imus } => play_session(path, imus, visit),
        }
    }
}

fn play_csv(
    [master, slave]: [Table; 2],
    mut visit: impl FnMut(Input, Label) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let slave_path = slave.path().to_owned();
    let (mut master, mut slave) = (PoseCsv::new(master)?, ImuCsv::new(slave)?);
    ensure!(
        slave.columns().accel,
        "{}: no columns ax,ay,az; an alignment needs the slave's accelerometers",
        slave_path.display()
    );
    let (mut next, label) = (master.read()?, |time: Monotonic| time.0);
    while let Some(sample) = slave.read()? {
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
    path: &Path,
    [(master, master_sensor), (slave, _)]: &[(usize, Sensor); 2],
    mut visit: impl FnMut(Input, Label) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let (mut replay, mut timeline) = (Replay::open(path)?, Timeline::of(path)?);
    let recorded = replay.setup().config.navigation.clone();
    let antenna = Vector3::from(recorded.lever_m);
    let (name, role) = (&master_sensor.name, master_sensor.role);
    if recorded.imu.as_ref().map_or(role != Role::Reference, |imu| imu != name) {
        replay = replay.navigating_as(Navigation { imu: Some(name.clone()), ..recorded })?;
    }
    let mut stopped = false;
    while !stopped {
        let more = replay.next_chunk(|pipeline, step| {
            let Step::Event(event, outputs) = step else { return Ok(()) };
            let navigation = pipeline.navigation();
            timeline.follow(pipeline, event.time);
            for output in outputs {
                let input = match output {
                    Output::Solution(it) if navigation.imu() == Some(*master) => {
                        Input::Master(&it.solution)
                    }
                    Output::Imu { sensor, raw, .. } if sensor == slave => Input::Slave(raw),
                    Output::Fix { sensor, fix, .. } if navigation.listens_to(*sensor) => {
                        Input::Fix(fix, antenna)
                    }
                    _ => continue,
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
