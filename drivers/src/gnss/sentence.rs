//! NMEA sentences.
//!
//! The `nmea` crate reads GGA, GNS, RMC, GLL and GST. It refuses a whole sentence for one odd field,
//! a leap second or its length, and accepts NaN, so it is handed only the fields that matter,
//! tidied, and its results are checked. Times, validity flags and the other sentences are read here:
//! the crate lacks most, loses VTG's km/h and mode, and expects ZDA's zone fields.

use chrono::{Datelike, NaiveDate};
use nmea::sentences::{parse_gga, parse_gll, parse_gst, parse_rmc};
use nmea::{NmeaSentence, SentenceType};

use super::report::{self, FASTEST_M_S, Height, Kind, Position, Report, SECOND, TimeOfDay};
use crate::Quality;

const KNOT_M_S: f64 = 1852.0 / 3600.0;
/// Receivers leave the course empty when they are too slow to tell it.
const STILL_M_S: f64 = 0.2;

/// `body` lies between `$` and `*`. Gives nothing for a sentence of no use.
pub(super) fn parse(body: &str) -> Option<Report> {
    let fields = Fields(body.split(',').map(str::trim).collect());
    match (fields.text(0), fields.text(1)) {
        // A word in place of the time marks an unrelated Ashtech message.
        ("PASHR", first) if !first.starts_with(char::is_alphabetic) => Some(pashr(&fields)),
        ("PTNL", "AVR") => Some(avr(&fields)),
        ("PSAT", "HPR") => Some(hpr(&fields)),
        // Garmin's PGRMC is no RMC.
        (address, _) if address.starts_with('P') => None,
        (address, _) => standard(address.get(2..)?, &fields),
    }
}

/// Adds a sentence's contents to its empty report, unless they are invalid.
type Filler = fn(&Fields, Report) -> Option<Report>;

fn standard(name: &str, fields: &Fields) -> Option<Report> {
    let untimed = |kind| Report::empty(kind, None);
    let timed = |kind| Report::empty(kind, fields.time(1));
    let (empty, filled): (Report, Filler) = match name {
        "GGA" => (timed(Kind::Gga), gga),
        "GNS" => (timed(Kind::Gns), gns),
        "RMC" => (timed(Kind::Rmc), rmc),
        // The oldest form of GLL has neither a time nor a status.
        "GLL" => (Report::empty(Kind::Gll, Some(fields.time(5)?)), gll),
        "GST" => (timed(Kind::Gst), gst),
        "ZDA" => (timed(Kind::Zda), zda),
        "VTG" => (untimed(Kind::Vtg), vtg),
        "GSA" => (untimed(Kind::Gsa), gsa),
        "HDT" => (untimed(Kind::Hdt), heading),
        "THS" => (untimed(Kind::Ths), ths),
        _ => return None,
    };
    Some(filled(fields, empty.clone()).unwrap_or(empty))
}

/// Field 0 is the address. Missing fields are empty.
struct Fields<'a>(Vec<&'a str>);

impl Fields<'_> {
    fn text(&self, index: usize) -> &str {
        self.0.get(index).copied().unwrap_or_default()
    }

    fn number(&self, index: usize) -> Option<f64> {
        self.text(index).parse().ok().filter(|number: &f64| number.is_finite())
    }

    /// The field if it is a number, and otherwise nothing.
    fn numeric(&self, index: usize) -> &str {
        self.number(index).map_or("", |_| self.text(index))
    }

    fn time(&self, index: usize) -> Option<TimeOfDay> {
        let (whole, fraction) = unsigned_decimal(self.text(index)).filter(|(w, _)| w.len() == 6)?;
        let clock: i64 = whole.parse().ok()?;
        let (hour, minute, second) = (clock / 10_000, clock / 100 % 100, clock % 100);
        let last_second = if (hour, minute) == (23, 59) { 60 } else { 59 };
        let mut time =
            TimeOfDay { ns: ((hour * 60 + minute) * 60 + second) * SECOND, resolution_ns: SECOND };
        for digit in fraction.bytes().take(9) {
            time.resolution_ns /= 10;
            time.ns += i64::from(digit - b'0') * time.resolution_ns;
        }
        (hour < 24 && minute < 60 && second <= last_second).then_some(time)
    }

    /// The four fields of a position, with the leading zeros that the crate counts on.
    fn coordinates(&self, first: usize) -> Option<Coordinates> {
        let angle = |index: usize, width: usize| {
            let (whole, fraction) = unsigned_decimal(self.text(index))?;
            let whole: u32 = whole.parse().ok().filter(|w| w % 100 < 60 && w / 100 <= 180)?;
            let digits = format!("{whole:0width$}");
            let text = format!("{digits}.{fraction}0,{}", self.text(index + 1));
            (digits.len() == width).then_some((text, fraction.len()))
        };
        let ((latitude, decimals), (longitude, _)) = (angle(first, 4)?, angle(first + 2, 5)?);
        let resolution_deg = 0.1f64.powi(decimals as i32) / 60.0;
        Some(Coordinates { text: format!("{latitude},{longitude}"), resolution_deg })
    }
}

