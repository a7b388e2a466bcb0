//! What may be published of the filters' state, and with which sigmas. It holds for one step.

use std::f64::consts::PI;

use nalgebra::{Matrix3, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::aids::gnss_position;
use super::solution::{Estimate, Mode, Solution};
use super::state::{ATTITUDE, LATENCY, POSITION, VELOCITY};
use super::strapdown::Kinematics;
use super::tracker::Tracker;
use crate::time::Monotonic;

/// The heading is known once its sigma is under the first, until it is over the second.
const HEADING_SD_LIMITS: (f64, f64) = (0.3, 0.5);
/// The share of a fix's sigma taken to wander too slowly for averaging to remove it.
const WANDERING_SHARE: f64 = 0.5;
/// For a height that no fix has given.
const UNKNOWN_HEIGHT_SD: f64 = 1000.0;
/// How fast the height may change while the fixes have none.
const UNSEEN_CLIMB: f64 = 0.5;
/// Coasting begins after this many intervals without a fix, and no sooner than this.
const MISSED_FIXES: f64 = 2.5;
const LEAST_COASTING_SECONDS: f64 = 1.5;
/// The latency is reported once motion has narrowed it to this.
const LATENCY_SD_LIMIT: f64 = 0.1;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Outlook {
    mode: Mode,
    heading_known: bool,
    /// Of position and velocity.
    sd_ned: Option<(Vector3<f64>, Vector3<f64>)>,
    euler_sd: Vector3<f64>,
    latency: Option<(f64, f64)>,
}

impl Outlook {
    pub fn of(tracker: &Tracker, now: Monotonic, before: Option<&Self>) -> Self {
        let (best, filter) = (tracker.hypotheses.best(), tracker.filter());
        let (position_spread, velocity_spread, heading_spread) = tracker.hypotheses.disagreement();
        let mut attitude = filter.kalman.covariance(ATTITUDE);
        // A magnetic heading depends on the tilt about as much as the tilt itself does.
        attitude += Matrix3::identity() * filter.unmodelled_tilt_sd().powi(2);
        attitude.m33 += heading_spread;
        let was_known = before.is_some_and(|outlook| outlook.heading_known);
        let limit = if was_known { HEADING_SD_LIMITS.1 } else { HEADING_SD_LIMITS.0 };
        let heading_known =
            (filter.is_placed() || best.follows_compass) && attitude.m33 < limit * limit;
        let mut euler_sd = euler_sd(&filter.kinematics.body_to_ned, &attitude);
        if !heading_known {
            euler_sd.z = PI;
        }

        let Some((fused_at, fix)) = tracker.fused else {
            let mode = if heading_known { Mode::Attitude } else { Mode::Tilt };
            return Self { mode, heading_known, sd_ned: None, euler_sd, latency: None };
        };
        let mut wander = gnss_position::sd_ned(&fix) * WANDERING_SHARE;
        if !fix.has_height {
            let unseen = |time| (now.seconds_since(time) * UNSEEN_CLIMB).min(UNKNOWN_HEIGHT_SD);
            wander.z = tracker.height_fused.map_or(UNKNOWN_HEIGHT_SD, unseen);
        }
        let position =
            filter.kalman.variance(POSITION) + position_spread + wander.component_mul(&wander);
        let velocity = filter.kalman.variance(VELOCITY) + velocity_spread;
        let patience = LEAST_COASTING_SECONDS.max(MISSED_FIXES * tracker.fix_interval);
        let mode = match (now.seconds_since(fused_at) > patience, heading_known) {
            (true, _) => Mode::Coasting,
            (false, true) => Mode::Navigating,
            (false, false) => Mode::Aligning,
        };
        let latency_sd = filter.kalman.variance(LATENCY).x.sqrt();
        let latency_known = heading_known && latency_sd < LATENCY_SD_LIMIT;
        Self {
            mode,
            heading_known,
            sd_ned: Some((position.map(f64::sqrt), velocity.map(f64::sqrt))),
            euler_sd,
            latency: latency_known.then_some((filter.aid_errors.latency, latency_sd)),
        }
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// Fills in what is known of `state`.
    pub fn publish(&self, state: &Kinematics, solution: &mut Solution) {
        solution.mode = self.mode;
        solution.position = self.sd_ned.map(|(sd, _)| Estimate { value: state.position, sd });
        solution.velocity_ned =
            self.sd_ned.map(|(_, sd)| Estimate { value: state.velocity_ned, sd });
        solution.body_to_ned = Some(Estimate { value: state.body_to_ned, sd: self.euler_sd });
        solution.heading_known = self.heading_known;
        solution.gnss_latency = self.latency;
    }
}

/// The sigmas of roll, pitch and yaw, given the covariance of a small rotation in NED.
fn euler_sd(body_to_ned: &UnitQuaternion<f64>, covariance: &Matrix3<f64>) -> Vector3<f64> {
    let nose = body_to_ned * Vector3::x();
    // Pointing straight up or down, roll and yaw are undefined, and their sigmas reach the cap.
    let cos_pitch = nose.xy().norm().max(1e-9);
    let (sin_yaw, cos_yaw) = nose.y.atan2(nose.x).sin_cos();
    let roll = Vector3::new(cos_yaw, sin_yaw, 0.0) / cos_pitch;
    let pitch = Vector3::new(-sin_yaw, cos_yaw, 0.0);
    let yaw = Vector3::z() - roll * nose.z;
    Vector3::from(
        [roll, pitch, yaw].map(|row| row.dot(&(covariance * row)).max(0.0).sqrt().min(PI)),
    )
}
