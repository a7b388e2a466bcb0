//! Turns the array's samples into projected readings. It leaves out failed channels, finds gaps,
//! and measures the noise.

use serde::{Deserialize, Serialize};

use super::Settings;
use super::channels::Channels;
use super::geometry::{Geometry, ProjectedReading};
use super::noise::ArrayNoise;
use super::tuning::{CHANNEL_SCALE_TOLERANCE, GRAVITY_IN_G, MAX_BAD_SAMPLES, UNIT_CHECK_SECONDS};
use crate::measurement::ArraySample;
use crate::mechanization::gaps::Cadence;
use crate::time::Monotonic;
use crate::tuning::GATE_SIGMAS;

/// What is known about the array's channels and its stream of samples.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Preprocessor {
    pub channels: Channels,
    /// The indices of the channels that `geometry` leaves out.
    pub left_out: Vec<usize>,
    /// The geometry of the working channels, or the names of the axes that they cannot determine.
    pub geometry: Result<Geometry, Vec<String>>,
    /// The number of values in the latest sample, if it differs from the number of channels.
    pub wrong_count: Option<usize>,
    /// A channel that the others contradict, and for how many samples they have done so.
    suspect: Option<(usize, u32)>,
    previous: Option<Monotonic>,
    pub cadence: Cadence,
    pub array_noise: ArrayNoise,
    /// How long the specific force has been about 1, or `None` once it has been clearly more.
    seconds_in_g: Option<f64>,
}

impl Preprocessor {
    pub fn new(settings: &Settings) -> Self {
        Self {
            channels: Channels::new(settings.geometry.channels()),
            left_out: Vec::new(),
            geometry: Ok(settings.geometry.clone()),
            wrong_count: None,
            suspect: None,
            previous: None,
            cadence: Cadence::default(),
            array_noise: ArrayNoise::default(),
            seconds_in_g: Some(0.0),
        }
    }

    /// Checks a sample, and returns its reading in the present geometry if it can be used.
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
        self.update_geometry(settings);
        if !usable || dt.is_some_and(|dt| self.cadence.is_gap(dt)) {
            self.array_noise.interrupt();
        }
        if !usable {
            return None;
        }
        // A dead channel's weights are zero, but its value may be infinite, which would give NaN.
        let mut forces = forces.to_vec();
        self.left_out.iter().for_each(|&index| forces[index] = None);
        let largest = forces.iter().flatten().fold(0.0, |most, it| it.abs().max(most));
        let sd = (settings.bias_sd.powi(2) + self.array_noise.surplus_variance()).sqrt();
        let limit = GATE_SIGMAS * sd + CHANNEL_SCALE_TOLERANCE * largest;
        let outlier = self.geometry.as_ref().ok()?.outlier_channel(&forces, limit);
        // A suspect that has been left out keeps its count, so that it is dropped again at once if
        // it still disagrees when it returns.
        self.suspect = self
            .suspect
            .filter(|(index, _)| outlier.map_or(self.left_out.contains(index), |it| it == *index));
        if let Some(outlier) = outlier {
            let (_, samples) = self.suspect.get_or_insert((outlier, 0));
            *samples = samples.saturating_add(1);
            if *samples <= MAX_BAD_SAMPLES {
                self.array_noise.interrupt();
                return None;
            }
            self.channels.mark_wild(outlier);
            self.update_geometry(settings);
        }
        let geometry = self.geometry.as_ref().ok()?;
        let reading = geometry.project(&forces);
        self.array_noise.push(geometry, &reading, self.cadence.interval);
        let force = self.array_noise.motion.mean.fixed_rows::<3>(3).norm();
        let seconds = if force > GRAVITY_IN_G.start { self.cadence.interval } else { 0.0 };
        self.seconds_in_g =
            self.seconds_in_g.filter(|_| force < GRAVITY_IN_G.end).map(|it| it + seconds);
        Some(reading)
    }

    /// Rebuilds the geometry if the set of dead channels has changed.
    fn update_geometry(&mut self, settings: &Settings) {
        let dead = || self.channels.dead().map(|(index, _)| index);
        if !dead().eq(self.left_out.iter().copied()) {
            self.left_out = dead().collect();
            self.array_noise.change_channels();
            let geometry = settings.geometry.using(|index| !self.left_out.contains(&index));
            self.geometry = geometry.map_err(|axes| axes.into_iter().map(str::to_owned).collect());
        }
    }

    pub fn seems_to_be_in_g(&self) -> bool {
        self.seconds_in_g.is_some_and(|seconds| seconds > UNIT_CHECK_SECONDS)
    }
}