struct Coordinates {
    text: String,
    resolution_deg: f64,
}

impl Coordinates {
    fn position(&self, lat: Option<f64>, lon: Option<f64>, quality: Quality) -> Option<Position> {
        Position { lat_deg: lat?, lon_deg: lon?, resolution_deg: self.resolution_deg, quality }
            .checked()
    }
}

/// The digits before and after the point.
fn unsigned_decimal(text: &str) -> Option<(&str, &str)> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    whole.bytes().chain(fraction.bytes()).all(|b| b.is_ascii_digit()).then_some((whole, fraction))
}

fn tidied(message_id: SentenceType, data: &str) -> NmeaSentence<'_> {
    NmeaSentence { talker_id: "GN", message_id, data, checksum: 0 }
}

/// The decimal that was sent, where a plain conversion would add the `f32`'s rounding error.
fn widened(value: Option<f32>) -> Option<f64> {
    value?.to_string().parse().ok().filter(|value: &f64| value.is_finite())
}

fn mode_quality(mode: char) -> Option<Quality> {
    match mode {
        'A' | 'P' => Some(Quality::Autonomous),
        'D' => Some(Quality::Differential),
        'F' => Some(Quality::RtkFloat),
        'R' => Some(Quality::RtkFixed),
        'E' | 'M' | 'S' => Some(Quality::Estimated),
        _ => None,
    }
}

/// The quality that a status and an optional mode letter stand for.
fn status_quality(status: &str, mode: &str) -> Option<Quality> {
    let by_status = match status {
        "A" => Quality::Autonomous,
        "D" => Quality::Differential,
        _ => return None,
    };
    (mode != "N").then(|| mode.chars().next().and_then(mode_quality).unwrap_or(by_status))
}

fn gga(fields: &Fields, report: Report) -> Option<Report> {
    let quality = match fields.text(6).parse().ok()? {
        1 | 3 => Quality::Autonomous,
        // Some makers use 9 for satellite-based corrections.
        2 | 9 => Quality::Differential,
        4 => Quality::RtkFixed,
        5 => Quality::RtkFloat,
        6..=8 => Quality::Estimated,
        _ => return None,
    };
    fix_data(fields, quality, fields.numeric(11), report)
}

/// GNS has a mode letter for each satellite system, and the best counts.
fn gns(fields: &Fields, report: Report) -> Option<Report> {
    let best = "RFDPAEMS".chars().find(|&mode| fields.text(6).contains(mode))?;
    fix_data(fields, mode_quality(best)?, fields.numeric(10), report)
}

/// Fields 2 to 9, which GGA and GNS share.
fn fix_data(fields: &Fields, quality: Quality, geoid: &str, report: Report) -> Option<Report> {
    let place = fields.coordinates(2)?;
    let data =
        format!(",{},1,,{},{},M,{geoid},M", place.text, fields.numeric(8), fields.numeric(9));
    let gga = parse_gga(tidied(SentenceType::GGA, &data)).ok()?;
    let geoid = widened(gga.geoid_separation).filter(|metres| metres.abs() < 200.0);
    let height = widened(gga.altitude).and_then(|above_sea| {
        Height { metres: above_sea + geoid.unwrap_or(0.0), lacks_geoid: geoid.is_none() }.checked()
    });
    Some(Report {
        position: Some(place.position(gga.latitude, gga.longitude, quality)?),
        height,
        hdop: widened(gga.hdop).and_then(report::spread),
        satellites: fields.text(7).parse().ok().filter(|&count| count > 0),
        ..report
    })
}

fn rmc(fields: &Fields, report: Report) -> Option<Report> {
    let quality = status_quality(fields.text(2), fields.text(12))?;
    let place = fields.coordinates(3)?;
    let with_date = |date: &str| {
        let data =
            format!(",A,{},{},{},{date},,", place.text, fields.numeric(7), fields.numeric(8));
        parse_rmc(tidied(SentenceType::RMC, &data)).ok()
    };
    // A week rollover can garble the date of a good fix.
    let rmc = with_date(fields.text(9)).or_else(|| with_date(""))?;
    // The crate's century starts in 1983, but GPS time in 1980.
    let date = rmc.fix_date.and_then(|date| date.with_year(1980 + (date.year() - 1980) % 100));
    Some(Report {
        day: date.map(|date| date.to_epoch_days()),
        position: Some(place.position(rmc.lat, rmc.lon, quality)?),
        velocity_ne: velocity(widened(rmc.speed_over_ground), widened(rmc.true_course)),
        ..report
    })
}

