//! From samples to readings: leaves dead channels out, and sizes up the gaps.

use nalgebra::{Matrix6, Vector6};
use serde::{Deserialize, Serialize};

use super::Settings;
use super::channels::Channels;
use super::geometry::{Geometry, Reading};
use crate::measurement::ArraySample;
use crate::time::Monotonic;

/// A channel contradicts the others beyond this many sigmas, plus this share of the largest force.
const ODD_LIMIT: (f64, f64) = (6.0, 0.05);
/// The motion's variability is measured over about this long.
const MEMORY_SECONDS: f64 = 2.0;
/// How fast even a calm body's angular acceleration and specific force may change, per second.
const LEAST_JERK: (f64, f64) = (0.2, 2.0);
/// A gap this long may hide the whole of that variability.
const DECORRELATION_SECONDS: f64 = 0.1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Input {
    pub channels: Channels,
    /// The channels that `geometry` lacks.
    pub left_out: Vec<usize>,
    /// Or the axes that the living channels cannot determine.
    pub geometry: Result<Geometry, Vec<String>>,
    /// The number of forces in the latest sample, if it is not the geometry's.
    pub wrong_count: Option<usize>,
    previous: Option<Monotonic>,
    /// The usual time between samples.
    pub interval: f64,
    /// Of angular acceleration and specific force.
    mean: Option<Vector6<f64>>,
    variance: Vector6<f64>,
}

impl Input {
    pub fn new(settings: &Settings) -> Self {
        Self {
            channels: Channels::new(settings.geometry.channels()),
            left_out: Vec::new(),
            geometry: Ok(settings.geometry.clone()),
            wrong_count: None,
            previous: None,
            interval: 0.0,
            mean: None,
            variance: Vector6::zeros(),
        }
    }

    /// The sample's reading in the present geometry, if it can be used.
    pub fn push(&mut self, sample: &ArraySample, settings: &Settings) -> Option<Reading> {
        let forces = &sample.forces[..];
        self.wrong_count = Some(forces.len()).filter(|&it| it != settings.geometry.channels());
        let dt = self.previous.map(|previous| sample.time.seconds_since(previous));
        if self.wrong_count.is_some() || dt.is_some_and(|dt| dt <= 0.0) {
            return None;
        }
        self.previous = Some(sample.time);
        match dt {
            Some(dt) if self.interval == 0.0 => self.interval = dt,
            Some(dt) => self.interval += (dt.min(3.0 * self.interval) - self.interval) * 0.05,
            None => {}
        }
        let usable = self.channels.push(forces, self.interval);
        self.leave_out_the_dead(settings);
        if !usable {
            return None;
        }
        // A dead channel's share is zero, but zero times infinity is not.
        let mut forces = forces.to_vec();
        self.left_out.iter().for_each(|&index| forces[index] = None);
        let largest = forces.iter().flatten().fold(0.0, |most, it| it.abs().max(most));
        let sd = (settings.bias_sd.powi(2) + self.channels.noise_variance).sqrt();
        let limit = ODD_LIMIT.0 * sd + ODD_LIMIT.1 * largest;
        if let Some(odd) = self.geometry.as_ref().ok()?.odd_one_out(&forces, limit) {
            self.channels.condemn(odd);
            self.leave_out_the_dead(settings);
        }
        let geometry = self.geometry.as_ref().ok()?;
        let reading = geometry.project(&forces);
        let motion = geometry.motion_by_reading * reading.fixed_rows::<6>(0);
        let (mean, share) =
            (self.mean.get_or_insert(motion), (self.interval / MEMORY_SECONDS).min(1.0));
        self.variance += ((motion - *mean).map(|it| it * it) - self.variance) * share;
        *mean += (motion - *mean) * share;
        Some(reading)
    }

    fn leave_out_the_dead(&mut self, settings: &Settings) {
        let dead = || self.channels.dead().map(|(index, _)| index);
        if !dead().eq(self.left_out.iter().copied()) {
            self.left_out = dead().collect();
            let geometry = settings.geometry.using(|index| !self.left_out.contains(&index));
            self.geometry = geometry.map_err(|axes| axes.into_iter().map(str::to_owned).collect());
        }
    }

    /// Each channel's noise density, squared: as configured, or as measured if that is more.
    pub fn noise(&self, settings: &Settings) -> f64 {
        settings.density.powi(2).max(self.channels.noise_variance * self.interval)
    }

    /// The covariance of the integrals of angular acceleration and force over unseen `seconds`.
    pub fn unseen(&self, seconds: f64) -> Matrix6<f64> {
        let hidden = (seconds / DECORRELATION_SECONDS).min(1.0).powi(2);
        Matrix6::from_diagonal(&Vector6::from_fn(|axis, _| {
            let jerk = if axis < 3 { LEAST_JERK.0 } else { LEAST_JERK.1 };
            (self.variance[axis] * hidden + (jerk * seconds / 4.0).powi(2)) * seconds * seconds
        }))
    }
}
