//! Tells a receiver that has frozen from one that holds its position because it is parked.
//!
//! Both repeat a position digit for digit. The receiver has frozen if the vehicle moves meanwhile.

use serde::{Deserialize, Serialize};

use super::sigmas::position_sd_ned;
use super::tuning::HOLDING_SPEED;
use crate::ekf::kalman::Kalman;
use crate::ekf::state::{POSITION, VELOCITY};
use crate::measurement::GnssFix;
use crate::mechanization::strapdown::Kinematics;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Freshness {
    #[default]
    Fresh,
    /// The position is repeated, and may be true. It is fused, but never resets the filter.
    Held,
    /// The position has been repeated for this many seconds while the vehicle moved. It is left out.
    Frozen(f64),
}

impl Freshness {
    /// The freshness of `fix`, where `self` is that of `previous`. If the fix's velocity is stale,
    /// it is taken out.
    pub fn next<const N: usize>(
        self,
        fix: &mut GnssFix,
        previous: &GnssFix,
        estimate: &Kinematics,
        kalman: &Kalman<N>,
    ) -> Self {
        let [now, before] =
            [&*fix, previous].map(|it| (it.position.latitude, it.position.longitude));
        if now != before {
            return Self::Fresh;
        }
        let stated_speed = fix.velocity_ne.map(|velocity| velocity.norm());
        let speed = estimate.velocity_ned.xy().norm();
        let speed_sd = kalman.variance(VELOCITY.horizontal()).max().sqrt();
        let distance = fix.position.ned_from(&estimate.position).xy().norm();
        let variance = kalman.variance(POSITION.horizontal()).sum();
        let is_near = distance < 3.0 * position_sd_ned(fix).xy().norm() + HOLDING_SPEED;
        let has_stopped = speed.max(speed_sd) < HOLDING_SPEED && distance.powi(2) < 9.0 * variance;
        let imu_moves = speed > HOLDING_SPEED.max(2.0 * speed_sd);

        let is_moving = match stated_speed {
            // An IMU that is swung about beside a parked antenna moves too, but stays near it.
            Some(0.0) => !is_near && imu_moves,
            Some(stated) if stated > HOLDING_SPEED => true,
            _ => imu_moves,
        };
        let is_frozen = is_moving || self.is_frozen() && !(is_near && has_stopped);
        // A parked receiver says zero. Any other velocity that repeats is as old as the position.
        if fix.velocity_ne == previous.velocity_ne && (is_frozen || stated_speed != Some(0.0)) {
            (fix.velocity_ne, fix.velocity_down) = (None, None);
        }
        let seconds = if let Self::Frozen(seconds) = self { seconds } else { 0.0 };
        if is_frozen {
            Self::Frozen(seconds + fix.time.seconds_since(previous.time))
        } else {
            Self::Held
        }
    }

    pub fn is_frozen(self) -> bool {
        matches!(self, Self::Frozen(_))
    }

    /// The vehicle has gone more than a metre while the position was frozen. Until then, the
    /// receiver may only be printing too few digits.
    pub fn is_faulty(self) -> bool {
        matches!(self, Self::Frozen(seconds) if seconds * HOLDING_SPEED > 1.0)
    }
}
