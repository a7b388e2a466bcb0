//! `--withhold`: spans without fixes, and how far the solution drifts in each.

use std::str::FromStr;

use serde::Serialize;

use crate::score::{Errors, Tally};
use crate::time::Monotonic;

/// A span's edges are moved later by this many seconds, so that rounding in a file's `t` cannot
/// move a fix that lies on an edge across it.
const EDGE_S: f64 = 1e-4;

/// A span's final drift is reported only if the solution lasts to within this many seconds of its
/// end.
const SHORT_OF_END_S: f64 = 0.5;

/// A time without fixes. Its start is counted in seconds from the first fix.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Span {
    pub start_s: f64,
    pub seconds: f64,
}

impl FromStr for Span {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = |part: &str| part.trim().parse().ok().filter(|it| (0.0..1e9).contains(it));
        match text.split_once(':').map(|(start, seconds)| (number(start), number(seconds))) {
            Some((Some(start_s), Some(seconds))) if seconds > 0.0 => Ok(Self { start_s, seconds }),
            _ => Err("give the seconds from the first fix and a length, such as 120:15"),
        }
    }
}

/// Tells which span a time is in.
#[derive(Clone, Debug)]
pub struct Schedule {
    pub spans: Vec<Span>,
    pub first_fix: Option<Monotonic>,
}

impl Schedule {
    /// Whether a fix at this time may be fused. It must see every fix, as the spans count from the
    /// first.
    pub fn admits(&mut self, time: Monotonic) -> bool {
        self.first_fix.get_or_insert(time);
        self.covering(time).next().is_none()
    }

    pub fn covering(&self, time: Monotonic) -> impl Iterator<Item = usize> {
        let since = self.first_fix.map_or(f64::MIN, |first| time.seconds_since(first) - EDGE_S);
        let covers =
            move |span: &Span| since > span.start_s && since <= span.start_s + span.seconds;
        (0..self.spans.len()).filter(move |&index| covers(&self.spans[index]))
    }
}

/// How far the solution drifted horizontally from the fixes that were withheld in one span.
#[derive(Clone, Debug, Serialize)]
pub struct Drift {
    #[serde(flatten)]
    pub span: Span,
    pub end_m: Option<f64>,
    pub end_sd_m: Option<f64>,
    pub worst_m: Option<f64>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Outages {
    pub spans: Vec<Drift>,
    /// The RMS, over all spans, of the drift at each span's end.
    pub rms_end_m: Option<f64>,
    /// The share of north and east errors, over all withheld fixes, that lie within three sigmas.
    pub within_3_sd: Option<f64>,
    #[serde(skip)]
    errors: Tally,
}

impl Outages {
    pub fn new(spans: &[Span]) -> Self {
        let drift = |&span: &Span| Drift { span, end_m: None, end_sd_m: None, worst_m: None };
        Self {
            spans: spans.iter().map(drift).collect(),
            rms_end_m: None,
            within_3_sd: None,
            errors: Tally::default(),
        }
    }

    pub fn add(&mut self, span: usize, errors: &Errors) {
        let drift = &mut self.spans[span];
        (drift.end_m, drift.end_sd_m) = (errors.horizontal_m(), errors.horizontal_sd_m());
        drift.worst_m = drift.worst_m.into_iter().chain(drift.end_m).reduce(f64::max);
        errors.axes[..2].iter().flatten().for_each(|&(error, sd)| self.errors.add(error, sd));
    }

    /// Works out the totals. `end_s` is when the solution ends, in seconds after the first fix.
    pub fn finish(&mut self, end_s: f64) {
        let is_cut = |it: &&mut Drift| it.span.start_s + it.span.seconds > end_s + SHORT_OF_END_S;
        self.spans.iter_mut().filter(is_cut).for_each(|it| (it.end_m, it.end_sd_m) = (None, None));
        let mut ends = Tally::default();
        self.spans.iter().filter_map(|it| it.end_m).for_each(|metres| ends.add(metres, None));
        (self.rms_end_m, self.within_3_sd) = (ends.rms(), self.errors.within_3_sd());
    }
}
