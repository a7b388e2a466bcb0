//! What the IMU did not measure: missing samples, samples that a logger made up, and clipping.
//!
//! While samples are missing, each reading is taken to be a Gauss-Markov process about its recent
//! mean, with the spread that it has lately shown.

use nalgebra::{Vector3, Vector6};
use serde::{Deserialize, Serialize};

use crate::tuning::{MANOEUVRE_SECONDS, MEMORY_SECONDS};

/// The state is carried across a gap of up to this many seconds.
pub const MAX_GAP_SECONDS: f64 = 6.0;
/// Even a vehicle that has been calm may begin to tilt or turn at these rates, in rad/s, or to
/// accelerate by this, in m/s².
const TILT_RATE_SD: f64 = 0.01;
const TURN_RATE_SD: f64 = 0.1;
const ACCELERATION_SD: f64 = 0.5;
/// Made-up samples lie on a straight line, to within this share of the usual noise's variance.
const FILLED_NOISE_SHARE: f64 = 1e-4;
/// Just under the narrowest common ranges, 125 deg/s and 2 g.
const LEAST_RANGES: [f64; 2] = [2.0, 18.0];
/// The sigma of what lies beyond the range, as a share of the range.
const CLIPPED_SHARE: f64 = 0.35;

/// Vectors hold the three rates, then the three specific forces.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dropouts {
    /// The mean readings of the latest step that was measured.
    recent: Vector6<f64>,
    mean: Vector6<f64>,
    spread: Vector6<f64>,
    seconds_seen: f64,
    /// How long the present run of missing or made-up samples has lasted.
    seconds_unseen: f64,
    largest: Vector6<f64>,
    seconds_clipped: Vector6<f64>,
}

impl Dropouts {
    pub fn new(readings: Vector6<f64>) -> Self {
        Self {
            recent: readings,
            mean: readings,
            spread: Vector6::zeros(),
            seconds_seen: 0.0,
            seconds_unseen: 0.0,
            largest: Vector6::zeros(),
            seconds_clipped: Vector6::zeros(),
        }
    }

    /// Takes in the mean readings of a step that was measured.
    pub fn learn(&mut self, readings: &Vector6<f64>, seconds: f64) {
        self.seconds_seen = (self.seconds_seen + seconds).min(MEMORY_SECONDS);
        let (share, offset) = ((seconds / self.seconds_seen).min(1.0), readings - self.mean);
        self.mean += offset * share;
        self.spread += (offset.component_mul(&offset) - self.spread) * share;
        self.recent = *readings;
    }

    /// The likeliest readings in a gap, `until` seconds before the sample `next` that ends it.
    /// `noise` is the variance of one sample.
    pub fn expected(&self, next: &Vector6<f64>, noise: &Vector6<f64>, until: f64) -> Vector6<f64> {
        let [since, until] = [self.seconds_unseen, until].map(|it| it / MANOEUVRE_SECONDS);
        let [before, after] = [until, since].map(|it| it.sinh() / (since + until).sinh());
        let trust = self.spread.zip_map(noise, |it, noise| it / (it + noise + f64::MIN_POSITIVE));
        let end = self.recent + (next - self.recent).component_mul(&trust);
        self.mean + (self.recent - self.mean) * before + (end - self.mean) * after
    }

    /// Whether a sample whose second difference is `bend` continues a line that a logger drew.
    pub fn is_filled(&self, bend: &Vector6<f64>, noise: &Vector6<f64>) -> bool {
        self.seconds_unseen < MAX_GAP_SECONDS
            && bend.iter().zip(noise).all(|(bend, noise)| bend * bend < FILLED_NOISE_SHARE * noise)
    }

    /// The variance that `seconds` more without a true sample add to the readings' integrals.
    pub fn unseen(&mut self, readings: &Vector6<f64>, seconds: f64) -> Vector6<f64> {
        let growth = |t: f64| t * t * (t / MANOEUVRE_SECONDS).min(1.0);
        let before = growth(self.seconds_unseen);
        self.seconds_unseen += seconds;
        let up = self.recent.fixed_rows::<3>(3).try_normalize(0.0).unwrap_or_else(Vector3::zeros);
        let calm = Vector6::from_fn(|axis, _| match up.get(axis) {
            Some(share) => TILT_RATE_SD.hypot(TURN_RATE_SD * share),
            None => ACCELERATION_SD,
        });
        let squares = |it: Vector6<f64>| it.component_mul(&it);
        (self.spread + squares(readings - self.recent) + squares(calm))
            * (growth(self.seconds_unseen) - before)
    }

    /// The latest sample was missing or made up.
    pub fn is_blind(&self) -> bool {
        self.seconds_unseen > 0.0
    }

    /// Ends a run of missing samples.
    pub fn seen(&mut self) {
        self.seconds_unseen = 0.0;
    }

    /// The variance that clipping adds to the readings' integrals, over the `seconds` since the
    /// readings `before`. An axis clips if the driver says so, or if it stays at its largest value.
    pub fn clipping(
        &mut self,
        (before, now): (&Vector6<f64>, &Vector6<f64>),
        flagged: bool,
        seconds: f64,
    ) -> Vector6<f64> {
        let sizes = Vector6::from_fn(|axis, _| now[axis].abs() / LEAST_RANGES[axis / 3]);
        let top = sizes.max();
        if top < 1.0 && !flagged {
            self.seconds_clipped.fill(0.0);
            return Vector6::zeros();
        }
        self.largest = self.largest.sup(&sizes);
        Vector6::from_fn(|axis, _| {
            // The two ends of a range differ a little, and a calibration moves both.
            let at_end = sizes[axis] >= (0.95 * self.largest[axis]).max(top.min(1.0));
            let earlier = self.seconds_clipped[axis];
            let clips = at_end && (flagged || now[axis] == before[axis]);
            self.seconds_clipped[axis] = if clips { earlier + seconds } else { 0.0 };
            let growth = self.seconds_clipped[axis].powi(2) - earlier.powi(2);
            (CLIPPED_SHARE * now[axis]).powi(2) * growth.max(0.0)
        })
    }
}
