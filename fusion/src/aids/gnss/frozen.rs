//! Tells a receiver that has frozen from one that holds its position because it is parked.
//!
//! Both repeat a position digit for digit. It has frozen if the vehicle is moving meanwhile.

use serde::{Deserialize, Serialize};

use super::position as gnss_position;
use crate::ekf::filter::Filter;
use crate::ekf::state::{POSITION, VELOCITY};
use crate::measurement::GnssFix;

/// Receivers hold their position only below about this speed, in m/s.
const HOLDING_SPEED: f64 = 0.5;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Freshness {
    #[default]
    Fresh,
    /// The position is repeated, and may be true. It is fused, but never overrules the filter.
    Held,
    /// The position is repeated while the vehicle moves, and is left out. It has been for so long.
    Frozen(f64),
}

impl Freshness {
    /// Of `fix`, where `self` is that of `previous`. A stale velocity is taken out of the fix.
    pub fn next(self, fix: &mut GnssFix, previous: &GnssFix, filter: &Filter) -> Self {
        let [now, before] =
            [&*fix, previous].map(|it| (it.position.latitude, it.position.longitude));
        if now != before {
            return Self::Fresh;
        }
        let claimed = fix.velocity_ne.map(|velocity| velocity.norm());
        let speed = filter.kinematics.velocity_ned.xy().norm();
        let speed_sd = filter.kalman.variance(VELOCITY.horizontal()).max().sqrt();
        let distance = fix.position.ned_from(&filter.kinematics.position).xy().norm();
        let variance = filter.kalman.variance(POSITION.horizontal()).sum();
        let near = distance < 3.0 * gnss_position::sd_ned(fix).xy().norm() + HOLDING_SPEED;
        let stopped = speed.max(speed_sd) < HOLDING_SPEED && distance.powi(2) < 9.0 * variance;

        // An IMU that is swung about beside a parked antenna moves too, but stays near it.
        let moving = match claimed {
            Some(0.0) => !near && speed > HOLDING_SPEED.max(2.0 * speed_sd),
            Some(claimed) if claimed > HOLDING_SPEED => true,
            _ => speed > HOLDING_SPEED.max(2.0 * speed_sd),
        };
        let frozen = moving || self.is_frozen() && !(near && stopped);
        // A parked receiver says zero. Any other velocity that repeats is as old as the position.
        if fix.velocity_ne == previous.velocity_ne && (frozen || claimed != Some(0.0)) {
            (fix.velocity_ne, fix.velocity_down) = (None, None);
        }
        let seconds = if let Self::Frozen(seconds) = self { seconds } else { 0.0 };
        if frozen {
            Self::Frozen(seconds + fix.time.seconds_since(previous.time))
        } else {
            Self::Held
        }
    }

    pub fn is_frozen(self) -> bool {
        matches!(self, Self::Frozen(_))
    }

    /// It has been frozen for longer than a position with few digits would be.
    pub fn is_faulty(self) -> bool {
        matches!(self, Self::Frozen(seconds) if seconds * HOLDING_SPEED > 1.0)
    }
}
