//! The gyro-free navigator takes in samples and fixes, and gives a solution for each sample. It
//! starts and restarts its filter by itself.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::aiding::Aiding;
use super::dynamics::Interval;
use super::filter::Filter;
use super::geometry::ProjectedReading;
use super::gnss_filter::GnssFilter;
use super::history::ReadingHistory;
use super::initialiser::Initialiser;
use super::noise::ProcessNoise;
use super::preprocessor::Preprocessor;
use super::tuning::{BIAS_SD_GROWTH, HISTORY_SECONDS, MAX_EXTRAPOLATION_SECONDS};
use super::{Method, Settings};
use crate::aids::gnss::queue::FixQueue;
use crate::measurement::{ArraySample, GnssFix, Measurement};
use crate::mechanization::tuning::MAX_GAP_SECONDS;
use crate::output::solution::{Mode, Solution, gnss_time_after};
use crate::time::Monotonic;
use crate::tuning::SILENCE_SECONDS;

/// Fuses an array of accelerometers with GNSS.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Navigator {
    pub settings: Settings,
    pub preprocessor: Preprocessor,
    pub fixes: FixQueue,
    history: ReadingHistory,
    /// `None` until there is a heading, or a rate from the centripetal terms.
    pub filter: Option<Box<Filter>>,
    /// Present while the filter has a position and an attitude.
    pub aiding: Option<Aiding>,
    /// Present from the first fix on.
    pub gnss_filter: Option<Box<GnssFilter>>,
    /// The time of the latest usable reading.
    reading_time: Option<Monotonic>,
    reading: ProjectedReading,
    /// The channels that were left out of that reading.
    reading_left_out: Vec<usize>,
    pub latest_fix: Option<GnssFix>,
    /// The stamp of the latest fix with a heading.
    pub heading_at: Option<Monotonic>,
    /// The latest estimate of the fixes' latency in seconds, with which a new filter starts.
    latency: f64,
    /// The factor on the configured bias sigma, which grows with each divergence.
    bias_sd_scale: f64,
    /// When the filter last diverged.
    pub diverged: Option<Monotonic>,
    /// When a gap or a jump in time last forced a restart.
    pub interrupted: Option<Monotonic>,
    pub published: Option<Solution>,
}

