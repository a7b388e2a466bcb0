//! When fixes have come and been fused, and what they leave unknown about the position.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::frozen::Freshness;
use super::noise::LEAST_BIAS_SHARE;
use super::position as gnss_position;
use crate::ekf::filter::Filter;
use crate::measurement::GnssFix;
use crate::time::Monotonic;
use crate::tuning::GAP_INTERVALS;

/// The sigma of a height that no fix has given, in metres.
const UNKNOWN_HEIGHT_SD: f64 = 1000.0;
/// How fast the height may change while the fixes have none, in m/s.
const UNSEEN_CLIMB: f64 = 0.5;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Reception {
    pub previous: Option<GnssFix>,
    /// The usual time between fixes.
    pub interval: f64,
    pub freshness: Freshness,
    /// When the latest fix was fused, and that fix.
    pub fused: Option<(Monotonic, GnssFix)>,
    /// When the latest fix with a height was fused.
    height_fused: Option<Monotonic>,
}

impl Reception {
    /// The longest silence that is no outage. A fast receiver may miss more than a few fixes.
    fn patience(&self) -> f64 {
        GAP_INTERVALS * self.interval.max(0.6)
    }

    /// Takes in the `seconds` between two fixes, and returns how many of them were an outage.
    pub fn measure(&mut self, seconds: f64) -> f64 {
        let outage_seconds = (seconds - self.patience()).max(0.0);
        self.interval = seconds.min(self.interval * 2.0 + 1.0);
        outage_seconds
    }

    pub fn note_fused(&mut self, now: Monotonic, fix: &GnssFix) {
        self.fused = Some((now, *fix));
        self.height_fused = fix.has_height.then_some(now).or(self.height_fused);
    }

    /// Forgets the fixes that were fused, but not the receiver's rhythm.
    pub fn forget(&mut self) {
        *self = Self { previous: self.previous, interval: self.interval, ..Self::default() };
    }

    pub fn is_coasting(&self, now: Monotonic) -> bool {
        self.fused.is_none_or(|(time, _)| now.seconds_since(time) > self.patience())
    }

    pub fn has_velocity(&self, now: Monotonic) -> bool {
        !self.is_coasting(now) && self.fused.is_some_and(|(_, fix)| fix.velocity_ne.is_some())
    }

    /// The variance of the position that the filter does not hold, once a fix has been fused.
    pub fn extra_variance(&self, filter: &Filter, now: Monotonic) -> Option<Vector3<f64>> {
        let (_, fix) = self.fused?;
        // Part of a receiver's bias outlasts any run. And where the bias seems larger than the
        // receiver admits, it may be the filter that is off.
        let (sd, bias) = (gnss_position::sd_ned(&fix), filter.aid_errors.gnss_bias_ned);
        let mut variance = sd.zip_map(&bias, |sd, bias| {
            sd * sd * LEAST_BIAS_SHARE + (bias * bias - sd * sd).max(0.0) / 4.0
        });
        if !fix.has_height {
            let unseen = |time| (now.seconds_since(time) * UNSEEN_CLIMB).min(UNKNOWN_HEIGHT_SD);
            variance.z = self.height_fused.map_or(UNKNOWN_HEIGHT_SD, unseen).powi(2);
        }
        Some(variance)
    }
}
