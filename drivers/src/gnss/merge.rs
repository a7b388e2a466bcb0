//! Making one reading of an epoch's reports, with what earlier epochs left behind.

use serde::{Deserialize, Serialize};

use super::report::{DAY, Kind, Position, Report, SECOND, TimeOfDay};
use crate::{Attitude, Epoch, Fix, Quality, Reading};

/// How long a GST or GSA speaks for later epochs.
const CARRY: i64 = 10 * SECOND;
/// How long after a fix the receiver's own clock is believed.
const HOLDOVER: i64 = 3600 * SECOND;
/// A time of day further back than this belongs to the next day.
const LARGEST_STEP_BACK: i64 = 3600 * SECOND;
const SMALLEST_SD_M: f64 = 1e-3;
/// Stands in for a missing HDOP.
const MIDDLING_DOP: f64 = 2.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Merger {
    /// A time of day whose date is known.
    dated: Option<(TimeOfDay, i32)>,
    last_fix: Option<TimeOfDay>,
    gst: Option<(TimeOfDay, Quality, [f64; 3])>,
    gsa: Option<(TimeOfDay, Report)>,
    lacks_geoid: bool,
}

impl Merger {
    /// Keeps what later epochs can use of a report that came while the receiver had a fix. Without
    /// one, dates and sigmas are made up.
    pub(super) fn remember(&mut self, report: &Report, now: TimeOfDay, quality: Quality) {
        self.dated = report.time.zip(report.day).or(self.dated);
        match (report.kind, report.position_sd, report.two_dimensional) {
            (Kind::Gst, Some(sd), _) => self.gst = Some((now, quality, sd)),
            (Kind::Gsa, _, Some(_)) => self.gsa = Some((now, report.clone())),
            _ => {}
        }
    }

    pub(super) fn lacks_geoid(&self) -> bool {
        self.lacks_geoid
    }

    /// A fix, else the time if it can be trusted. `reports` are in order of kind.
    pub(super) fn reading(&mut self, time: TimeOfDay, reports: &[Report]) -> Option<Reading> {
        let position = position(reports);
        let confirmed = position.is_some() || reports.iter().any(|report| report.time_confirmed);
        self.last_fix = match position {
            Some(_) => Some(time),
            None => self.last_fix.filter(|&fix| (0..HOLDOVER).contains(&time.since(fix))),
        };
        if confirmed {
            self.dated = first(reports, |report| report.time.zip(report.day)).or(self.dated);
        } else if self.last_fix.is_none() {
            return None;
        }
        let day = self.dated.map(|(then, day)| day + days_between(then, time));
        self.dated = day.map(|day| (time, day));
        let epoch = Epoch { time_of_day_ns: time.ns, day };
        Some(match position {
            Some(position) => Reading::Fix(self.fix(time, epoch, position, reports)),
            None => Reading::Time(epoch),
        })
    }

    fn fix(&mut self, time: TimeOfDay, epoch: Epoch, position: Position, own: &[Report]) -> Fix {
        let Position { lat_deg, lon_deg, quality, .. } = position;
        let recent = |then: TimeOfDay| time.since(then).abs() <= CARRY;
        self.gsa.take_if(|(then, _)| !recent(*then));
        self.gst.take_if(|(then, quality_then, _)| !recent(*then) || *quality_then != quality);
        let reports: Vec<_> = own.iter().chain(self.gsa.iter().map(|(_, gsa)| gsa)).collect();
        let reports = || reports.iter().copied();

        // GGA stops counting at 12, or counts one system only.
        let satellites = reports().filter_map(|report| report.satellites).max();
        let flat = first(reports(), |r| r.two_dimensional).unwrap_or(satellites == Some(3));
        let heights = reports().filter_map(|report| report.height).filter(|_| !flat);
        let height = heights.min_by_key(|height| height.lacks_geoid);
        self.lacks_geoid = height.map_or(self.lacks_geoid, |height| height.lacks_geoid);
        let position_sd = first(own, |report| report.position_sd)
            .or(self.gst.map(|(_, _, sd)| sd))
            .unwrap_or_else(|| {
                typical_sd(quality, first(reports(), |r| r.hdop), first(reports(), |r| r.vdop))
            });
        Fix {
            epoch,
            lat_deg,
            lon_deg,
            height_m: height.map(|height| height.metres),
            position_sd: position_sd.map(|sd| sd.max(SMALLEST_SD_M)),
            velocity_ne: first(own, |report| report.velocity_ne),
            velocity_down: first(own, |report| report.velocity_down).filter(|_| !flat),
            velocity_sd: first(own, |report| report.velocity_sd),
            quality,
            satellites,
            attitude: attitude(own),
        }
    }
}

fn first<'a, T>(
    reports: impl IntoIterator<Item = &'a Report>,
    part: impl Fn(&Report) -> Option<T>,
) -> Option<T> {
    reports.into_iter().find_map(part)
}

/// The position with the most digits, and the quality from the most explicit message.
pub(super) fn position(reports: &[Report]) -> Option<Position> {
    let positions = reports.iter().filter_map(|report| report.position);
    let finest = positions.min_by(|a, b| a.resolution_deg.total_cmp(&b.resolution_deg))?;
    Some(Position { quality: first(reports, |report| report.position)?.quality, ..finest })
}

/// Each angle, with its sigma, from the first report that has it.
pub(super) fn attitude(reports: &[Report]) -> Option<Attitude> {
    reports.iter().filter_map(|report| report.attitude).reduce(|mut merged, other| {
        if merged.roll_deg.is_none() {
            (merged.roll_deg, merged.sd_roll_deg) = (other.roll_deg, other.sd_roll_deg);
        }
        if merged.pitch_deg.is_none() {
            (merged.pitch_deg, merged.sd_pitch_deg) = (other.pitch_deg, other.sd_pitch_deg);
        }
        if merged.yaw_deg.is_none() {
            (merged.yaw_deg, merged.sd_yaw_deg) = (other.yaw_deg, other.sd_yaw_deg);
        }
        merged
    })
}

fn days_between(then: TimeOfDay, now: TimeOfDay) -> i32 {
    match now.ns - then.ns {
        step if step < -LARGEST_STEP_BACK => 1,
        step if step > DAY - LARGEST_STEP_BACK => -1,
        _ => 0,
    }
}

pub(crate) fn typical_sd(quality: Quality, hdop: Option<f64>, vdop: Option<f64>) -> [f64; 3] {
    let metres_per_dop = match quality {
        Quality::RtkFixed => 0.02,
        Quality::RtkFloat => 0.4,
        Quality::Differential => 1.0,
        Quality::Autonomous => 2.0,
        Quality::Estimated => 25.0,
    };
    // More satellites lower the DOP, but not the errors that they share.
    let hdop = hdop.unwrap_or(MIDDLING_DOP).max(0.7);
    let vdop = vdop.unwrap_or(1.7 * hdop).max(1.0);
    [hdop, hdop, 1.2 * vdop].map(|dop| dop * metres_per_dop)
}
