//! One IMU's recording, from a table or from a log such as a session.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::config::Role;
use crate::import::{self, LoggedSensor, Recording, all_imu_samples, next_imu_sample};
use crate::kinds::{ImuColumns, Stream};
use crate::measurement::ImuSample;
use crate::session::imu_samples::ImuChoice;
use crate::session::timeline::Timeline;
use crate::table::TableFlags;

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
    /// How messages and reports name the source.
    pub label: String,
    /// The sensor's name and driver, if the samples came from a log.
    pub sensor: Option<(String, String)>,
    pub files: Vec<PathBuf>,
}

impl Source {
    pub fn file(path: &Path) -> Self {
        Self { label: path.display().to_string(), sensor: None, files: vec![path.to_owned()] }
    }

    pub fn in_log(path: &Path, sensor: &LoggedSensor) -> Self {
        Self {
            label: format!("{} in {}", sensor.name, path.display()),
            sensor: Some((sensor.name.clone(), sensor.driver.clone())),
            ..Self::file(path)
        }
    }
}

/// One IMU's samples as measured, without any calibration that was in force.
pub struct Samples {
    recording: Box<dyn Recording>,
    origin: Origin,
}

enum Origin {
    /// A table is opened at once, so that a wrong header is reported before any other work.
    Table(Box<dyn Stream>),
    /// The IMU's place among a log's sensors.
    Log(usize),
}

impl ImuInput {
    pub fn open(&self) -> Result<(Source, Samples)> {
        self.open_for(None)
    }

    /// Unless the user names a sensor, a log gives its only magnetometer, if it has just one.
    pub fn open_magnetometer(&self) -> Result<(Source, Samples)> {
        let mut recording = import::open(&self.path, &self.tables)?;
        if recording.sensors().is_empty() {
            return self.choose(recording, None);
        }
        let has_field = recording.has_magnetometers()?;
        let found = recording.sensors().iter().zip(has_field).filter(|(_, has)| *has);
        let found = Vec::from_iter(found.map(|(sensor, _)| sensor.name.clone()));
        let path = self.path.display();
        ensure!(!found.is_empty(), "{path}: none of its IMUs gave a magnetic field");
        if let Some(name) = self.sensor.as_ref().filter(|name| !found.contains(name)) {
            bail!("{path}: {name:?} gave no magnetic field; these did: {}", found.join(", "));
        }
        self.choose(recording, found.first().filter(|_| found.len() == 1).map(String::as_str))
    }

    /// Unless the user names a sensor, a log gives the one called `usual`.
    pub fn open_for(&self, usual: Option<&str>) -> Result<(Source, Samples)> {
        self.choose(import::open(&self.path, &self.tables)?, usual)
    }

    fn choose(
        &self,
        mut recording: Box<dyn Recording>,
        usual: Option<&str>,
    ) -> Result<(Source, Samples)> {
        let (path, name) = (&self.path, self.path.display());
        if recording.sensors().is_empty() {
            let origin = Origin::Table(recording.stream_of(Role::Target)?);
            ensure!(self.sensor.is_none(), "{name} is not a session; leave out --sensor");
            return Ok((Source::file(path), Samples { recording, origin }));
        }
        let (index, sensor) = (recording.imu(self.sensor.as_deref().or(usual), Role::Target))
            .with_context(|| format!("{name}: choose an IMU with --sensor NAME"))?;
        Ok((Source::in_log(path, sensor), Samples { recording, origin: Origin::Log(index) }))
    }
}

impl Samples {
    pub fn columns(&self) -> ImuColumns {
        match &self.origin {
            Origin::Table(stream) => stream.imu_columns(),
            Origin::Log(_) => ImuColumns::ALL,
        }
    }

    pub fn timeline(&self) -> Result<Timeline> {
        self.recording.timeline()
    }

    /// Also takes a table's rows that lack angular rates, for a caller that can do without them.
    pub fn keep_those_without_rates(&mut self) {
        if let Origin::Table(stream) = &mut self.origin {
            stream.keep_samples_without_rates();
        }
    }

    /// Visits each sample in constant memory.
    pub fn for_each(mut self, mut visit: impl FnMut(&ImuSample) -> Result<()>) -> Result<()> {
        let mut stream = match self.origin {
            Origin::Table(stream) => stream,
            Origin::Log(index) => self.recording.stream(index, Role::Target)?,
        };
        while let Some(sample) = &next_imu_sample(&mut *stream)? {
            visit(sample)?;
        }
        Ok(())
    }

    /// All the samples, of which there may be none. A session's are retimed from the whole recording.
    pub fn collect_any(mut self) -> Result<Vec<ImuSample>> {
        match self.origin {
            Origin::Table(mut stream) => all_imu_samples(&mut *stream),
            Origin::Log(index) => Ok(self.recording.read_imus(&[ImuChoice::Raw(index)])?.remove(0)),
        }
    }

    /// Like [`Self::collect_any`], but refuses a table without samples.
    pub fn collect(self) -> Result<Vec<ImuSample>> {
        let (is_log, path) =
            (matches!(self.origin, Origin::Log(_)), self.recording.path().to_owned());
        let samples = self.collect_any()?;
        ensure!(is_log || !samples.is_empty(), "{}: no samples below the header", path.display());
        Ok(samples)
    }
}
