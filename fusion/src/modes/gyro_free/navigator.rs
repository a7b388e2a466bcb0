//! Samples and fixes in, a solution per sample out. It starts and restarts itself.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::dynamics::Interval;
use super::filter::Filter;
use super::geometry::ProjectedReading;
use super::gnss_filter::GnssFilter;
use super::history::{KEPT_SECONDS, ReadingHistory};
use super::input::Input;
use super::noise::Noise;
use super::start::Start;
use super::tracker::Tracker;
use super::{Method, Settings};
use crate::aids::gnss::queue::FixQueue;
use crate::measurement::{ArraySample, GnssFix, Measurement};
use crate::mechanization::dropouts::MAX_GAP_SECONDS;
use crate::output::solution::{Mode, Solution, gnss_time_after};
use crate::time::Monotonic;
use crate::tuning::SILENCE_SECONDS;

/// The estimate is carried this far past the latest reading.
const MAX_AHEAD_SECONDS: f64 = 0.06;
/// After each divergence the biases are taken to be this many times larger, up to a limit.
const DOUBT: (f64, f64) = (3.0, 30.0);

/// Fuses an array of accelerometers with GNSS.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Navigator {
    pub settings: Settings,
    pub input: Input,
    pub fixes: FixQueue,
    history: ReadingHistory,
    pub filter: Option<Box<Filter>>,
    /// Present while the filter has a place and an attitude.
    pub tracker: Option<Tracker>,
    pub follower: Option<Box<GnssFilter>>,
    /// The time of the latest reading that could be used.
    read: Option<Monotonic>,
    reading: ProjectedReading,
    /// The channels that it lacked.
    read_without: Vec<usize>,
    pub latest_fix: Option<GnssFix>,
    /// The stamp of the latest fix with a heading.
    pub headed: Option<Monotonic>,
    latency: f64,
    bias_doubt: f64,
    pub diverged: Option<Monotonic>,
    pub interrupted: Option<Monotonic>,
    pub published: Option<Solution>,
}

impl Navigator {
    pub fn new(settings: Settings) -> Self {
        Self {
            input: Input::new(&settings),
            settings,
            fixes: FixQueue::default(),
            history: ReadingHistory::default(),
            filter: None,
            tracker: None,
            follower: None,
            read: None,
            reading: ProjectedReading::zeros(),
            read_without: Vec::new(),
            latest_fix: None,
            headed: None,
            latency: 0.0,
            bias_doubt: 1.0,
            diverged: None,
            interrupted: None,
            published: None,
        }
    }

    /// Takes in a measurement. A sample of the array gives a solution.
    pub fn push(&mut self, measurement: &Measurement) -> Option<Solution> {
        match measurement {
            Measurement::Array(sample) => return Some(self.push_sample(sample)),
            Measurement::Gnss(fix) => self.push_fix(fix),
            _ => {}
        }
        None
    }

    /// A fix, which may be late or a little ahead of the samples.
    pub fn push_fix(&mut self, fix: &GnssFix) {
        self.fixes.push(fix);
    }

    /// The solution at this sample. One that cannot be used counts as a gap.
    pub fn push_sample(&mut self, sample: &ArraySample) -> Solution {
        let time = sample.time;
        if self.published.is_some_and(|it| it.time.seconds_since(time) > MAX_GAP_SECONDS) {
            self.input = Input::new(&self.settings);
        }
        if self.read.is_some_and(|read| time.seconds_since(read).abs() > MAX_GAP_SECONDS) {
            (self.filter, self.tracker, self.read) = (None, None, None);
            self.interrupted = Some(time).filter(|_| self.input.geometry.is_ok());
            self.history.clear();
        }
        let reading = self.input.push(sample, &self.settings);
        reading.inspect(|reading| self.advance(time, reading));
        self.review(time);
        // A fix waits out a short gap, so that the filter can still have it.
        if reading.is_some() || self.seconds_unread(time).is_none() {
            while let Some(fix) = self.fixes.pop_due(time.plus_seconds(self.latency), KEPT_SECONDS)
            {
                self.take_fix(time, &fix);
                self.review(time);
            }
        }
        let solution = self.solution(time, reading);
        self.published = Some(solution);
        solution
    }

    /// Since the latest reading, if the estimate can be carried so far.
    fn seconds_unread(&self, now: Monotonic) -> Option<f64> {
        Some(now.seconds_since(self.read?)).filter(|it| it.abs() <= MAX_AHEAD_SECONDS)
    }

    fn new_filter(&self) -> Option<Filter> {
        let geometry = self.input.geometry.as_ref().ok()?.clone();
        let mut filter =
            Filter::new(&self.settings, geometry, self.settings.bias_sd * self.bias_doubt);
        filter.body.latency = self.latency;
        Some(filter)
    }

