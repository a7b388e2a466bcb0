//! A walker who takes steps keeps about the same speed: z = the horizontal speed = the pace.
//!
//! The pace and its variance are learned while there are fixes, and used when there are none. It is
//! a guess. Once the IMU shows another speed, the guess is dropped until the fixes return.

use nalgebra::Vector1;
use serde::{Deserialize, Serialize};

use super::timer::UpdateTimer;
use super::tuning::{LEAST_PACE_SD, PACE_SECONDS, STEPPING};
use crate::aids::aid::{Aid, Context};
use crate::alignment::yaw_search::Hypothesis;
use crate::ekf::aid_log::AidSource;
use crate::ekf::filter::Filter;
use crate::ekf::observation::Observation;
use crate::ekf::state::VELOCITY;
use crate::settings::Platform;
use crate::time::Monotonic;
use crate::tuning::{FULL_WEIGHT_SIGMAS, LEAST_SPEED, MEMORY_SECONDS, RECENT_SECONDS};

const PACE: AidSource = AidSource::assumption("pace", "m/s", 4.0);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Pace {
    timer: UpdateTimer,
    /// How far the size of the specific force has lately been from gravity, in (m/s²)².
    mean_square_shake: f64,
    /// The speed's mean and variance, and how many seconds of walking they cover.
    mean: f64,
    variance: f64,
    learned_seconds: f64,
    is_dropped: bool,
}

impl Aid for Pace {
    fn update(&mut self, context: &mut Context) {
        if context.settings.platform != Platform::Walk || !context.bank.has_position() {
            return;
        }
        let Some(seconds) = self.timer.tick(context.step.raw.dt) else { return };
        // With a wrong heading, speeding up looks like turning round at the same pace.
        let has_heading =
            !context.bank.is_searching() || context.bank.leader().heading_source.is_some();
        if !context.has_fixes && !has_heading {
            return;
        }
        let leader = context.bank.leader_mut();
        let force = leader.filter.imu_errors.corrected(&context.step.raw).mean().accel;
        let (shake, (least_shake, shake_seconds)) =
            (force.norm() - leader.filter.earth.gravity, STEPPING);
        self.mean_square_shake +=
            (shake.powi(2) - self.mean_square_shake) * seconds / (shake_seconds + seconds);
        let speed = leader.filter.kinematics.velocity_ned.xy().norm();
        if self.mean_square_shake < least_shake.powi(2) || speed < LEAST_SPEED {
            return;
        }
        if context.has_fixes {
            self.learn(speed, seconds);
        } else if self.learned_seconds > RECENT_SECONDS && !self.is_dropped {
            self.fuse(leader, context.step.end, seconds);
        }
    }
}

impl Pace {
    fn learn(&mut self, speed: f64, seconds: f64) {
        self.is_dropped = false;
        self.learned_seconds = (self.learned_seconds + seconds).min(MEMORY_SECONDS);
        let (share, excess) = ((seconds / self.learned_seconds).min(1.0), speed - self.mean);
        self.mean += excess * share;
        self.variance += (excess * (speed - self.mean) - self.variance) * share;
    }

    fn fuse(
        &mut self,
        Hypothesis { filter, log, .. }: &mut Hypothesis,
        now: Monotonic,
        seconds: f64,
    ) {
        let mut observation = observe(filter, self.mean, self.variance + LEAST_PACE_SD.powi(2));
        self.is_dropped = filter.kalman.is_beyond(&observation, FULL_WEIGHT_SIGMAS);
        if self.is_dropped {
            // The wrong guess has already held the speed back for a while.
            let variance = observation.innovation.norm_squared() / 4.0;
            return filter.kalman.inflate(VELOCITY.horizontal(), variance);
        }
        // The updates within one change of pace share their information.
        observation.variance *= (PACE_SECONDS / seconds).max(1.0);
        log.fuse(PACE, &mut filter.kalman, &observation, now);
        filter.correct();
    }
}

pub fn observe(filter: &Filter, pace: f64, variance: f64) -> Observation<1> {
    let velocity = filter.kinematics.velocity_ned.xy();
    let mut observation =
        Observation::new(Vector1::new(pace - velocity.norm()), Vector1::new(variance));
    observation.depends_on(VELOCITY.horizontal(), &velocity.normalize().transpose());
    observation
}
