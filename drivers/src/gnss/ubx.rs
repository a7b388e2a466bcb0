//! u-blox NAV-PVT and NAV-RELPOSNED.
//!
//! The `ublox` crate generates code for a hundred messages and brings its own framing, which cannot
//! share a stream with NMEA. Two fixed layouts do not pay for that build on a Pi.

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use super::report::{
    self, DAY, FASTEST_M_S, Height, Kind, MILLISECOND, Position, Report, SAME_INSTANT, SECOND,
    TimeOfDay,
};
use crate::{Attitude, Quality};

const NAV_PVT: [u8; 2] = [0x01, 0x07];
const NAV_RELPOSNED: [u8; 2] = [0x01, 0x3C];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct UbxParser {
    /// The latest NAV-PVT's GPS time of week and UTC. NAV-RELPOSNED has only the first.
    week_ms_at: Option<(u32, TimeOfDay)>,
}

impl UbxParser {
    pub(super) fn parse(&mut self, message: [u8; 2], payload: &[u8]) -> Option<Report> {
        let fields = Fields(payload);
        match (message, payload.len()) {
            (NAV_PVT, 84..) => {
                let report = pvt(fields);
                self.week_ms_at = report.time.map(|time| (fields.u32(0), time));
                Some(report)
            }
            (NAV_RELPOSNED, 40..) => Some(Report {
                attitude: baseline_heading(fields),
                ..Report::empty(Kind::RelPosNed, self.time_at(fields.u32(4)))
            }),
            _ => None,
        }
    }

    fn time_at(&self, week_ms: u32) -> Option<TimeOfDay> {
        let (known_ms, known) = self.week_ms_at?;
        let elapsed = (i64::from(week_ms) - i64::from(known_ms)) * MILLISECOND;
        let ns = if elapsed == 0 { known.ns } else { (known.ns + elapsed).rem_euclid(DAY) };
        Some(TimeOfDay { ns, ..known })
    }
}

/// Little-endian fields by offset. Those that a shorter, older message lacks read as zero.
#[derive(Clone, Copy)]
struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn array<const N: usize>(self, offset: usize) -> [u8; N] {
        self.0.get(offset..).and_then(<[u8]>::first_chunk).copied().unwrap_or([0; N])
    }

    fn u8(self, offset: usize) -> u8 {
        u8::from_le_bytes(self.array(offset))
    }

    fn u32(self, offset: usize) -> u32 {
        u32::from_le_bytes(self.array(offset))
    }

    fn signed(self, offset: usize, counts_per_unit: f64) -> f64 {
        f64::from(self.u32(offset).cast_signed()) / counts_per_unit
    }

    fn sigma(self, offset: usize, counts_per_unit: f64) -> Option<f64> {
        report::spread(f64::from(self.u32(offset)) / counts_per_unit)
    }

    fn bit(self, offset: usize, bit: u32) -> bool {
        self.u32(offset) >> bit & 1 == 1
    }
}

