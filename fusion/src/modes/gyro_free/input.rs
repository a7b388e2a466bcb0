//! From samples to readings: leaves dead channels out, and finds the gaps.

use serde::{Deserialize, Serialize};

use super::Settings;
use super::channels::{BAD_SAMPLES, Channels};
use super::geometry::{Geometry, ProjectedReading};
use super::noise::Shaking;
use crate::measurement::ArraySample;
use crate::mechanization::gaps::Cadence;
use crate::time::Monotonic;
use crate::tuning::GATE_SIGMAS;

/// A sound channel may differ from the others by its noise, and by this share of the largest force.
const SCALE_TOLERANCE: f64 = 0.05;
/// Forces that have been in this range for this long, and never above it, are not in m/s².
const ONE_G_IN_G: std::ops::Range<f64> = 0.7..2.0;
const WEIGHTLESS_SECONDS: f64 = 2.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Input {
    pub channels: Channels,
    /// The channels that `geometry` lacks.
    pub left_out: Vec<usize>,
    /// Or the axes that the living channels cannot determine.
    pub geometry: Result<Geometry, Vec<String>>,
    /// The number of forces in the latest sample, if it is not the geometry's.
    pub wrong_count: Option<usize>,
    /// A channel that the others contradict, and for how many samples.
    suspect: Option<(usize, u32)>,
    previous: Option<Monotonic>,
    pub cadence: Cadence,
    pub shaking: Shaking,
    /// For how long the force has been about 1, if it has never been more.
    weightless: Option<f64>,
}

impl Input {
    pub fn new(settings: &Settings) -> Self {
        Self {
            channels: Channels::new(settings.geometry.channels()),
            left_out: Vec::new(),
            geometry: Ok(settings.geometry.clone()),
            wrong_count: None,
            suspect: None,
            previous: None,
            cadence: Cadence::default(),
            shaking: Shaking::default(),
            weightless: Some(0.0),
        }
    }

    /// The sample's reading in the present geometry, if it can be used.
    pub fn push(&mut self, sample: &ArraySample, settings: &Settings) -> Option<ProjectedReading> {
        let forces = &sample.forces[..];
        self.wrong_count = Some(forces.len()).filter(|&it| it != settings.geometry.channels());
        let dt = self.previous.map(|previous| sample.time.seconds_since(previous));
        if self.wrong_count.is_some() || dt.is_some_and(|dt| dt <= 0.0) {
            return None;
        }
        self.previous = Some(sample.time);
        dt.inspect(|&dt| self.cadence.observe(dt));
        let usable = self.channels.push(forces, self.cadence.interval);
        self.leave_out_the_dead(settings);
        if !usable || dt.is_some_and(|dt| self.cadence.is_gap(dt)) {
            self.shaking.interrupt();
        }
        if !usable {
            return None;
        }
        // A dead channel's share is zero, but zero times infinity is not.
        let mut forces = forces.to_vec();
        self.left_out.iter().for_each(|&index| forces[index] = None);
        let largest = forces.iter().flatten().fold(0.0, |most, it| it.abs().max(most));
        let sd = (settings.bias_sd.powi(2) + self.shaking.surplus_variance()).sqrt();
        let limit = GATE_SIGMAS * sd + SCALE_TOLERANCE * largest;
        let odd = self.geometry.as_ref().ok()?.odd_one_out(&forces, limit);
        // One that is left out stays under suspicion, and gets no second chance on its return.
        self.suspect = self
            .suspect
            .filter(|(index, _)| odd.map_or(self.left_out.contains(index), |it| it == *index));
        if let Some(odd) = odd {
            let (_, samples) = self.suspect.get_or_insert((odd, 0));
            *samples = samples.saturating_add(1);
            if *samples <= BAD_SAMPLES {
                self.shaking.interrupt();
                return None;
            }
            self.channels.condemn(odd);
            self.leave_out_the_dead(settings);
        }
        let geometry = self.geometry.as_ref().ok()?;
        let reading = geometry.project(&forces);
        self.shaking.push(geometry, &reading, self.cadence.interval);
        let force = self.shaking.motion.mean.fixed_rows::<3>(3).norm();
        let seconds = if force > ONE_G_IN_G.start { self.cadence.interval } else { 0.0 };
        self.weightless = self.weightless.filter(|_| force < ONE_G_IN_G.end).map(|it| it + seconds);
        Some(reading)
    }

    fn leave_out_the_dead(&mut self, settings: &Settings) {
        let dead = || self.channels.dead().map(|(index, _)| index);
        if !dead().eq(self.left_out.iter().copied()) {
            self.left_out = dead().collect();
            self.shaking.change_channels();
            let geometry = settings.geometry.using(|index| !self.left_out.contains(&index));
            self.geometry = geometry.map_err(|axes| axes.into_iter().map(str::to_owned).collect());
        }
    }

    pub fn seems_to_be_in_g(&self) -> bool {
        self.weightless.is_some_and(|seconds| seconds > WEIGHTLESS_SECONDS)
    }
}
