//! What one sentence or UBX message says, in a form common to all and checked for range.

use serde::{Deserialize, Serialize};

use crate::{Attitude, Quality};

pub(super) const MILLISECOND: i64 = 1_000_000;
pub(super) const SECOND: i64 = 1000 * MILLISECOND;
pub(super) const DAY: i64 = 86_400 * SECOND;
/// UBX gives an epoch to the nanosecond, and NMEA rounds the same epoch to 10 ms.
pub(super) const SAME_INSTANT: i64 = 5 * MILLISECOND;

pub(crate) const FASTEST_M_S: f64 = 1e4;

/// Where messages of one epoch say the same thing, the first in this list is believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Kind {
    Gst,
    Pashr,
    RelPosNed,
    Pvt,
    Gga,
    Gns,
    Rmc,
    Gll,
    Vtg,
    Gsa,
    Zda,
    Avr,
    Hpr,
    Ths,
    Hdt,
}

impl Kind {
    /// Only these begin an epoch: the others' times may run ahead, behind or faster.
    pub(super) fn carries_position(self) -> bool {
        matches!(self, Self::Pvt | Self::Gga | Self::Gns | Self::Rmc | Self::Gll)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct TimeOfDay {
    pub ns: i64,
    /// The weight of the last digit sent.
    pub resolution_ns: i64,
}

impl TimeOfDay {
    pub(super) fn is_at(self, other: Self) -> bool {
        (self.ns - other.ns).abs() <= SAME_INSTANT
    }

    /// Whether one is the other with its last digits cut off.
    pub(super) fn truncates_to(self, other: Self) -> bool {
        let resolution = self.resolution_ns.max(other.resolution_ns);
        self.ns / resolution == other.ns / resolution
    }

    /// The shorter way round the clock from `earlier`.
    pub(super) fn since(self, earlier: Self) -> i64 {
        (self.ns - earlier.ns + DAY / 2).rem_euclid(DAY) - DAY / 2
    }
}

/// A position that the receiver calls valid.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Position {
    pub lat_deg: f64,
    pub lon_deg: f64,
    pub resolution_deg: f64,
    pub quality: Quality,
}

impl Position {
    /// Exactly 0, 0 is what a receiver's memory holds before its first fix.
    pub(super) fn checked(self) -> Option<Self> {
        let on_earth = self.lat_deg.abs() <= 90.0 && self.lon_deg.abs() <= 180.0;
        (on_earth && (self.lat_deg, self.lon_deg) != (0.0, 0.0)).then_some(self)
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Height {
    pub metres: f64,
    /// The receiver gave no geoid separation, so this is above sea level, not the ellipsoid.
    pub lacks_geoid: bool,
}

impl Height {
    pub(super) fn checked(self) -> Option<Self> {
        (-2e4..1e7).contains(&self.metres).then_some(self)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Report {
    pub kind: Kind,
    pub time: Option<TimeOfDay>,
    pub day: Option<i32>,
    /// The receiver says that its time is right, fix or no fix.
    pub time_confirmed: bool,
    pub position: Option<Position>,
    pub height: Option<Height>,
    pub two_dimensional: Option<bool>,
    pub position_sd: Option<[f64; 3]>,
    pub hdop: Option<f64>,
    pub vdop: Option<f64>,
    pub satellites: Option<u8>,
    pub velocity_ne: Option<[f64; 2]>,
    pub velocity_down: Option<f64>,
    pub velocity_sd: Option<f64>,
    pub attitude: Option<Attitude>,
}

impl Report {
    pub(super) fn empty(kind: Kind, time: Option<TimeOfDay>) -> Self {
        Self {
            kind,
            time,
            day: None,
            time_confirmed: false,
            position: None,
            height: None,
            two_dimensional: None,
            position_sd: None,
            hdop: None,
            vdop: None,
            satellites: None,
            velocity_ne: None,
            velocity_down: None,
            velocity_sd: None,
            attitude: None,
        }
    }
}

/// A sigma or a DOP. Zero means that the receiver does not know.
pub(crate) fn spread(value: f64) -> Option<f64> {
    (value > 0.0 && value < 1e7).then_some(value)
}

/// Roll, pitch and yaw with their sigmas, keeping those that are in range.
pub(crate) fn attitude(degrees: [Option<f64>; 3], sd: [Option<f64>; 3]) -> Option<Attitude> {
    let limits = [180.0, 90.0, 360.0];
    let angles = [0, 1, 2].map(|i| degrees[i].filter(|angle| angle.abs() <= limits[i]));
    let [sd_roll_deg, sd_pitch_deg, sd_yaw_deg] =
        [0, 1, 2].map(|i| angles[i].and(sd[i]).and_then(spread));
    let [roll_deg, pitch_deg, yaw] = angles;
    let yaw_deg = yaw.map(|yaw| yaw.rem_euclid(360.0));
    (angles != [None; 3]).then_some(Attitude {
        roll_deg,
        pitch_deg,
        yaw_deg,
        sd_roll_deg,
        sd_pitch_deg,
        sd_yaw_deg,
    })
}

pub(super) fn heading(yaw_deg: Option<f64>, sd_deg: Option<f64>) -> Option<Attitude> {
    attitude([None, None, yaw_deg], [None, None, sd_deg])
}
