//! The line that turns a device's time into the host's.
//!
//! arrival = offset + slope · device time + delay, and the delay is never negative. The best line
//! is therefore the highest one below every arrival, which runs along their lower convex hull
//! in the middle of the window. An average would carry the delays' mean and their jitter.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::time::{DeviceTime, Monotonic};

/// Arrivals are thinned to one point per bucket, and this many buckets fill the window.
const BUCKETS: usize = 200;
/// A bucket with at least this many arrivals uses its second earliest, because the earliest may
/// come from a corrupt counter.
const ENOUGH_TO_SPARE_ONE: usize = 8;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Point {
    device: DeviceTime,
    host: Monotonic,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Line {
    through: Point,
    /// Host seconds per device second.
    pub slope: f64,
}

impl Line {
    pub fn host_time(&self, device: DeviceTime) -> Monotonic {
        self.through.host.plus_seconds(self.slope * device.seconds_since(self.through.device))
    }

    pub fn device_time(&self, host: Monotonic) -> DeviceTime {
        self.through.device.plus_seconds(host.seconds_since(self.through.host) / self.slope)
    }
}

/// What is assumed of the line before the arrivals determine it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Prior {
    pub slope: f64,
    /// The prior's slope is used until the arrivals span this many seconds.
    pub holds_for_s: f64,
    /// The slope stays within this factor of the prior.
    pub max_ratio: f64,
    /// How much even the least delayed arrivals differ in delay, in seconds.
    pub jitter_s: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Envelope {
    window_s: f64,
    prior: Prior,
    points: VecDeque<Point>,
    /// The two least delayed arrivals of the open bucket.
    earliest: [Option<Point>; 2],
    arrivals_in_bucket: usize,
    bucket_opened: Monotonic,
    line: Option<Line>,
}

impl Envelope {
    pub fn new(window_s: f64, prior: Prior) -> Self {
        Self {
            window_s,
            prior,
            points: VecDeque::new(),
            earliest: [None; 2],
            arrivals_in_bucket: 0,
            bucket_opened: Monotonic::default(),
            line: None,
        }
    }

    pub fn line(&self) -> Option<Line> {
        self.line
    }

    pub fn slope(&self) -> f64 {
        self.line.map_or(self.prior.slope, |line| line.slope)
    }

    pub fn span_s(&self) -> f64 {
        self.points
            .front()
            .zip(self.points.back())
            .map_or(0.0, |(a, b)| b.host.seconds_since(a.host))
    }

    pub fn add(&mut self, device: DeviceTime, host: Monotonic) {
        let point = Point { device, host };
        let line = Line { through: point, slope: self.slope() };
        let beats = |other: Option<Point>| {
            other.is_none_or(|other| other.host > line.host_time(other.device))
        };
        if beats(self.earliest[0]) {
            self.earliest = [Some(point), self.earliest[0]];
        } else if beats(self.earliest[1]) {
            self.earliest[1] = Some(point);
        }
        self.arrivals_in_bucket += 1;
    }

    /// Closes the bucket if it is due at `now`, and fits the line again.
    pub fn settle(&mut self, now: Monotonic) {
        // Buckets start short, so that the first samples already have a line.
        let bucket_s = (self.span_s() / 8.0).min(self.window_s / BUCKETS as f64);
        if !self.points.is_empty() && now.seconds_since(self.bucket_opened) < bucket_s {
            return;
        }
        let spare =
            usize::from(self.arrivals_in_bucket >= ENOUGH_TO_SPARE_ONE && !self.points.is_empty());
        let Some(point) = self.earliest[spare] else { return };
        (self.earliest, self.arrivals_in_bucket) = ([None; 2], 0);
        self.bucket_opened = now;
        while self.points.back().is_some_and(|last| last.device >= point.device) {
            self.points.pop_back();
        }
        self.points.push_back(point);
        while self.points.len() > 4 * BUCKETS
            || (self.points.len() > 8 && self.span_s() > self.window_s)
        {
            self.points.pop_front();
        }
        self.line = self.fit();
    }

    /// How many seconds above the line the least delayed tenth of the points lie, which measures
    /// the noise on the envelope itself.
    pub fn roughness_s(&self) -> Option<f64> {
        let line = self.line.filter(|_| self.points.len() >= 8)?;
        let mut delays: Vec<_> = self.points.iter().map(|point| delay(&line, point)).collect();
        delays.sort_by(f64::total_cmp);
        Some(delays[2 + delays.len() / 10])
    }

    fn fit(&self) -> Option<Line> {
        let prior = self.prior;
        let fitted =
            self.hull_slope().filter(|&slope| slope > 0.0 && self.span_s() >= prior.holds_for_s);
        let slope = fitted.unwrap_or(self.slope());
        let slope = slope.clamp(prior.slope / prior.max_ratio, prior.slope * prior.max_ratio);
        let any = Line { through: *self.points.front()?, slope };
        let lowest = self.points.iter().min_by(|a, b| delay(&any, a).total_cmp(&delay(&any, b)))?;
        Some(Line { through: *lowest, slope })
    }

    fn hull_slope(&self) -> Option<f64> {
        let slope =
            |a: &Point, b: &Point| b.host.seconds_since(a.host) / b.device.seconds_since(a.device);
        let mut hull: Vec<&Point> = Vec::new();
        for point in &self.points {
            while matches!(hull[..], [.., a, b] if slope(a, b) >= slope(b, point)) {
                hull.pop();
            }
            hull.push(point);
        }
        let (first, last) = (hull.first()?.device, hull.last()?.device);
        let middle = first.plus_seconds(last.seconds_since(first) / 2.0);
        let split = hull.partition_point(|point| point.device < middle);
        let (left, right) = hull.split_at(split);
        let (before, after) = (*left.last()?, *right.first()?);
        let on_hull = Line { through: *before, slope: slope(before, after) }.host_time(middle);

        // The hull's middle edge may be short, and its slope noisy. The tangents from a point just
        // below it touch the farthest arrivals that are nearly as early, and the chord between
        // those has a steadier slope.
        let eye = Point { device: middle, host: on_hull.plus_seconds(-self.prior.jitter_s) };
        let start = left.iter().max_by(|a, b| slope(a, &eye).total_cmp(&slope(b, &eye)))?;
        let end = right.iter().min_by(|a, b| slope(&eye, a).total_cmp(&slope(&eye, b)))?;
        Some(slope(start, end))
    }
}

fn delay(line: &Line, point: &Point) -> f64 {
    point.host.seconds_since(line.host_time(point.device))
}
