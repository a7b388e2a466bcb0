//! The uncertainty from motion that the IMU did not measure, because samples were missing, were
//! interpolated by a logger, or were clipped.
//!
//! During a gap, each reading is modelled as a first-order Gauss-Markov process. Its mean and
//! variance are those of the recent readings, and its correlation time is `MANOEUVRE_SECONDS`.

use nalgebra::{Vector3, Vector6};
use serde::{Deserialize, Serialize};

use super::tuning::{
    CLIPPED_EXCESS_SHARE, GAP_ACCELERATION_SD, GAP_TILT_RATE_SD, GAP_TURN_RATE_SD,
    INTERPOLATED_NOISE_SHARE, MAX_GAP_SECONDS, MIN_SENSOR_RANGES,
};
use crate::tuning::{MANOEUVRE_SECONDS, MEMORY_SECONDS};

/// Statistics of the recent readings, and the state of any present gap or clipping. Each vector
/// holds the three angular rates and then the three specific forces.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dropouts {
    /// The mean readings of the latest filter step that did not end in a gap.
    recent: Vector6<f64>,
    /// The running mean and variance of the filter steps' readings.
    mean: Vector6<f64>,
    variance: Vector6<f64>,
    /// How far back those averages reach.
    averaged_seconds: f64,
    /// How long the present run of missing or interpolated samples has lasted.
    gap_seconds: f64,
    /// The largest magnitude seen on each axis, as a multiple of `MIN_SENSOR_RANGES`.
    largest: Vector6<f64>,
    /// How long each axis has been clipping without a break.
    seconds_clipped: Vector6<f64>,
}

impl Dropouts {
    pub fn new(readings: Vector6<f64>) -> Self {
        Self {
            recent: readings,
            mean: readings,
            variance: Vector6::zeros(),
            averaged_seconds: 0.0,
            gap_seconds: 0.0,
            largest: Vector6::zeros(),
            seconds_clipped: Vector6::zeros(),
        }
    }

    /// Updates the statistics with the mean readings of a filter step that lasted `seconds`.
    pub fn learn(&mut self, readings: &Vector6<f64>, seconds: f64) {
        self.averaged_seconds = (self.averaged_seconds + seconds).min(MEMORY_SECONDS);
        let (share, offset) = ((seconds / self.averaged_seconds).min(1.0), readings - self.mean);
        self.mean += offset * share;
        self.variance += (offset.component_mul(&offset) - self.variance) * share;
        self.recent = *readings;
    }

    /// The expected readings inside a gap, `until` seconds before the sample `next` that ends it.
    /// This is the Gauss-Markov process's mean, given both ends of the gap. `noise` is the variance
    /// of one sample, by which `next` is discounted.
    pub fn expected(&self, next: &Vector6<f64>, noise: &Vector6<f64>, until: f64) -> Vector6<f64> {
        let [since, until] = [self.gap_seconds, until].map(|it| it / MANOEUVRE_SECONDS);
        let [before, after] = [until, since].map(|it| it.sinh() / (since + until).sinh());
        let signal_share =
            self.variance.zip_map(noise, |it, noise| it / (it + noise + f64::MIN_POSITIVE));
        let end = self.recent + (next - self.recent).component_mul(&signal_share);
        self.mean + (self.recent - self.mean) * before + (end - self.mean) * after
    }

    /// Whether a sample lies so exactly on the line through the previous two that a logger must
    /// have interpolated it. `noise` is the variance of one sample.
    pub fn is_interpolated(&self, second_difference: &Vector6<f64>, noise: &Vector6<f64>) -> bool {
        self.gap_seconds < MAX_GAP_SECONDS
            && second_difference.iter().zip(noise).all(|(second_difference, noise)| {
                second_difference * second_difference < INTERPOLATED_NOISE_SHARE * noise
            })
    }

    /// Lengthens the present gap by `seconds`, and returns the variance that this adds to the
    /// attitude and velocity increments. `readings` are those at the end of the gap.
    pub fn extend_gap(&mut self, readings: &Vector6<f64>, seconds: f64) -> Vector6<f64> {
        // The variance grows as t³ within the correlation time. After that it grows as t², as if
        // the unknown offset persisted.
        let growth = |t: f64| t * t * (t / MANOEUVRE_SECONDS).min(1.0);
        let before = growth(self.gap_seconds);
        self.gap_seconds += seconds;
        let up = self.recent.fixed_rows::<3>(3).try_normalize(0.0).unwrap_or_else(Vector3::zeros);
        let least_sd = Vector6::from_fn(|axis, _| match up.get(axis) {
            Some(share) => GAP_TILT_RATE_SD.hypot(GAP_TURN_RATE_SD * share),
            None => GAP_ACCELERATION_SD,
        });
        let squares = |it: Vector6<f64>| it.component_mul(&it);
        (self.variance + squares(readings - self.recent) + squares(least_sd))
            * (growth(self.gap_seconds) - before)
    }

    /// Whether the latest sample was missing or interpolated.
    pub fn is_in_gap(&self) -> bool {
        self.gap_seconds > 0.0
    }

    /// Records that a real sample has arrived.
    pub fn end_gap(&mut self) {
        self.gap_seconds = 0.0;
    }

    /// Returns the variance that clipping adds to the increments over the `seconds` between the
    /// readings `before` and `now`. An axis is clipping if it is near its largest value so far, and
    /// either the driver has `flagged` the sample or the value repeats exactly.
    pub fn clipping(
        &mut self,
        (before, now): (&Vector6<f64>, &Vector6<f64>),
        flagged: bool,
        seconds: f64,
    ) -> Vector6<f64> {
        let sizes = Vector6::from_fn(|axis, _| now[axis].abs() / MIN_SENSOR_RANGES[axis / 3]);
        let top = sizes.max();
        if top < 1.0 && !flagged {
            self.seconds_clipped.fill(0.0);
            return Vector6::zeros();
        }
        self.largest = self.largest.sup(&sizes);
        Vector6::from_fn(|axis, _| {
            // The 5% margin is there because the two ends of a range differ a little, and a
            // calibration moves both.
            let at_end = sizes[axis] >= (0.95 * self.largest[axis]).max(top.min(1.0));
            let earlier = self.seconds_clipped[axis];
            let clips = at_end && (flagged || now[axis] == before[axis]);
            self.seconds_clipped[axis] = if clips { earlier + seconds } else { 0.0 };
            let growth = self.seconds_clipped[axis].powi(2) - earlier.powi(2);
            (CLIPPED_EXCESS_SHARE * now[axis]).powi(2) * growth.max(0.0)
        })
    }
}
