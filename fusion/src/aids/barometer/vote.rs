//! Lets the barometer and the IMU outvote a receiver whose heights run away.
//!
//! The filter cannot settle this by itself, because a receiver's heights and climb rates go wrong
//! together, and so confirm each other. The receiver is outvoted when it has left the barometer and
//! has also surprised the filter, which the IMU drives. If the barometer alone leaves, as in a
//! pressurised cabin, the receiver surprises nobody and keeps its say.

use serde::{Deserialize, Serialize};

use super::tuning::{MAX_VOTE_SECONDS, VOTED_SD};
use crate::aids::gnss::sigmas::position_sd_ned;
use crate::aids::gnss::sources::{GNSS_CLIMB, GNSS_HEIGHT};
use crate::ekf::aid_log::AidLog;
use crate::measurement::GnssFix;
use crate::time::Monotonic;
use crate::tuning::{FULL_WEIGHT_SIGMAS, MEMORY_SECONDS, RECENT_SECONDS, SILENCE_SECONDS};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct HeightVote {
    /// The receiver's height less the barometer's, as it has lately been, in metres.
    datum: Option<f64>,
    /// For how many seconds the two have agreed. A vote or an outage uses this up.
    credit_seconds: f64,
    previous_fix: Option<Monotonic>,
    /// The latest fix's height or climb was far from the filter's prediction.
    was_far: bool,
    /// When that last held for two fixes in a row.
    surprised: Option<Monotonic>,
    /// For how many seconds the receiver has been near the barometer.
    back_seconds: f64,
    /// While the receiver is outvoted: how many metres too high it is.
    pub dispute: Option<f64>,
}

impl HeightVote {
    pub fn suspects_receiver(&self, now: Monotonic) -> bool {
        self.credit_seconds > MEMORY_SECONDS
            && self.surprised.is_some_and(|it| now.seconds_since(it) < RECENT_SECONDS)
    }

    /// Fixes are arriving, and are outvoted.
    pub fn is_outvoting(&self, now: Monotonic) -> bool {
        let is_recent = |time| now.seconds_since(time) < SILENCE_SECONDS;
        self.dispute.is_some() && self.previous_fix.is_some_and(is_recent)
    }

    /// Notes how the receiver has fared in the leading filter. One surprise alone is chance. And if
    /// the barometer was rejected before the receiver surprised, the barometer is to blame.
    pub fn watch(&mut self, log: &AidLog, now: Monotonic, barometer_is_rejected: bool) {
        let is_surprise = |source| {
            log.at(source, now).is_some_and(|test| {
                test.innovation.x.powi(2) > FULL_WEIGHT_SIGMAS.powi(2) * test.variance.x
            })
        };
        let is_far = is_surprise(GNSS_HEIGHT) || is_surprise(GNSS_CLIMB);
        let was_far = std::mem::replace(&mut self.was_far, is_far);
        if is_far && was_far && (!barometer_is_rejected || self.suspects_receiver(now)) {
            self.surprised = Some(now);
        }
    }

    /// Compares a fix with the barometer's `height`, which has this `sd`. If the receiver is
    /// outvoted, the fix gets the barometer's height in place of its own.
    pub fn judge(&mut self, fix: &mut GnssFix, now: Monotonic, (height, sd): (f64, f64)) {
        let seconds = self.previous_fix.replace(now).map_or(0.0, |it| now.seconds_since(it));
        if seconds < 0.0 {
            // The clock has stepped back, so nothing that is kept here can be dated.
            return *self = Self::default();
        }
        let mut fix_sd = position_sd_ned(fix);
        let datum = *self.datum.get_or_insert(fix.position.height - height);
        let apart = fix.position.height - height - datum;
        let is_apart = apart.abs() > 2.0 * fix_sd.z.hypot(sd).max(VOTED_SD);
        // A receiver on its way back still has a wrong climb, so it must stay back for a while.
        self.back_seconds = if is_apart { 0.0 } else { self.back_seconds + seconds };
        let is_outvoted = match self.dispute {
            None => is_apart && self.suspects_receiver(now),
            Some(_) => self.back_seconds < RECENT_SECONDS && self.credit_seconds > 0.0,
        };
        let earned = if is_outvoted || seconds > SILENCE_SECONDS { -seconds } else { seconds };
        self.credit_seconds = (self.credit_seconds + earned).clamp(0.0, MAX_VOTE_SECONDS);
        self.dispute = is_outvoted.then_some(apart);
        if is_outvoted {
            fix_sd.z = fix_sd.z.max(VOTED_SD);
            (fix.position.height, fix.position_sd_ned) = (height + datum, Some(fix_sd));
            fix.velocity_down = None;
        } else {
            let memory = if self.suspects_receiver(now) { MEMORY_SECONDS } else { RECENT_SECONDS };
            self.datum = Some(datum + apart * (1.0 - (-seconds / memory).exp()));
        }
    }
}
