//! What is known of the receiver, whichever filter takes its fixes: its rate, its outages, whether
//! it has frozen, and its noise.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::frozen::Freshness;
use super::noise::{RECEIVER_BIAS, ReceiverNoise};
use super::sigmas::position_sd_ned;
use super::sources::GNSS_POSITION;
use super::tuning::{LEAST_BIAS_SHARE, UNKNOWN_HEIGHT_SD, UNSEEN_CLIMB_RATE};
use crate::ekf::aid_log::AidLog;
use crate::ekf::kalman::Kalman;
use crate::measurement::GnssFix;
use crate::mechanization::strapdown::Kinematics;
use crate::time::Monotonic;
use crate::tuning::GAP_INTERVALS;

/// A fix that is ready to be offered to filters.
#[derive(Clone, Copy, Debug)]
pub struct ScreenedFix {
    /// Without its velocity, if that is stale.
    pub fix: GnssFix,
    /// The time of the filters.
    pub now: Monotonic,
    pub freshness: Freshness,
    /// The time since the previous fix, and how much of that was an outage.
    pub seconds: f64,
    pub outage_seconds: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Receiver {
    /// The latest fix, fused or not.
    pub previous: Option<GnssFix>,
    /// The usual time between fixes, in seconds.
    pub interval: f64,
    pub noise: ReceiverNoise,
    freshness: Freshness,
    /// The latest fix whose position was fused, and when that was.
    fused: Option<(Monotonic, GnssFix)>,
    /// When the height was last measured.
    height_fused: Option<Monotonic>,
}

impl Receiver {
    /// The longest silence that is no outage. A receiver faster than about 2 Hz may miss more than
    /// one fix.
    fn longest_silence(&self) -> f64 {
        GAP_INTERVALS * self.interval.max(0.6)
    }

    /// Compares a fix with the one before it. `estimate` and `kalman` are the leading filter's.
    pub fn screen<const N: usize>(
        &mut self,
        fix: &GnssFix,
        now: Monotonic,
        estimate: &Kinematics,
        kalman: &Kalman<N>,
    ) -> ScreenedFix {
        let (previous, mut fix) = (self.previous.replace(*fix), *fix);
        let seconds = previous.map_or(0.0, |it| fix.time.seconds_since(it.time).abs());
        let outage_seconds = (seconds - self.longest_silence()).max(0.0);
        // One outage must not pass for a slow receiver, so the interval grows only by steps.
        self.interval = seconds.min(self.interval * 2.0 + 1.0);
        if let Some(previous) = previous {
            self.freshness = self.freshness.next(&mut fix, &previous, estimate, kalman);
        }
        ScreenedFix { fix, now, freshness: self.freshness, seconds, outage_seconds }
    }

    /// Learns the receiver's noise from how a fix fared in the leading filter.
    pub fn learn(&mut self, offered: &ScreenedFix, log: &AidLog) {
        self.noise.learn(log, offered.now, &offered.fix, offered.seconds);
    }

    /// Notes whether the leading filter has fused a fix's position, and returns that.
    pub fn note_outcome(&mut self, offered: &ScreenedFix, log: &AidLog) -> bool {
        let ScreenedFix { fix, now, freshness, .. } = *offered;
        let fused = !freshness.is_frozen() && log.latest(GNSS_POSITION).is_some_and(|it| it.fused);
        if fused {
            self.fused = Some((now, fix));
            self.height_fused = fix.has_height.then_some(now).or(self.height_fused);
        }
        fused
    }

    /// Something other than the receiver has given the height.
    pub fn note_known_height(&mut self, now: Monotonic) {
        self.height_fused = Some(now);
    }

    /// Forgets all but the previous fix and the receiver's rate.
    pub fn forget(&mut self) {
        *self = Self { previous: self.previous, interval: self.interval, ..Self::default() };
    }

    /// When a fix's position was last fused.
    pub fn last_fused(&self) -> Option<Monotonic> {
        self.fused.map(|(time, _)| time)
    }

    pub fn is_coasting(&self, now: Monotonic) -> bool {
        self.last_fused().is_none_or(|time| now.seconds_since(time) > self.longest_silence())
    }

    /// Fixes with a velocity are being fused.
    pub fn has_velocity(&self, now: Monotonic) -> bool {
        !self.is_coasting(now) && self.fused.is_some_and(|(_, fix)| fix.velocity_ne.is_some())
    }

    pub fn note(&self) -> Option<&'static str> {
        let note =
            "the receiver repeats one position while the vehicle moves: its fixes are left out";
        self.freshness.is_faulty().then_some(note)
    }

    /// The variance of the position that the filter's covariance does not hold, once a fix has been fused.
    pub fn extra_variance<const N: usize>(
        &self,
        kalman: &Kalman<N>,
        now: Monotonic,
    ) -> Option<Vector3<f64>> {
        let (_, fix) = self.fused.as_ref()?;
        // Part of a receiver's bias lasts longer than any run, and never averages out. And if the
        // estimated bias is larger than the receiver admits, it may be the filter that is off.
        let mut variance = position_sd_ned(fix)
            .zip_map(&kalman.estimate(RECEIVER_BIAS), |sd, bias| {
                sd * sd * LEAST_BIAS_SHARE + (bias * bias - sd * sd).max(0.0) / 4.0
            });
        if !fix.has_height {
            let unseen =
                |time| (now.seconds_since(time) * UNSEEN_CLIMB_RATE).min(UNKNOWN_HEIGHT_SD);
            variance.z = self.height_fused.map_or(UNKNOWN_HEIGHT_SD, unseen).powi(2);
        }
        Some(variance)
    }
}
