//! A row's time: a count of some unit, a date, a time of day, or a week and its seconds.

use chrono::{DateTime, NaiveDateTime, NaiveTime};

use super::number::{Mark, exact};
use super::text::words;
use super::time_scale::{DAY_NS, GPS_EPOCH_NS, WEEK_NS};

/// The largest time in seconds, about 285 years. More would overflow integer nanoseconds.
const MAX_SECONDS: f64 = 9e9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// A count of units, each of which is this many seconds.
    Count(f64),
    TimeOfDay,
    Date,
    /// Seconds of the week whose number is in the cell before.
    Week,
}

#[derive(Clone, Copy, Debug)]
pub struct Clock {
    pub form: Form,
    pub column: usize,
    /// The column of the week, or of a date that stands apart from its time of day.
    pub first_part: Option<usize>,
    pub mark: Mark,
    /// The counter wraps to zero after this many nanoseconds.
    pub period_ns: Option<i64>,
}

impl Clock {
    /// Reads a row's time in nanoseconds, counted from 1970 if it has a date. The error is worded
    /// to follow the column's name.
    pub fn read<'a>(&self, cell: impl Fn(usize) -> &'a [u8]) -> Result<i64, String> {
        let (time, first_part) = (cell(self.column), self.first_part.map(&cell));
        if time.is_empty() {
            return Err("is empty".into());
        }
        let text = || first_part.map_or(String::new(), |it| words(it) + " ") + &words(time);
        let unlike = |wanted: &str| format!("is {:?}, which is not {wanted}", shown(&text()));
        match self.form {
            Form::Count(seconds) => self.count(time, seconds),
            Form::TimeOfDay => time_of_day(&text()).ok_or_else(|| unlike("a time of day")),
            Form::Date => date(&text()).ok_or_else(|| unlike("a time as ISO 8601 has it")),
            Form::Week => {
                let week = first_part.and_then(|it| exact(it, 0)).filter(|&week| week < 10_000);
                let start = GPS_EPOCH_NS + week.ok_or_else(|| unlike("in a GPS week"))? * WEEK_NS;
                Ok(start.saturating_add(self.count(time, 1.0)?))
            }
        }
    }

    fn count(&self, cell: &[u8], unit_s: f64) -> Result<i64, String> {
        const EXPONENTS: [(f64, usize); 5] = [(1.0, 9), (1e-3, 6), (1e-4, 5), (1e-6, 3), (1e-9, 0)];
        let exponent = EXPONENTS.iter().find(|(it, _)| *it == unit_s).map(|(_, it)| *it);
        let exactly = |cell: &[u8]| exact(cell, exponent?);
        let whole = match self.mark {
            Mark::Point => exactly(cell),
            Mark::Comma => None,
        };
        if let Some(nanos) = whole.or_else(|| exactly(self.mark.plain(cell).ok()?.as_bytes())) {
            return Ok(nanos);
        }
        match self.mark.number(cell) {
            Ok(Some(count)) if (count * unit_s).abs() < MAX_SECONDS => {
                Ok(crate::time::nanos(count * unit_s))
            }
            Ok(Some(large)) => Err(format!(
                "is {large:e}; it must be in seconds, or give --units time:ns, us or ms"
            )),
            Ok(None) => Err("is empty".into()),
            Err(cause) => Err(format!("is {:?}, {cause}", shown(&words(cell)))),
        }
    }

    pub fn is_dated(&self) -> bool {
        matches!(self.form, Form::Date | Form::Week)
    }

    /// Undoes the wrapping of a counter or a time of day, by adding the periods that bring `nanos`
    /// nearest to the time before.
    pub fn unwrapped(&self, nanos: i64, before: Option<i64>) -> i64 {
        let period = self.period_ns.or((self.form == Form::TimeOfDay).then_some(DAY_NS));
        period.zip(before).map_or(nanos, |(period, before)| nearest(nanos, period, before))
    }
}

pub fn nearest(nanos: i64, period: i64, to: i64) -> i64 {
    let periods = to.saturating_sub(nanos).saturating_add(period / 2).div_euclid(period);
    nanos.saturating_add(periods.saturating_mul(period))
}

/// As much of a cell as a message needs.
pub fn shown(text: &str) -> String {
    text.chars().take(40).collect()
}

pub fn time_of_day(text: &str) -> Option<i64> {
    let time = NaiveTime::parse_from_str(&text.replace(',', "."), "%H:%M:%S%.f").ok()?;
    (time - NaiveTime::MIN).num_nanoseconds()
}

/// Parses a date and time, year first, into nanoseconds since 1970. A time without a zone is UTC.
pub fn date(text: &str) -> Option<i64> {
    text.get(..4).filter(|year| year.bytes().all(|byte| byte.is_ascii_digit()))?;
    let text = text.to_uppercase().replace('/', "-").replace(',', ".");
    let text = text.trim_end_matches("UTC").trim_end_matches("GMT").trim_end().replace('T', " ");
    ["%Y-%m-%d %H:%M:%S%.f", "%Y%m%d %H%M%S%.f"].into_iter().find_map(|format| {
        let time = match NaiveDateTime::parse_and_remainder(&text, format).ok()? {
            (time, "" | "Z") => time.and_utc(),
            _ => DateTime::parse_from_str(&text, &format!("{format} %#z")).ok()?.to_utc(),
        };
        time.timestamp_nanos_opt()
    })
}
