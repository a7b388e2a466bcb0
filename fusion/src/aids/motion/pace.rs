//! A walker who takes steps keeps about the same speed: z = |v| horizontal = pace.
//!
//! The pace and its spread are learned while there are fixes, and used when there are none. It is
//! a guess: once the IMU shows another speed, it is dropped until the fixes return.

use nalgebra::Vector1;
use serde::{Deserialize, Serialize};

use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::filter::Filter;
use crate::ekf::kalman::FULL_WEIGHT_SIGMAS;
use crate::ekf::observation::Observation;
use crate::ekf::state::{Jacobian, VELOCITY};
use crate::mechanization::increment::ImuReading;
use crate::time::Monotonic;
use crate::tuning::{LEAST_SPEED, MEMORY_SECONDS, RECENT_SECONDS};

/// Steps shake the size of the specific force by more than this, over about this time.
const STEPPING_FORCE_SD: f64 = 0.5;
const STEPPING_SECONDS: f64 = 0.7;
const LEAST_SD: f64 = 0.15;
/// How long a change of pace lasts.
const PACE_SECONDS: f64 = 4.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Pace {
    mean_square_shake: f64,
    learned_seconds: f64,
    mean: f64,
    variance: f64,
    dropped: bool,
}

pub fn observe(filter: &Filter, pace: f64, variance: f64) -> Observation<1> {
    let velocity = filter.kinematics.velocity_ned.xy();
    let mut jacobian = Jacobian::zeros();
    VELOCITY.horizontal().set(&mut jacobian, &velocity.normalize().transpose());
    let innovation = Vector1::new(pace - velocity.norm());
    Observation { innovation, jacobian, variance: Vector1::new(variance) }
}

impl Pace {
    pub fn fuse(
        &mut self,
        filter: &mut Filter,
        log: &mut AidLog,
        now: Monotonic,
        (mean, seconds): (&ImuReading, f64),
        has_fixes: bool,
    ) {
        let shake = (mean.accel.norm() - filter.earth.gravity).powi(2);
        self.mean_square_shake +=
            (shake - self.mean_square_shake) * seconds / (STEPPING_SECONDS + seconds);
        let speed = filter.kinematics.velocity_ned.xy().norm();
        if self.mean_square_shake < STEPPING_FORCE_SD.powi(2) || speed < LEAST_SPEED {
            return;
        }
        if has_fixes {
            self.dropped = false;
            self.learned_seconds = (self.learned_seconds + seconds).min(MEMORY_SECONDS);
            let (share, excess) = ((seconds / self.learned_seconds).min(1.0), speed - self.mean);
            self.mean += excess * share;
            self.variance += (excess * (speed - self.mean) - self.variance) * share;
        } else if self.learned_seconds > RECENT_SECONDS && !self.dropped {
            let mut observation = observe(filter, self.mean, self.variance + LEAST_SD.powi(2));
            self.dropped = filter.kalman.sigmas(&observation) > FULL_WEIGHT_SIGMAS;
            if self.dropped {
                // The guess has already held the speed back for a while.
                let doubt = observation.innovation.norm_squared() / 4.0;
                return filter.kalman.inflate(VELOCITY.horizontal(), doubt);
            }
            observation.variance *= (PACE_SECONDS / seconds).max(1.0);
            log.fuse(AidSource::Pace, filter, &observation, now);
            filter.correct();
        }
    }
}
