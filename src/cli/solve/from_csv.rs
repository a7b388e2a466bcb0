//! Navigation on an IMU file and a GNSS file.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::sink::Sink;
use crate::calibration::Calibration;
use crate::config::{NO_MAGNETOMETER, Navigation};
use crate::fusion::{Diagnostics, FixCounts, Navigator, Settings};
use crate::measurement::{GnssFix, ImuSample};
use crate::session::csv_input::{GnssCsv, ImuCsv};
use crate::session::table::Table;
use crate::time::Monotonic;

pub fn solve(
    imu: Table,
    gnss: Option<Table>,
    navigation: &Navigation,
    calibration: Option<&Calibration>,
    keeps_forward_log: bool,
    sink: &mut Sink<impl Write>,
) -> Result<FixCounts> {
    let imu_path = &imu.path().to_owned();
    let imu_name = imu_path.display();
    let mut imu = ImuCsv::new(imu)?;
    let mut fixes = gnss.map(Fixes::new).transpose()?;
    let noise = calibration.and_then(Calibration::noise).unwrap_or_default();
    let mut navigator =
        Navigator::new(Settings { noise, keeps_forward_log, ..navigation.settings() });
    let uses_field = navigation.magnetometer.as_deref() != Some(NO_MAGNETOMETER);
    let (mut span, mut has_accel) = (None, false);

    while let Some(sample) = imu.read()? {
        let sample = calibration.map_or(sample, |calibration| calibration.correct(&sample));
        span.get_or_insert((sample.time, sample.time)).1 = sample.time;
        has_accel |= sample.accel.is_some();
        if let Some(fixes) = &mut fixes {
            while let Some(fix) = fixes.pop_due(sample.time)? {
                if sink.add_fix(&fix) {
                    navigator.push_fix(&fix);
                }
            }
        }
        let solution = navigator
            .push_imu(&ImuSample { mag_ut: sample.mag_ut.filter(|_| uses_field), ..sample });
        navigator.fresh_aids().for_each(|record| sink.add_aid(record));
        sink.add(solution.gnss_time.0, &solution, &navigator)?;
    }

    let Some(span) = span else { bail!("{imu_name}: no samples below the header") };
    ensure!(
        has_accel,
        "{imu_name}: no accelerometer readings; navigation needs the columns ax,ay,az"
    );
    if let Some(fixes) = fixes {
        fixes.check_overlap(imu_path, span)?;
    }
    Ok(navigator.fix_counts())
}

/// A GNSS file, read in step with the samples.
pub struct Fixes {
    path: PathBuf,
    csv: GnssCsv,
    next: Option<GnssFix>,
    /// Of the fixes read so far.
    span: (Monotonic, Monotonic),
}

impl Fixes {
    pub fn new(table: Table) -> Result<Self> {
        let path = table.path().to_owned();
        let mut csv = GnssCsv::new(table)?;
        let first = csv
            .read()?
            .with_context(|| format!("{}: no fixes below the header", path.display()))?;
        Ok(Self { path, csv, next: Some(first), span: (first.time, first.time) })
    }

    pub fn pop_due(&mut self, now: Monotonic) -> Result<Option<GnssFix>> {
        let Some(fix) = self.next.take_if(|fix| fix.time <= now) else { return Ok(None) };
        (self.span.1, self.next) = (fix.time, self.csv.read()?);
        Ok(Some(fix))
    }

    pub fn check_overlap(mut self, imu: &Path, (start, end): (Monotonic, Monotonic)) -> Result<()> {
        if self.span.0 <= end && self.span.1 >= start {
            return Ok(());
        }
        while let Some(fix) = self.csv.read()? {
            self.span.1 = fix.time;
        }
        bail!(
            "the files do not overlap: t runs from {:.3} to {:.3} in {}, and from {:.3} to {:.3} in {}; \
             put both on one time scale: --units time:UNIT states a unit, and --time-scale a scale for dates",
            start.seconds(),
            end.seconds(),
            imu.display(),
            self.span.0.seconds(),
            self.span.1.seconds(),
            self.path.display(),
        )
    }
}