impl Navigator {
    pub fn new(settings: Settings) -> Self {
        Self {
            preprocessor: Preprocessor::new(&settings),
            settings,
            fixes: FixQueue::default(),
            history: ReadingHistory::default(),
            filter: None,
            aiding: None,
            gnss_filter: None,
            reading_time: None,
            reading: ProjectedReading::zeros(),
            reading_left_out: Vec::new(),
            latest_fix: None,
            heading_at: None,
            latency: 0.0,
            bias_sd_scale: 1.0,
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

    /// Takes in a fix, which may be late or a little ahead of the samples.
    pub fn push_fix(&mut self, fix: &GnssFix) {
        self.fixes.push(fix);
    }

    /// Takes in a sample, and returns the solution at its time. An unusable sample counts as a gap.
    pub fn push_sample(&mut self, sample: &ArraySample) -> Solution {
        let time = sample.time;
        if self.published.is_some_and(|it| it.time.seconds_since(time) > MAX_GAP_SECONDS) {
            self.preprocessor = Preprocessor::new(&self.settings);
        }
        if self.reading_time.is_some_and(|then| time.seconds_since(then).abs() > MAX_GAP_SECONDS) {
            (self.filter, self.aiding, self.reading_time) = (None, None, None);
            self.interrupted = Some(time).filter(|_| self.preprocessor.geometry.is_ok());
            self.history.clear();
        }
        let reading = self.preprocessor.push(sample, &self.settings);
        reading.inspect(|reading| self.advance(time, reading));
        self.review(time);
        // During a short gap the fixes stay in the queue, so that the filter can fuse them
        // afterwards.
        if reading.is_some() || self.seconds_unread(time).is_none() {
            while let Some(fix) =
                self.fixes.pop_due(time.plus_seconds(self.latency), HISTORY_SECONDS)
            {
                self.take_fix(time, &fix);
                self.review(time);
            }
        }
        let solution = self.solution(time, reading);
        self.published = Some(solution);
        solution
    }

    /// The seconds since the latest reading, if the estimate may be extrapolated that far.
    fn seconds_unread(&self, now: Monotonic) -> Option<f64> {
        Some(now.seconds_since(self.reading_time?))
            .filter(|it| it.abs() <= MAX_EXTRAPOLATION_SECONDS)
    }

    fn new_filter(&self) -> Option<Filter> {
        let geometry = self.preprocessor.geometry.as_ref().ok()?.clone();
        let mut filter =
            Filter::new(&self.settings, geometry, self.settings.bias_sd * self.bias_sd_scale);
        filter.nominal.latency = self.latency;
        Some(filter)
    }

    /// Propagates the filter to a new reading, or starts a rate-only filter if there is none.
    fn advance(&mut self, time: Monotonic, reading: &ProjectedReading) {
        let Ok(geometry) = &self.preprocessor.geometry else { return };
        let dt = self.reading_time.replace(time).map_or(0.0, |before| time.seconds_since(before));
        let gap = self.preprocessor.cadence.is_gap(dt);
        let changed = self.reading_left_out != self.preprocessor.left_out;
        self.reading_left_out.clone_from(&self.preprocessor.left_out);
        if changed || (gap && dt > MAX_EXTRAPOLATION_SECONDS) {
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
        filter.noise = ProcessNoise::of_channels(geometry, self.settings.density);
        if self.settings.method == Method::Navd {
            filter.noise = self
                .preprocessor
                .array_noise
                .noise(filter.noise, self.preprocessor.cadence.interval);
        }
        // A gap is crossed in short strides, with the readings interpolated linearly.
        let (first, strides) = (filter.reading, (dt / MAX_EXTRAPOLATION_SECONDS).ceil());
        let curvature = if gap { ProjectedReading::zeros() } else { self.history.curvature() };
        // A failed channel has usually been wrong for a while before it is detected, so a change of
        // channels adds the uncertainty of a gap of at least 0.1 s.
        let gap_covariance = (gap || changed).then(|| {
            let seconds = if changed { dt.max(0.1) } else { dt };
            self.preprocessor
                .array_noise
                .gap_covariance(seconds, &geometry.sensed(&(reading - first)))
                / strides
        });
        for stride in 1..=strides as u32 {
            let to = first.lerp(reading, f64::from(stride) / strides);
            filter.predict(&Interval { from: filter.reading, to, curvature, dt: dt / strides });
            gap_covariance.inspect(|gap_covariance| filter.add_motion_noise(gap_covariance));
            filter.accumulate_centripetal(dt / strides, !gap);
        }
        self.aiding.iter_mut().for_each(|aiding| aiding.advance_timers(dt));
        // If the gap has left the attitude too uncertain, the linear filter might diverge. A fresh
        // start is safer.
        let is_extended = self.settings.method == Method::Navd;
        let lost = |it: &Aiding| it.attitude_is_uncertain(filter) || !filter.is_sound();
        if gap && is_extended && self.aiding.as_ref().is_some_and(lost) {
            (self.filter, self.aiding, self.interrupted) = (None, None, Some(time));
        }
    }

    /// Gives a fix to the GNSS-only filter and to the inertial filter, which it may first
    /// initialise.
    fn take_fix(&mut self, now: Monotonic, fix: &GnssFix) {
        let mut fitted = match &mut self.gnss_filter {
            Some(gnss_filter) => gnss_filter.push(fix),
            None => {
                self.gnss_filter = Some(Box::new(GnssFilter::new(fix)));
                Some(true)
            }
        };
        self.heading_at = fix.euler[2].map(|_| fix.time).or(self.heading_at);
        let (earlier, age) = (self.latest_fix.replace(*fix), now.seconds_since(fix.time));

        if self.reading_time == Some(now) && self.history.reaches(age + self.latency) {
            if let (None, Some(earlier), Some(gnss_filter)) =
                (&self.aiding, &earlier, &self.gnss_filter)
            {
                let (motion, history) = (&self.preprocessor.array_noise.motion, &self.history);
                let initialiser = Initialiser {
                    earlier,
                    fix,
                    age,
                    mean_angular_acceleration: motion.mean.xyz(),
                    averaged_seconds: motion.seconds,
                    gnss_filter,
                    history,
                };
                if let Some(filter) =
                    self.new_filter().and_then(|it| initialiser.initialise(it, &self.settings))
                {
                    (self.filter, self.aiding) = (Some(Box::new(filter)), Some(Aiding::default()));
                }
            }
            if let Some((aiding, filter)) = self.aiding.as_mut().zip(self.filter.as_mut()) {
                fitted = aiding.fuse(filter, (fix, age), &self.history, &self.settings);
            }
        }
        self.fixes.counts.add(fitted);
    }

    /// Drops a filter that has diverged. A filter that has only lost its attitude goes on
    /// estimating the rate.
    fn review(&mut self, now: Monotonic) {
        let Some(filter) = &mut self.filter else { return };
        let Some(aiding) = &self.aiding else {
            if filter.spin_is_lost() {
                self.filter = None;
            }
            return;
        };
        let is_extended = self.settings.method == Method::Navd;
        if !filter.is_sound() || (is_extended && aiding.has_diverged()) {
            (self.filter, self.aiding, self.latency) = (None, None, 0.0);
            self.diverged = Some(now);
            if is_extended {
                self.bias_sd_scale = (self.bias_sd_scale * BIAS_SD_GROWTH.0).min(BIAS_SD_GROWTH.1);
            }
        } else if is_extended && aiding.is_lost(filter) {
            filter.drop_position();
            self.aiding = None;
        } else {
            self.latency = filter.nominal.latency;
        }
    }

    /// The solution from the inertial filter if it is trusted, and otherwise from the GNSS-only
    /// filter.
    fn solution(&self, time: Monotonic, reading: Option<ProjectedReading>) -> Solution {
        let mut solution = Solution::unknown(time, Vector3::zeros());
        let previous = self.published.map(|it| (it.time, it.gnss_time));
        solution.gnss_time = gnss_time_after(previous, time, Some(self.latency));
        let filter = self.filter.as_deref().zip(self.seconds_unread(time));
        let trusted = |(aiding, (filter, _)): &(&Aiding, (&Filter, f64))| {
            self.settings.method == Method::Son || aiding.is_trusted(filter)
        };
        if let Some((aiding, (filter, ahead))) = self.aiding.as_ref().zip(filter).filter(trusted) {
            aiding.publish(filter, ahead, &mut solution);
            let coasting = filter.unaided_seconds > SILENCE_SECONDS;
            solution.mode = if coasting { Mode::Coasting } else { Mode::Navigating };
        } else if let Some(gnss_filter) = &self.gnss_filter {
            gnss_filter.publish(self.settings.lever.norm(), &mut solution);
            let coasting = solution.gnss_time.seconds_since(gnss_filter.fused) > SILENCE_SECONDS;
            if solution.position.is_some() {
                solution.mode = if coasting { Mode::Coasting } else { Mode::Aligning };
            }
        }
        if let Some(filter) = self.rate_only_filter(time) {
            solution.rate = filter.nominal.rate;
        }
        let nominal = self.filter.as_ref().map(|it| it.nominal).unwrap_or_default();
        let reading_time = self.preprocessor.geometry.as_ref().ok().zip(reading);
        solution.force = reading_time
            .map(|(it, reading)| it.motion(&(reading - nominal.bias), &solution.rate)[1]);
        solution
    }

    /// The filter, if it has no attitude but knows the rate from the centripetal terms.
    pub fn rate_only_filter(&self, now: Monotonic) -> Option<&Filter> {
        self.seconds_unread(now)?;
        self.filter.as_deref().filter(|it| self.aiding.is_none() && it.spin_is_known())
    }
}