fn gll(fields: &Fields, report: Report) -> Option<Report> {
    let quality = status_quality(fields.text(6), fields.text(7))?;
    let place = fields.coordinates(1)?;
    let data = format!("{},,A,", place.text);
    let gll = parse_gll(tidied(SentenceType::GLL, &data)).ok()?;
    Some(Report { position: place.position(gll.latitude, gll.longitude, quality), ..report })
}

fn vtg(fields: &Fields, report: Report) -> Option<Report> {
    let has_unit_letters = fields.0.len() > 5;
    let [course, knots, km_h] =
        if has_unit_letters { [1, 5, 7] } else { [1, 3, 4] }.map(|index| fields.number(index));
    let knots = knots.or(km_h.map(|km_h| km_h / 1.852)).filter(|_| fields.text(9) != "N");
    Some(Report { velocity_ne: velocity(knots, course), ..report })
}

fn velocity(knots: Option<f64>, course_deg: Option<f64>) -> Option<[f64; 2]> {
    let speed = Some(knots? * KNOT_M_S).filter(|speed| (0.0..=FASTEST_M_S).contains(speed))?;
    match course_deg.filter(|course| course.abs() <= 360.0).map(f64::to_radians) {
        Some(course) => Some([speed * course.cos(), speed * course.sin()]),
        None => (speed <= STILL_M_S).then_some([0.0; 2]),
    }
}

fn gst(fields: &Fields, report: Report) -> Option<Report> {
    let data = format!(",,,,,{},{},{}", fields.numeric(6), fields.numeric(7), fields.numeric(8));
    let gst = parse_gst(tidied(SentenceType::GST, &data)).ok()?;
    let [north, east, down] =
        [gst.lat_sd, gst.long_sd, gst.alt_sd].map(|sd| widened(sd).and_then(report::spread));
    let (north, east) = north.zip(east)?;
    let position_sd = Some([north, east, down.unwrap_or(2.0 * north.max(east))]);
    Some(Report { position_sd, ..report })
}

fn gsa(fields: &Fields, report: Report) -> Option<Report> {
    let two_dimensional = match fields.text(2) {
        "2" => true,
        "3" => false,
        _ => return None,
    };
    // The number of satellite slots varies, so count from the end, where a system's id may be.
    let last = fields.0.len() - 1;
    let has_system_id =
        last >= 18 && !fields.text(last).contains('.') && fields.text(last - 3).contains('.');
    let vdop = last - usize::from(has_system_id);
    let dop = |index| fields.number(index).and_then(report::spread);
    Some(Report {
        two_dimensional: Some(two_dimensional),
        hdop: dop(vdop - 1).filter(|_| vdop > 4),
        vdop: dop(vdop).filter(|_| vdop > 4),
        ..report
    })
}

fn zda(fields: &Fields, report: Report) -> Option<Report> {
    let [day, month, year] = [2, 3, 4].map(|index| fields.text(index).parse::<u16>().ok());
    let year = year.filter(|year| (1980..=9999).contains(year))?;
    let date = NaiveDate::from_ymd_opt(year.into(), month?.into(), day?.into())?;
    Some(Report { day: Some(date.to_epoch_days()), ..report })
}

fn heading(fields: &Fields, report: Report) -> Option<Report> {
    Some(Report { attitude: report::heading(fields.number(1), None), ..report })
}

fn ths(fields: &Fields, report: Report) -> Option<Report> {
    heading(fields, report).filter(|_| fields.text(2) == "A")
}

fn pashr(fields: &Fields) -> Report {
    let numbers = |indices: [usize; 3]| indices.map(|index| fields.number(index));
    let attitude = report::attitude(numbers([4, 5, 2]), numbers([7, 8, 9]));
    Report { attitude, ..Report::empty(Kind::Pashr, fields.time(1)) }
}

fn avr(fields: &Fields) -> Report {
    let solved = fields.number(10).is_some_and(|quality| quality > 0.0);
    let attitude = report::attitude([7, 5, 3].map(|index| fields.number(index)), [None; 3]);
    Report { attitude: attitude.filter(|_| solved), ..Report::empty(Kind::Avr, fields.time(2)) }
}

/// Its time is GPS time from some receivers and UTC from others, so it is not used.
fn hpr(fields: &Fields) -> Report {
    let from_satellites = fields.text(6) == "N";
    let attitude = report::attitude([5, 4, 3].map(|index| fields.number(index)), [None; 3]);
    Report { attitude: attitude.filter(|_| from_satellites), ..Report::empty(Kind::Hpr, None) }
}
