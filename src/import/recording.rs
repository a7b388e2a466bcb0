//! What every format offers once it is open: streams of measurements, and poses.

use std::path::Path;

use anyhow::{Result, bail};

use crate::config::{Role, choose_imu};
use crate::kinds::{self, Stream};
use crate::measurement::{ImuSample, Measurement};
use crate::score::Pose;
use crate::session::imu_samples::ImuChoice;
use crate::session::replay::Replay;
use crate::session::timeline::Timeline;

/// An open input. A format must provide `path`, `sensors` and `stream`; the rest have defaults.
pub trait Recording {
    fn path(&self) -> &Path;

    /// The sensors that a log names. A table names none: it holds one stream, of any kind.
    fn sensors(&self) -> &[LoggedSensor];

    /// The measurements of the sensor at this place in `sensors`, which has this role. A table
    /// ignores the place, and reads the role's columns. A log can give several streams at once.
    fn stream(&mut self, sensor: usize, role: Role) -> Result<Box<dyn Stream>>;

    /// The solution or truth that it holds.
    fn poses(&mut self) -> Result<Box<dyn Poses>> {
        bail!("{}: it holds no solution or truth", self.path().display())
    }

    /// A fresh replay of the daemon's events, if it has them.
    fn replay(&self) -> Result<Option<Replay>> {
        Ok(None)
    }

    /// Converts its measurements' times to the `t` of files that are made from it.
    fn timeline(&self) -> Result<Timeline> {
        Ok(Timeline::default())
    }

    /// Its first time in nanoseconds, if its times are plain counts on an unknown scale.
    fn undated_start_ns(&self) -> Option<i64> {
        None
    }

    /// Puts its dates, if it has any, on the scale of the file `other`, whose times have none.
    fn follow_time_scale(&mut self, _other: &Path, _other_start_ns: i64) {}

    /// All the samples of each of these IMUs, with the best times that can be found for them.
    fn read_imus(&mut self, imus: &[ImuChoice]) -> Result<Vec<Vec<ImuSample>>> {
        let read =
            |imu: &ImuChoice| all_imu_samples(&mut *self.stream(imu.sensor(), Role::Target)?);
        imus.iter().map(read).collect()
    }

    /// For each of `sensors`, whether it is an IMU that gave a magnetic field.
    fn has_magnetometers(&mut self) -> Result<Vec<bool>> {
        let roles = Vec::from_iter(self.sensors().iter().map(|it| it.role));
        let check = |(sensor, role): (usize, Role)| {
            if !role.is_imu() {
                return Ok(false);
            }
            let samples = self.read_imus(&[ImuChoice::Raw(sensor)])?;
            Ok(samples.iter().flatten().any(|sample| sample.mag_ut.is_some()))
        };
        roles.into_iter().enumerate().map(check).collect()
    }
}

impl dyn Recording {
    /// The IMU with this name, or else the only one with this role, or the only one at all.
    pub fn imu(&self, name: Option<&str>, role: Role) -> Result<(usize, &LoggedSensor)> {
        let sensors = self.sensors().iter().map(|it| (it.name.as_str(), it.role));
        choose_imu(sensors, name, role).map(|index| (index, &self.sensors()[index]))
    }

    /// A table's rows as this role's measurements, or those of a log's usual sensor for the role.
    pub fn stream_of(&mut self, role: Role) -> Result<Box<dyn Stream>> {
        let sensor = match self.sensors().iter().position(|it| it.role == role) {
            _ if self.sensors().is_empty() => 0,
            _ if role.is_imu() => self.imu(None, role)?.0,
            Some(first) => first,
            None => bail!("{}: it holds no {}", self.path().display(), kinds::of(role).plural),
        };
        self.stream(sensor, role)
    }
}

/// A sensor that a log names.
#[derive(Clone)]
pub struct LoggedSensor {
    pub name: String,
    /// The driver that read it; for another program's log, the name of the format.
    pub driver: String,
    pub role: Role,
}

/// The rows of a solution or a truth, in time order.
pub trait Poses {
    /// The next pose, or `None` at the end.
    fn read(&mut self) -> Result<Option<Pose>>;
}

/// The next sample of an IMU's stream.
pub fn next_imu_sample(stream: &mut dyn Stream) -> Result<Option<ImuSample>> {
    while let Some(measurement) = stream.read()? {
        if let Measurement::Imu(sample) = measurement {
            return Ok(Some(sample));
        }
    }
    Ok(None)
}

pub fn all_imu_samples(stream: &mut dyn Stream) -> Result<Vec<ImuSample>> {
    std::iter::from_fn(|| next_imu_sample(stream).transpose()).collect()
}
