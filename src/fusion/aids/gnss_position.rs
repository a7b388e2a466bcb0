//! The antenna's position: z = p(t − latency) + C · lever.

use nalgebra::{Matrix3, Vector3};

use super::{Aid, AidLog, Observation, Verdict};
use crate::fusion::filter::Filter;
use crate::fusion::history::{History, Past};
use crate::fusion::state::{ATTITUDE, Block, Jacobian, LATENCY, POSITION, VELOCITY};
use crate::measurement::GnssFix;
use crate::time::Monotonic;

/// For a receiver that gives no sigmas.
const DEFAULT_SD_NED: Vector3<f64> = Vector3::new(2.5, 2.5, 5.0);
const LEAST_SD: f64 = 0.005;
/// A shift that lasts this long is true. A small one does little harm, and is believed sooner.
const PATIENCE_SECONDS: f64 = 5.0;
const PATIENCE_SECONDS_PER_METRE: f64 = 0.5;
/// With no height in the fixes, the height is held loosely so that it cannot run away.
const HELD_HEIGHT_SD: f64 = 100.0;

pub fn sd_ned(fix: &GnssFix) -> Vector3<f64> {
    fix.position_sd_ned.unwrap_or(DEFAULT_SD_NED).map(|sd| sd.max(LEAST_SD))
}

pub fn observe(
    filter: &Filter,
    past: &Past,
    fix: &GnssFix,
    lever: &Vector3<f64>,
) -> Observation<3> {
    let state = &past.kinematics;
    let lever_ned = state.body_to_ned * lever;
    let antenna_velocity = state.velocity_ned + state.body_to_ned * past.rate.cross(lever);
    let mut jacobian = Jacobian::zeros();
    POSITION.set(&mut jacobian, &Matrix3::identity());
    ATTITUDE.set(&mut jacobian, &-lever_ned.cross_matrix());
    LATENCY.set(&mut jacobian, &-antenna_velocity);

    // What the linear model leaves out: the IMU's noise since then, and the latency's second order.
    let since = filter.velocity_noise * past.seconds_ago.abs().powi(3) / 3.0;
    let curve = (past.acceleration_ned * filter.kalman.variance(LATENCY).x).map(|m| m * m / 2.0);
    Observation {
        innovation: fix.position.ned_from(&state.position) - lever_ned,
        jacobian: past.by_present_errors(&jacobian),
        variance: sd_ned(fix).map(|sd| sd * sd + since) + curve,
    }
}

pub fn fuse(
    filter: &mut Filter,
    log: &mut AidLog,
    history: &History,
    now: Monotonic,
    fix: &GnssFix,
    lever: &Vector3<f64>,
) -> Verdict {
    let past = history.look_back(filter, now.seconds_since(fix.time) + filter.aid_errors.latency);
    let observation = observe(filter, &past, fix, lever);
    let (horizontal, mut height) = (observation.horizontal(), observation.vertical());
    if !fix.has_height {
        height.innovation.x = 0.0;
        height.variance.x = HELD_HEIGHT_SD.powi(2);
    }

    let mut gave_way = false;
    if let Some(seconds) = has_lasted(log, Aid::GnssPosition, horizontal.innovation.norm()) {
        let drifting = fix.velocity_ne.is_none().then_some((VELOCITY.horizontal(), seconds));
        give_way(filter, &horizontal, POSITION.horizontal(), drifting);
        // A shift is the receiver's doing, unless the filter has only positions to go by.
        gave_way = drifting.is_some() && seconds >= PATIENCE_SECONDS;
    }
    if let Some(seconds) = has_lasted(log, Aid::GnssHeight, height.innovation.norm()) {
        let drifting = fix.velocity_down.is_none().then_some((VELOCITY.vertical(), seconds));
        give_way(filter, &height, POSITION.vertical(), drifting);
    }
    let diagnostic = log.fuse(Aid::GnssPosition, filter, &horizontal, now);
    // A fix that is far off on the map has no trustworthy height either.
    if diagnostic.fused {
        log.fuse(Aid::GnssHeight, filter, &height, now);
    }
    Verdict { log_likelihood: diagnostic.log_likelihood, gave_way }
}

fn has_lasted(log: &AidLog, aid: Aid, metres: f64) -> Option<f64> {
    let patience = (metres * PATIENCE_SECONDS_PER_METRE).min(PATIENCE_SECONDS);
    log.seconds_rejected(aid).filter(|&seconds| seconds >= patience)
}

/// Lets the position take the whole shift. With no measured velocity, that may be the cause.
fn give_way<const M: usize>(
    filter: &mut Filter,
    observation: &Observation<M>,
    position: Block<M>,
    drifting: Option<(Block<M>, f64)>,
) {
    let shift = observation.innovation.norm();
    filter.kalman.widen(position, (10.0 * shift).powi(2));
    if let Some((velocity, seconds)) = drifting {
        filter.kalman.widen(velocity, (shift / seconds.max(1.0)).min(100.0).powi(2));
    }
}
