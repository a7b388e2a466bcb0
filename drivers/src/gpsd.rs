//! A receiver that gpsd owns, through gpsd's JSON reports.

use chrono::{DateTime, Timelike};
use serde::{Deserialize, Serialize};

use crate::driver::Driver;
use crate::gnss::{FASTEST_M_S, attitude, spread, typical_sd};
use crate::window::Window;
use crate::{Counts, Decoded, Epoch, Fix, Link, Measures, OptionsError, Quality, Reading, options};

const WATCH: &[u8] = b"?WATCH={\"enable\":true,\"json\":true}\n";
/// A sky view of every satellite fits.
const LONGEST_LINE: usize = 12 * 1024;
/// Sigmas and DOPs hold for so many epochs.
const CARRY_EPOCHS: u32 = 50;
/// Without a course, a receiver that reports less than this stands still.
const STANDING_M_S: f64 = 0.2;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    device: Option<String>,
}

/// The members that navd uses, of any class.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Report {
    class: String,
    device: Option<String>,
    time: Option<String>,
    mode: u8,
    status: Option<u8>,
    /// In a GST these three are sigmas.
    lat: Option<f64>,
    lon: Option<f64>,
    alt: Option<f64>,
    #[serde(rename = "altHAE")]
    alt_hae: Option<f64>,
    geoid_sep: Option<f64>,
    speed: Option<f64>,
    track: Option<f64>,
    vel_n: Option<f64>,
    vel_e: Option<f64>,
    vel_d: Option<f64>,
    hdop: Option<f64>,
    vdop: Option<f64>,
    u_sat: Option<u8>,
    roll: Option<f64>,
    pitch: Option<f64>,
    heading: Option<f64>,
}

impl Report {
    fn epoch(&self) -> Option<Epoch> {
        let time = DateTime::parse_from_rfc3339(self.time.as_ref()?).ok()?.to_utc();
        let seconds = i64::from(time.num_seconds_from_midnight());
        Some(Epoch {
            time_of_day_ns: seconds * 1_000_000_000 + i64::from(time.nanosecond()),
            day: time.timestamp().div_euclid(86_400).try_into().ok(),
        })
    }

    fn quality(&self) -> Quality {
        match self.status {
            Some(2) => Quality::Differential,
            Some(3) => Quality::RtkFixed,
            Some(4) => Quality::RtkFloat,
            Some(5 | 7 | 8) => Quality::Estimated,
            _ => Quality::Autonomous,
        }
    }