fn pvt(fields: Fields) -> Report {
    let [date_valid, time_valid, fully_resolved] = [0, 1, 2].map(|bit| fields.bit(11, bit));
    let position = pvt_quality(fields).and_then(|quality| {
        let (lat_deg, lon_deg) = (fields.signed(28, 1e7), fields.signed(24, 1e7));
        Position { lat_deg, lon_deg, resolution_deg: 1e-7, quality }.checked()
    });
    let time = pvt_time(fields).filter(|_| time_valid || position.is_some());
    let year = u16::from_le_bytes(fields.array(4));
    let date = NaiveDate::from_ymd_opt(year.into(), fields.u8(6).into(), fields.u8(7).into());
    let timed = Report {
        day: date
            .filter(|_| date_valid)
            .zip(time)
            .map(|(date, (_, days))| date.to_epoch_days() + days),
        time_confirmed: time_valid && fully_resolved,
        ..Report::empty(Kind::Pvt, time.map(|(time, _)| time))
    };
    if position.is_none() {
        return timed;
    }
    let velocity = Some([48, 52, 56].map(|offset| fields.signed(offset, 1e3)))
        .filter(|velocity| velocity.iter().all(|v| v.abs() <= FASTEST_M_S));
    let has_vehicle_heading = fields.bit(21, 5) && fields.0.len() >= 92;
    let yaw_deg = has_vehicle_heading.then(|| fields.signed(84, 1e5));
    Report {
        position,
        height: Height { metres: fields.signed(32, 1e3), lacks_geoid: false }.checked(),
        two_dimensional: Some(fields.u8(20) == 2),
        position_sd: fields.sigma(40, 1e3).zip(fields.sigma(44, 1e3)).map(|(h, v)| [h, h, v]),
        satellites: Some(fields.u8(23)),
        velocity_ne: velocity.map(|[north, east, _]| [north, east]),
        velocity_down: velocity.map(|[_, _, down]| down),
        velocity_sd: velocity.and(fields.sigma(68, 1e3)),
        attitude: report::heading(yaw_deg, fields.sigma(72, 1e5)),
        ..timed
    }
}

fn pvt_quality(fields: Fields) -> Option<Quality> {
    let (fix_ok, differential, position_invalid) =
        (fields.bit(21, 0), fields.bit(21, 1), fields.bit(78, 0));
    let (fix_type, carrier) = (fields.u8(20), fields.u8(21) >> 6);
    match (fix_type, carrier) {
        _ if !fix_ok || position_invalid => None,
        // Dead reckoning, or a timing receiver's surveyed position.
        (1 | 5, _) => Some(Quality::Estimated),
        (2..=4, 2) => Some(Quality::RtkFixed),
        (2..=4, 1) => Some(Quality::RtkFloat),
        (2..=4, _) if differential => Some(Quality::Differential),
        (2..=4, _) => Some(Quality::Autonomous),
        _ => None,
    }
}

/// The time, and the days to add to the date: the fraction is signed.
fn pvt_time(fields: Fields) -> Option<(TimeOfDay, i32)> {
    let [hour, minute, second] = fields.array(8).map(i64::from);
    let fraction = i64::from(fields.u32(16).cast_signed());
    if hour > 23 || minute > 59 || second > 60 || fraction.abs() >= SECOND {
        return None;
    }
    let ns = ((hour * 60 + minute) * 60 + second) * SECOND + fraction;
    // A hair before midnight stays at midnight, where NMEA puts the same epoch.
    let (ns, days) = if ns < -SAME_INSTANT { (ns + DAY, -1) } else { (ns.max(0), 0) };
    Some((TimeOfDay { ns, resolution_ns: 1 }, days))
}

/// The direction from a base antenna on the same vehicle. That from a fixed base is no heading.
fn baseline_heading(fields: Fields) -> Option<Attitude> {
    let version = fields.u8(0);
    let flags = if version == 0 { 36 } else { 60 };
    let [fix_ok, valid, float, fixed, moving_base, heading_valid] =
        [0, 2, 3, 4, 5, 8].map(|bit| fields.bit(flags, bit));
    if !(fix_ok && valid && (float || fixed) && moving_base) {
        return None;
    }
    match version {
        0 => {
            let [north, east] = [(8, 20), (12, 21)].map(|(coarse, fine)| {
                fields.signed(coarse, 1e2) + f64::from(fields.u8(fine).cast_signed()) / 1e4
            });
            let length = report::spread(north.hypot(east))?;
            let across = fields.sigma(24, 1e4).zip(fields.sigma(28, 1e4)).map(|(n, e)| n.max(e));
            let sd_deg = across.map(|across| (across / length).to_degrees());
            report::heading(Some(east.atan2(north).to_degrees()), sd_deg)
        }
        1 if heading_valid => report::heading(Some(fields.signed(24, 1e5)), fields.sigma(52, 1e5)),
        _ => None,
    }
}