    fn advance(&mut self, time: Monotonic, reading: &ProjectedReading) {
        let Ok(geometry) = &self.input.geometry else { return };
        let dt = self.read.replace(time).map_or(0.0, |before| time.seconds_since(before));
        let gap = self.input.cadence.is_gap(dt);
        let changed = self.read_without != self.input.left_out;
        self.read_without.clone_from(&self.input.left_out);
        if changed || (gap && dt > MAX_AHEAD_SECONDS) {
            self.history.clear();
        }
        self.history.push(time, reading);
        let earlier = std::mem::replace(&mut self.reading, *reading);
        let Some(filter) = self.filter.as_mut().filter(|_| dt > 0.0) else {
            if geometry.senses_rate() && self.settings.method == Method::Navd {
                self.filter = self.new_filter().map(|mut filter| {
                    filter.start_spin(&earlier, reading, dt);
                    Box::new(filter)
                });
            }
            return;
        };
        if changed {
            filter.change_geometry(geometry.clone());
            filter.reading = *reading;
        }
        filter.noise = Noise::of_channels(geometry, self.settings.density);
        if self.settings.method == Method::Navd {
            filter.noise = self.input.shaking.noise(filter.noise, self.input.cadence.interval);
        }
        // A gap is crossed in strides no longer than a step.
        let (first, strides) = (filter.reading, (dt / MAX_AHEAD_SECONDS).ceil());
        let curvature = if gap { ProjectedReading::zeros() } else { self.history.curvature() };
        // A channel has usually misread for a while before it is found out.
        let unseen = (gap || changed).then(|| {
            let seconds = if changed { dt.max(0.1) } else { dt };
            self.input.shaking.unseen(seconds, &geometry.sensed(&(reading - first))) / strides
        });
        for stride in 1..=strides as u32 {
            let to = first.lerp(reading, f64::from(stride) / strides);
            filter.predict(&Interval { from: filter.reading, to, curvature, dt: dt / strides });
            unseen.inspect(|unseen| filter.disturb(unseen));
            filter.sense(dt / strides, !gap);
        }
        self.tracker.iter_mut().for_each(|tracker| tracker.pass(dt));
        // After such a gap a fresh start finds the attitude, where the linear model might diverge.
        let guarded = self.settings.method == Method::Navd;
        let lost = |it: &Tracker| it.is_vague(filter) || !filter.is_sound();
        if gap && guarded && self.tracker.as_ref().is_some_and(lost) {
            (self.filter, self.tracker, self.interrupted) = (None, None, Some(time));
        }
    }

    fn take_fix(&mut self, now: Monotonic, fix: &GnssFix) {
        let mut fitted = match &mut self.follower {
            Some(follower) => follower.push(fix),
            None => self.follower.replace(Box::new(GnssFilter::new(fix))).is_none(),
        };
        self.headed = fix.euler[2].map(|_| fix.time).or(self.headed);
        let (earlier, age) = (self.latest_fix.replace(*fix), now.seconds_since(fix.time));

        if self.read == Some(now) && self.history.reaches(age + self.latency) {
            if let (None, Some(earlier), Some(follower)) = (&self.tracker, &earlier, &self.follower)
            {
                let (motion, history) = (&self.input.shaking.motion, &self.history);
                let mean_spin_up = (motion.mean.xyz(), motion.seconds);
                let start = Start { earlier, fix, age, mean_spin_up, follower, history };
                if let Some(filter) =
                    self.new_filter().and_then(|it| start.place(it, &self.settings))
                {
                    (self.filter, self.tracker) =
                        (Some(Box::new(filter)), Some(Tracker::default()));
                }
            }
            if let Some((tracker, filter)) = self.tracker.as_mut().zip(self.filter.as_mut()) {
                fitted = tracker.fuse(filter, (fix, age), &self.history, &self.settings);
            }
        }
        let counts = &mut self.fixes.counts;
        *(if fitted { &mut counts.fused } else { &mut counts.rejected }) += 1;
    }

    /// Gives up a filter that has diverged, or its attitude once that is gone.
    fn review(&mut self, now: Monotonic) {
        let Some(filter) = &mut self.filter else { return };
        let Some(tracker) = &self.tracker else {
            if filter.spin_is_lost() {
                self.filter = None;
            }
            return;
        };
        let guarded = self.settings.method == Method::Navd;
        if !filter.is_sound() || (guarded && tracker.has_diverged()) {
            (self.filter, self.tracker, self.latency) = (None, None, 0.0);
            self.diverged = Some(now);
            if guarded {
                self.bias_doubt = (self.bias_doubt * DOUBT.0).min(DOUBT.1);
            }
        } else if guarded && tracker.is_lost(filter) {
            filter.drop_position();
            self.tracker = None;
        } else {
            self.latency = filter.body.latency;
        }
    }

    fn solution(&self, time: Monotonic, reading: Option<ProjectedReading>) -> Solution {
        let mut solution = Solution::unknown(time, Vector3::zeros());
        let previous = self.published.map(|it| (it.time, it.gnss_time));
        solution.gnss_time = gnss_time_after(previous, time, Some(self.latency));
        let filter = self.filter.as_deref().zip(self.seconds_unread(time));
        let trusted = |(tracker, (filter, _)): &(&Tracker, (&Filter, f64))| {
            self.settings.method == Method::Son || tracker.is_trusted(filter)
        };
        if let Some((tracker, (filter, ahead))) = self.tracker.as_ref().zip(filter).filter(trusted)
        {
            tracker.publish(filter, ahead, &mut solution);
            let coasting = filter.unaided_seconds > SILENCE_SECONDS;
            solution.mode = if coasting { Mode::Coasting } else { Mode::Navigating };
        } else if let Some(follower) = &self.follower {
            follower.publish(self.settings.lever.norm(), &mut solution);
            let coasting = solution.gnss_time.seconds_since(follower.fused) > SILENCE_SECONDS;
            if solution.position.is_some() {
                solution.mode = if coasting { Mode::Coasting } else { Mode::Aligning };
            }
        }
        if let Some(filter) = self.spinning(time) {
            solution.rate = filter.body.rate;
        }
        let body = self.filter.as_ref().map(|it| it.body).unwrap_or_default();
        let read = self.input.geometry.as_ref().ok().zip(reading);
        solution.force =
            read.map(|(it, reading)| it.motion(&(reading - body.bias), &solution.rate)[1]);
        solution
    }

    /// The filter, while the centripetal terms alone give it a rate.
    pub fn spinning(&self, now: Monotonic) -> Option<&Filter> {
        self.seconds_unread(now)?;
        self.filter.as_deref().filter(|it| self.tracker.is_none() && it.spin_is_known())
    }
}