    fn velocity_ne(&self) -> Option<[f64; 2]> {
        let polar = || {
            let standing = (self.speed? <= STANDING_M_S).then_some([0.0; 2]);
            let (speed, course) = (self.speed?, self.track.map(f64::to_radians));
            course.map(|it| [speed * it.cos(), speed * it.sin()]).or(standing)
        };
        let velocity = self.vel_n.zip(self.vel_e).map(Into::into).or_else(polar);
        velocity.filter(|[north, east]| north.hypot(*east) < FASTEST_M_S)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Gpsd {
    window: Window,
    /// The one named, or else the first with a fix.
    device: Option<String>,
    is_named: bool,
    other_devices_fixes: u32,
    /// gpsd reports an epoch again as it learns more of it. A fix waits here while it lacks parts.
    waiting: Option<Decoded>,
    latest: Option<Epoch>,
    /// Each with the epochs since it came.
    sigmas: Option<([f64; 3], u32)>,
    sky: Option<([Option<f64>; 2], u32)>,
    satellites: Option<u8>,
    attitude: Option<crate::Attitude>,
}

impl Gpsd {
    fn end_line(&mut self, out: &mut Vec<Decoded>) {
        let bytes = self.window.bytes();
        let report = serde_json::from_slice::<Report>(bytes).ok().filter(|it| !it.class.is_empty());
        let Some(report) = report else {
            if bytes.starts_with(b"{") {
                self.window.count_bad_frame();
            }
            return self.window.skip_all();
        };
        let span = self.window.accept(bytes.len());
        if !self.is_heeded(&report) {
            return;
        }
        match report.class.as_str() {
            "GST" => {
                let sigmas = [report.lat, report.lon, report.alt].map(|it| it.and_then(spread));
                if let [Some(north), Some(east), Some(down)] = sigmas {
                    self.sigmas = Some(([north, east, down], 0));
                }
            }
            "SKY" if report.hdop.is_some() => {
                self.sky = Some(([report.hdop, report.vdop].map(|it| it.and_then(spread)), 0));
                self.satellites = report.u_sat.or(self.satellites);
            }
            "ATT" => {
                self.attitude = attitude([report.roll, report.pitch, report.heading], [None; 3])
            }
            "TPV" => {
                let Some(fix) = self.fix(&report) else { return };
                self.offer(fix, report.mode, span, out);
            }
            _ => {}
        }
    }

    /// An unnamed device gives way once another has had all the fixes for a while.
    fn is_heeded(&mut self, report: &Report) -> bool {
        let is_other = report.device.is_some() && report.device != self.device;
        if report.class == "TPV" && report.mode >= 2 && !self.is_named {
            self.other_devices_fixes = if is_other { self.other_devices_fixes + 1 } else { 0 };
            if self.device.is_none() || self.other_devices_fixes > CARRY_EPOCHS {
                (self.device, self.other_devices_fixes) = (report.device.clone(), 0);
                return true;
            }
        }
        !is_other || self.device.is_none()
    }

    fn fix(&self, report: &Report) -> Option<Fix> {
        let (lat_deg, lon_deg) = report.lat.zip(report.lon).filter(|&(lat, lon)| {
            report.mode >= 2 && lat.abs() <= 90.0 && lon.abs() <= 180.0 && (lat, lon) != (0.0, 0.0)
        })?;
        let above_sea = report.alt.map(|alt| alt + report.geoid_sep.unwrap_or(0.0));
        let [hdop, vdop] = self.sky.map_or([None; 2], |(dops, _)| dops);
        // gpsd's own error estimates are of no stated confidence, and often tens of metres for RTK.
        let typical = typical_sd(report.quality(), hdop, vdop);
        Some(Fix {
            epoch: report.epoch()?,
            lat_deg,
            lon_deg,
            height_m: report.alt_hae.or(above_sea).filter(|it| report.mode > 2 && it.abs() < 1e6),
            position_sd: self.sigmas.map_or(typical, |(sigmas, _)| sigmas),
            velocity_ne: report.velocity_ne(),
            velocity_down: report.vel_d.filter(|it| it.abs() < FASTEST_M_S),
            velocity_sd: None,
            quality: report.quality(),
            satellites: self.satellites,
            attitude: None,
        })
    }

    fn offer(&mut self, fix: Fix, mode: u8, span: std::ops::Range<u64>, out: &mut Vec<Decoded>) {
        let (mut start, mut end) = (span.start, span.end);
        if self.latest.replace(fix.epoch) == Some(fix.epoch) {
            let Some(earlier) = self.waiting.take() else { return };
            (start, end) = (earlier.start, earlier.end);
        }
        self.flush(out);
        let is_whole = fix.velocity_ne.is_some() && (fix.height_m.is_some() || mode == 2);
        self.waiting = Some(Decoded { reading: Reading::Fix(fix), start, end });
        if is_whole {
            self.flush(out);
        }
    }
}

fn aged<T>((value, age): (T, u32)) -> Option<(T, u32)> {
    (age < CARRY_EPOCHS).then_some((value, age + 1))
}

impl Driver for Gpsd {
    fn new(options: toml::Table) -> Result<Self, OptionsError> {
        let Options { device } = options::parse(options)?;
        Ok(Self { is_named: device.is_some(), device, ..Self::default() })
    }

    fn push(&mut self, bytes: &[u8], out: &mut Vec<Decoded>) {
        for &byte in bytes {
            self.window.push(byte);
            if byte == b'\n' {
                self.end_line(out);
            } else if self.window.bytes().len() >= LONGEST_LINE {
                self.window.skip_all();
            }
        }
    }

    fn flush(&mut self, out: &mut Vec<Decoded>) {
        let Some(mut decoded) = self.waiting.take() else { return };
        if let Reading::Fix(fix) = &mut decoded.reading {
            fix.attitude = self.attitude.take();
        }
        (self.sigmas, self.sky) = (self.sigmas.and_then(aged), self.sky.and_then(aged));
        out.push(decoded);
    }

    fn restart(&mut self) {
        self.window.skip_all();
        (self.waiting, self.attitude, self.sigmas, self.sky) = (None, None, None, None);
    }

    fn counts(&self) -> Counts {
        self.window.counts()
    }

    fn measures(&self) -> Measures {
        Measures::Position
    }

    fn link(&self) -> Link {
        Link::Server(WATCH)
    }
}
