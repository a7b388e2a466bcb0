//! Navigates on streams of measurements, from tables or a log, merged in time order.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::sink::Sink;
use crate::calibration::Calibration;
use crate::config::{NO_MAGNETOMETER, Navigation, Role};
use crate::fusion::{Diagnostics, FixCounts, Navigator, Settings, Solution, gyro_free};
use crate::kinds::{self, Stream};
use crate::measurement::Measurement;
use crate::time::Monotonic;

/// A sensor's measurements, and the file that they are in.
pub struct SensorStream {
    pub path: PathBuf,
    pub role: Role,
    pub stream: Box<dyn Stream>,
}

/// The streams of one run.
pub struct Streams {
    /// The IMU or array. Each of its samples gives a solution.
    pub inertial: SensorStream,
    pub aiding: Vec<SensorStream>,
}

pub fn solve_imu(
    streams: Streams,
    navigation: &Navigation,
    calibration: Option<&Calibration>,
    keeps_forward_log: bool,
    sink: &mut Sink<impl Write>,
) -> Result<FixCounts> {
    let noise = calibration.and_then(Calibration::noise).unwrap_or_default();
    let mut navigator =
        Navigator::new(Settings { noise, keeps_forward_log, ..navigation.settings() });
    let uses_field = navigation.magnetometer.as_deref() != Some(NO_MAGNETOMETER);
    let mut has_accel = false;
    let end = merge(streams, &mut navigator, sink, |measurement| {
        if let Measurement::Imu(sample) = measurement {
            if let Some(calibration) = calibration {
                *sample = calibration.correct(sample);
            }
            if !uses_field {
                sample.mag_ut = None;
            }
            has_accel |= sample.accel.is_some();
        }
        Ok(())
    })?;
    ensure!(
        has_accel,
        "{}: no accelerometer readings; navigation needs the columns ax,ay,az",
        end.path.display()
    );
    end.check_overlap().map(|()| navigator.fix_counts())
}

pub fn solve_array(
    streams: Streams,
    settings: gyro_free::Settings,
    sink: &mut Sink<impl Write>,
) -> Result<FixCounts> {
    let (name, wanted) =
        (streams.inertial.path.display().to_string(), settings.geometry.channels());
    let mut navigator = gyro_free::Navigator::new(settings);
    let end = merge(streams, &mut navigator, sink, |measurement| {
        let Measurement::Array(sample) = measurement else { return Ok(()) };
        let found = sample.forces.len();
        ensure!(
            found == wanted,
            "{name} has the channels a1 to a{found}, but [array] describes {wanted}; make them agree"
        );
        Ok(())
    })?;
    end.check_overlap().map(|()| navigator.fix_counts())
}

/// What `merge` needs of a navigator.
trait Estimator: Diagnostics {
    fn take(&mut self, measurement: &Measurement) -> Option<Solution>;

    /// Passes on how each aid fared at the latest solution, if the navigator keeps such records.
    fn report_aids(&self, _: &mut Sink<impl Write>) {}
}

impl Estimator for Navigator {
    fn take(&mut self, measurement: &Measurement) -> Option<Solution> {
        self.push(measurement)
    }

    fn report_aids(&self, sink: &mut Sink<impl Write>) {
        self.fresh_aids().for_each(|record| sink.add_aid(record));
    }
}

impl Estimator for gyro_free::Navigator {
    fn take(&mut self, measurement: &Measurement) -> Option<Solution> {
        self.push(measurement)
    }
}

/// Feeds the navigator every measurement in time order, up to the last inertial sample. `prepare`
/// may check or correct each inertial sample first.
fn merge(
    Streams { mut inertial, aiding }: Streams,
    navigator: &mut impl Estimator,
    sink: &mut Sink<impl Write>,
    mut prepare: impl FnMut(&mut Measurement) -> Result<()>,
) -> Result<Merged> {
    let mut aiding = aiding.into_iter().map(Aiding::new).collect::<Result<Vec<_>>>()?;
    let mut span = None;
    // Measurements and solutions are large, so this loop borrows them instead of moving them.
    while let Some(sample) = &mut inertial.stream.read()? {
        prepare(sample)?;
        let now = sample.time();
        span.get_or_insert((now, now)).1 = now;
        while let Some(earliest) =
            aiding.iter_mut().filter(|it| it.is_due(now)).min_by_key(|it| it.next_time)
        {
            if let Some(measurement) = earliest.pop()?.filter(|it| sink.admits(it)) {
                navigator.take(&measurement);
            }
        }
        if let Some(solution) = &navigator.take(sample) {
            navigator.report_aids(sink);
            sink.add(solution.gnss_time.0, solution, navigator)?;
        }
    }
    let span = span.with_context(|| inertial.lacks_rows())?;
    Ok(Merged { path: inertial.path, span, aiding })
}

impl SensorStream {
    fn lacks_rows(&self) -> String {
        format!("{}: no {} below the header", self.path.display(), kinds::of(self.role).plural)
    }
}

/// What is left once the inertial samples have ended.
struct Merged {
    /// The file of the inertial samples, and their first and last time.
    path: PathBuf,
    span: (Monotonic, Monotonic),
    aiding: Vec<Aiding>,
}

impl Merged {
    fn check_overlap(self) -> Result<()> {
        self.aiding.into_iter().try_for_each(|it| it.check_overlap(&self.path, self.span))
    }
}

/// An aiding sensor's stream, read one measurement ahead.
struct Aiding {
    source: SensorStream,
    next: Option<Measurement>,
    next_time: Option<Monotonic>,
    /// The times of the first measurement and of the latest that was taken.
    span: (Monotonic, Monotonic),
}

impl Aiding {
    fn new(mut source: SensorStream) -> Result<Self> {
        let first = source.stream.read()?.with_context(|| source.lacks_rows())?;
        let time = first.time();
        Ok(Self { source, next: Some(first), next_time: Some(time), span: (time, time) })
    }

    fn is_due(&self, now: Monotonic) -> bool {
        self.next_time.is_some_and(|time| time <= now)
    }

    fn pop(&mut self) -> Result<Option<Measurement>> {
        let following = self.source.stream.read()?;
        self.span.1 = self.next_time.unwrap_or(self.span.1);
        self.next_time = following.as_ref().map(Measurement::time);
        Ok(std::mem::replace(&mut self.next, following))
    }

    fn check_overlap(mut self, imu: &Path, (start, end): (Monotonic, Monotonic)) -> Result<()> {
        if self.span.0 <= end && self.span.1 >= start {
            return Ok(());
        }
        while let Some(measurement) = self.source.stream.read()? {
            self.span.1 = measurement.time();
        }
        bail!(
            "the files do not overlap: t runs from {:.3} to {:.3} in {}, and from {:.3} to {:.3} in {}; \
             put both on one time scale: --units time:UNIT states a unit, and --time-scale a scale for dates",
            start.seconds(),
            end.seconds(),
            imu.display(),
            self.span.0.seconds(),
            self.span.1.seconds(),
            self.source.path.display(),
        )
    }
}
