//! GNSS receivers, whose errors are partly white and partly a slow wander.

use nalgebra::Vector3;
use rand::RngExt;
use rand::rngs::StdRng;

use super::imu::Wander;
use super::scenario::Mishap;
use super::scenario::Receiver;
use super::scenario::{START, Scenario};
use super::track::Track;
use crate::sensors::gaussian;
use navd_fusion::internal::measurement::GnssFix;
use navd_fusion::internal::time::Monotonic;

impl Receiver {
    pub(super) const WEIGHTS: [(Self, u32); 5] = [
        (Self::Rtk, 2),
        (Self::SinglePoint, 3),
        (Self::White, 1),
        (Self::PositionOnly, 2),
        (Self::NoSigmas, 1),
    ];

    /// The horizontal sigmas of position and velocity, and the share of the position's variance
    /// that wanders.
    fn accuracy(self) -> (f64, f64, f64) {
        match self {
            Self::Rtk => (0.015, 0.03, 0.5),
            Self::White => (1.5, 0.07, 0.0),
            Self::SinglePoint | Self::PositionOnly | Self::NoSigmas => (1.3, 0.06, 0.95),
        }
    }
}

/// Each fix, with the time at which it arrives.
pub(super) fn fixes(
    scenario: &Scenario,
    track: &Track,
    random: &mut StdRng,
) -> Vec<(Monotonic, GnssFix)> {
    let Some(receiver) = scenario.receiver else { return Vec::new() };
    let (position_sd, velocity_sd, wandering) = receiver.accuracy();
    let sky = Vector3::new(1.0, 1.0, 1.8) * random.random_range(0.6..1.6);
    let (position_sd, velocity_sd) = (sky * position_sd, sky * velocity_sd);
    // A receiver only estimates its sigmas, and more often errs on the safe side.
    let caution = random.random_range(0.9..1.4);
    let correlation_seconds = random.random_range(20.0..150.0);
    let mut wander = Wander::new(random, correlation_seconds, scenario.fix_hertz);
    let (has_velocity, has_sigmas) =
        (receiver != Receiver::PositionOnly, receiver != Receiver::NoSigmas);
    let (clock_offset, velocity_lag) = match scenario.mishap {
        Mishap::LateClock { by } => (by, 0.0),
        Mishap::LateVelocity { by } => (0.0, by),
        _ => (0.0, 0.0),
    };

    let phase = random.random_range(0.0..1.0);
    let fixes = (0..(scenario.seconds * scenario.fix_hertz) as usize).map(|index| {
        let t = (index as f64 + phase) / scenario.fix_hertz;
        let error =
            wander.step(random) * wandering.sqrt() + gaussian(random, (1.0 - wandering).sqrt());
        let position = track.truth_from_imu(t, &scenario.lever).position;
        let velocity = track.truth_from_imu(t - velocity_lag, &scenario.lever).velocity_ned
            + gaussian(random, 1.0).component_mul(&velocity_sd);
        let stamp = Monotonic::from_seconds(t + scenario.latency + clock_offset);
        let fix = GnssFix {
            utc: Some(START.plus_seconds(t)),
            position_sd_ned: has_sigmas.then_some(position_sd * caution),
            velocity_ne: has_velocity.then_some(velocity.xy()),
            velocity_down: has_velocity.then_some(velocity.z),
            velocity_sd_ned: (has_velocity && has_sigmas).then_some(velocity_sd * caution),
            ..GnssFix::new(stamp, position.moved(&error.component_mul(&position_sd)))
        };
        // A fix that is stamped early still cannot arrive before it was made.
        (stamp.max(Monotonic::from_seconds(t)), fix)
    });
    fixes.collect()
}
