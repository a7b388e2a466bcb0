//! The process noise of a lever arm that is being estimated.

use nalgebra::Matrix3;

use super::tuning::{FALSE_LEVER_INFORMATION, FREE_LEVER_SD, LEVER_WALK};
use crate::ekf::filter::{Filter, LEVER_ERROR};
use crate::ekf::state::ATTITUDE;

/// Keeps an estimated arm from growing certain too soon. Call it before each fix.
pub fn propagate(filter: &mut Filter, seconds: f64) {
    if !filter.has_free_lever() {
        return;
    }
    let covariance = filter.kalman.covariance(LEVER_ERROR);
    // No direction is to grow beyond its prior.
    let learned = Matrix3::identity() - covariance / FREE_LEVER_SD.powi(2);
    // The gyros' drift passes for slight turns, which over hours would seem to reveal the arm. So as
    // much information is taken away again.
    let by_drift = covariance * learned * covariance * FALSE_LEVER_INFORMATION;
    // What a turn shows is only as good as the attitude is, so later turns may correct it.
    let swing = filter.kalman.variance(ATTITUDE).sum() * filter.antenna().norm_squared();
    let by_turns =
        learned * (swing + LEVER_WALK.powi(2)) * filter.linearisation.manoeuvre.rate_ned.norm();
    filter.inflate_lever(&((by_drift + by_turns) * seconds));
}
