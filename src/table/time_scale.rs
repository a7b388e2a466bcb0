//! The scales that a date can be put on.

use crate::time::NANOS_PER_SECOND;

pub const DAY_NS: i64 = 86_400 * NANOS_PER_SECOND;
pub const WEEK_NS: i64 = 7 * DAY_NS;
/// The start of GPS time, 1980-01-06, in nanoseconds since 1970.
pub const GPS_EPOCH_NS: i64 = 315_964_800 * NANOS_PER_SECOND;
/// Unix times from which GPS time is this many seconds ahead of UTC.
const LEAP_SECONDS: [(i64, i64); 6] = [
    (1_483_228_800, 18),
    (1_435_708_800, 17),
    (1_341_100_800, 16),
    (1_230_768_000, 15),
    (1_136_073_600, 14),
    (i64::MIN, 13),
];

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum)]
pub enum TimeScale {
    /// Seconds since 1970, as Unix counts them
    #[default]
    Utc,
    /// Seconds since midnight UTC
    UtcDay,
    /// GPS seconds since 1980
    Gps,
    /// GPS seconds of the week
    GpsWeek,
}

/// A file's first date. It fixes the shift for all rows, so that a new week or day brings no step.
#[derive(Clone, Copy, Debug)]
pub struct FirstDate {
    /// Nanoseconds since 1970, by the file's own calendar.
    pub nanos: i64,
    /// The file's dates are GPS time, which has no leap seconds.
    pub is_gps: bool,
}

impl FirstDate {
    pub fn on(self, scale: TimeScale) -> i64 {
        let since = LEAP_SECONDS.iter().find(|(from, _)| self.nanos / NANOS_PER_SECOND >= *from);
        let ahead = since.map_or(0, |(_, seconds)| seconds * NANOS_PER_SECOND);
        let utc = self.nanos.saturating_sub(if self.is_gps { ahead } else { 0 });
        let gps = utc.saturating_sub(GPS_EPOCH_NS - ahead);
        match scale {
            TimeScale::Utc => utc,
            TimeScale::UtcDay => utc.rem_euclid(DAY_NS),
            TimeScale::Gps => gps,
            TimeScale::GpsWeek => gps.rem_euclid(WEEK_NS),
        }
    }

    /// The GPS scale, with its name, on which this date lies within an hour of another file's
    /// start. A start within an hour of zero is ignored, as it more likely counts from power-up.
    pub fn gps_scale_near(self, start_ns: i64) -> Option<(TimeScale, &'static str)> {
        const HOUR_NS: i64 = DAY_NS / 24;
        let scales =
            [(TimeScale::GpsWeek, "GPS seconds of the week"), (TimeScale::Gps, "GPS seconds")];
        let is_near = |scale| self.on(scale).abs_diff(start_ns) < HOUR_NS.unsigned_abs();
        scales.into_iter().find(|(scale, _)| start_ns > HOUR_NS && is_near(*scale))
    }
}
