//! One IMU's recording, from a session or a CSV file.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::config::{self, Role};
use crate::measurement::ImuSample;
use crate::session::csv_input::ImuCsv;
use crate::session::reader::is_session;
use crate::session::replay::Replay;
use crate::session::streams::{Wanted, each_sample, imu_streams, magnetometers};
use crate::session::table::TableFlags;

#[derive(clap::Args)]
pub struct ImuInput {
    /// A session, or a CSV file of t,gx,gy,gz[,ax,ay,az][,mx,my,mz] in SI units and µT
    #[arg(value_name = "INPUT")]
    pub path: PathBuf,
    /// Which of a session's IMUs [default: the target, or the only one]
    #[arg(long, value_name = "NAME")]
    sensor: Option<String>,
    #[command(flatten)]
    tables: TableFlags,
}

/// Where samples came from.
pub struct Source {
    /// For people.
    pub label: String,
    /// The configured name and driver, if they came from a session.
    pub sensor: Option<(String, String)>,
    pub files: Vec<PathBuf>,
}

impl Source {
    pub fn file(path: &Path) -> Self {
        Self { label: path.display().to_string(), sensor: None, files: vec![path.to_owned()] }
    }

    pub fn session(path: &Path, sensor: &config::Sensor) -> Self {
        Self {
            label: format!("{} in {}", sensor.name, path.display()),
            sensor: Some((sensor.name.clone(), sensor.driver.clone())),
            ..Self::file(path)
        }
    }
}

/// Samples as measured, without any calibration that was in force.
pub enum Samples {
    Csv(Box<ImuCsv>),
    Session(Box<Replay>, usize),
}

impl ImuInput {
    pub fn open(&self) -> Result<(Source, Samples)> {
        self.open_for(None)
    }

    /// Unless the user names a sensor, a session gives its only magnetometer, if it has just one.
    pub fn open_magnetometer(&self) -> Result<(Source, Samples)> {
        if !is_session(&self.path) {
            return self.open();
        }
        let found = magnetometers(Replay::open(&self.path)?)?;
        let path = self.path.display();
        ensure!(!found.is_empty(), "{path}: none of its IMUs gave a magnetic field");
        if let Some(name) = self.sensor.as_ref().filter(|name| !found.contains(name)) {
            bail!("{path}: {name:?} gave no magnetic field; these did: {}", found.join(", "));
        }
        self.open_for(found.first().filter(|_| found.len() == 1).map(String::as_str))
    }

    /// Unless the user names a sensor, a session gives the one called `usual`.
    pub fn open_for(&self, usual: Option<&str>) -> Result<(Source, Samples)> {
        let path = &self.path;
        if !is_session(path) {
            let csv = ImuCsv::new(self.tables.open(path)?)?;
            ensure!(
                self.sensor.is_none(),
                "{} is not a session; leave out --sensor",
                path.display()
            );
            return Ok((Source::file(path), Samples::Csv(Box::new(csv))));
        }
        self.tables.refuse()?;
        let replay = Replay::open(path)?;
        let (index, sensor) =
            (replay.setup().config.imu(self.sensor.as_deref().or(usual), Role::Target))
                .with_context(|| format!("{}: choose an IMU with --sensor NAME", path.display()))?;
        Ok((Source::session(path, sensor), Samples::Session(Box::new(replay), index)))
    }
}

impl Samples {
    /// In constant memory.
    pub fn for_each(self, mut visit: impl FnMut(&ImuSample) -> Result<()>) -> Result<()> {
        match self {
            Self::Csv(mut csv) => {
                std::iter::from_fn(|| csv.read().transpose()).try_for_each(|sample| visit(&sample?))
            }
            Self::Session(replay, index) => each_sample(*replay, index, visit),
        }
    }

    /// A session's are timed in hindsight.
    pub fn collect(self) -> Result<Vec<ImuSample>> {
        match self {
            Self::Csv(csv) => csv.read_all(),
            Self::Session(replay, index) => {
                imu_streams(*replay, [Wanted::Raw(index)]).map(|[it]| it)
            }
        }
    }
}
