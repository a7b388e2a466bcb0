//! What is measured on the hull, as aids to a filter that follows the IMU.

use nalgebra::{Matrix3, Vector3};

use super::hull::{Hull, HullTracker, USUAL_RATE};
use crate::aids::gnss::{
    attitude as gnss_attitude, position as gnss_position, velocity as gnss_velocity,
};
use crate::alignment::yaw_search::Hypothesis;
use crate::earth::Geodetic;
use crate::ekf::aid_log::AidSource;
use crate::ekf::filter::Filter;
use crate::ekf::observation::Observation;
use crate::ekf::retrodiction::{ImuHistory, PastState};
use crate::ekf::state::{ANTENNAS, HEADING, Jacobian, LATENCY, POSITION, VELOCITY_LAG};
use crate::measurement::GnssFix;
use crate::time::Monotonic;
use crate::tuning::PATIENCE_SECONDS;

/// A hull's usual angular acceleration, by which a mast's swing changes during a delay.
const ROLL_ACCELERATION: f64 = 0.1;
/// How far a moored hull moves, counting each second as independent.
const MOORING_SD: f64 = 5.0;

/// A fix, and the means to look back to its time.
pub struct HullFix<'a> {
    pub fix: &'a GnssFix,
    pub now: Monotonic,
    pub history: &'a ImuHistory,
    pub hull: &'a HullTracker,
}

impl HullFix<'_> {
    /// The filter's estimate `lag` before the fix, and the hull then, if its angles are known.
    fn look_back(&self, filter: &Filter, lag: f64) -> (PastState, Option<Hull>) {
        let then = self.fix.time.plus_seconds(-filter.aid_errors.latency - lag);
        (self.history.look_back(filter, self.now.seconds_since(then)), self.hull.at(then))
    }

    fn position(&self, filter: &Filter, lever: &Vector3<f64>) -> Observation<3> {
        let (mut past, hull) = self.look_back(filter, 0.0);
        let lever_in_imu = as_if_fixed(&mut past, hull, lever);
        let mut observation = gnss_position::observe(filter, &past, self.fix, &lever_in_imu);
        let doubt = hull.map_or(1.0, |hull| hull.variance + heading_curvature(filter));
        observation.variance.add_scalar_mut(doubt * lever.norm_squared());
        observation
    }

    fn velocity(&self, filter: &Filter, lever: &Vector3<f64>) -> Observation<3> {
        let (mut past, hull) = self.look_back(filter, filter.aid_errors.velocity_lag);
        let lever_in_imu = as_if_fixed(&mut past, hull, lever);
        let mut observation = gnss_velocity::observe(filter, &past, self.fix, &lever_in_imu);
        let delay = (filter.kalman.variance(LATENCY) + filter.kalman.variance(VELOCITY_LAG)).x;
        let doubt = hull.map_or(USUAL_RATE.powi(2), |hull| {
            hull.rate_variance
                + hull.rate.norm_squared() * heading_curvature(filter)
                + ROLL_ACCELERATION.powi(2) * delay
        });
        observation.variance.add_scalar_mut(doubt * lever.norm_squared());
        observation
    }

    /// Fuses the position and the velocity, and returns their log-likelihood.
    pub fn fuse_motion(&self, hypothesis: &mut Hypothesis, lever: &Vector3<f64>) -> f64 {
        let (Hypothesis { filter, log, .. }, now) = (hypothesis, self.now);
        let (position, velocity) = (self.position(filter, lever), self.velocity(filter, lever));
        let on_the_map = log.fuse(AidSource::GnssPosition, filter, &position.part::<2>(0), now);
        let mut log_likelihood = on_the_map.log_likelihood;
        if on_the_map.fused && self.fix.has_height {
            if log.seconds_rejected(AidSource::GnssHeight).is_some_and(|it| it > PATIENCE_SECONDS) {
                filter.kalman.inflate(POSITION.vertical(), position.innovation.z.powi(2));
            }
            log.fuse(AidSource::GnssHeight, filter, &position.part::<1>(2), now);
        }
        if self.fix.velocity_ne.is_some() {
            let horizontal = velocity.part::<2>(0);
            log_likelihood +=
                log.fuse(AidSource::GnssVelocity, filter, &horizontal, now).log_likelihood;
        }
        if self.fix.velocity_down.is_some() {
            log.fuse(AidSource::GnssClimb, filter, &velocity.part::<1>(2), now);
        }
        filter.correct();
        log_likelihood
    }

    /// The hull's heading, if the fix has one and the gimbals' angles were known then.
    pub fn heading(&self, filter: &Filter) -> Option<Observation<1>> {
        self.fix.euler[2]?;
        let (mut past, Some(hull)) = self.look_back(filter, 0.0) else { return None };
        past.kinematics.body_to_ned *= hull.to_imu;
        past.rate = hull.rate;
        let mut observation = gnss_attitude::observe(filter, &past, self.fix).part::<1>(2);
        observation.variance.x += hull.variance;
        Some(observation)
    }

    pub fn fuse_heading(&self, Hypothesis { filter, log, .. }: &mut Hypothesis) {
        let Some(observation) = self.heading(filter) else { return };
        if filter.kalman.variance(ANTENNAS).max() == 0.0 {
            filter.kalman.reset(ANTENNAS, gnss_attitude::MOUNTING_SD);
        }
        log.fuse(AidSource::GnssHeading, filter, &observation, self.now);
        filter.correct();
    }
}

/// Gives `past` the hull's rate, and returns the lever, both in the IMU's axes at that instant.
/// Without the gimbals' angles the lever may point anywhere, and its mean is zero.
fn as_if_fixed(past: &mut PastState, hull: Option<Hull>, lever: &Vector3<f64>) -> Vector3<f64> {
    let Some(hull) = hull else { return Vector3::zeros() };
    past.rate = hull.to_imu * hull.rate;
    hull.to_imu * lever
}

/// The mean square of what a linear model of the heading's error leaves out of a unit vector.
fn heading_curvature(filter: &Filter) -> f64 {
    filter.kalman.variance(HEADING).x.powi(2)
}

/// The hull lies at its berth: once a second.
pub fn fuse_mooring(hypothesis: &mut Hypothesis, berth: &Geodetic, now: Monotonic) {
    let Hypothesis { filter, log, log_likelihood, .. } = hypothesis;
    let mut jacobian = Jacobian::zeros();
    POSITION.set(&mut jacobian, &Matrix3::identity());
    let observation = Observation {
        innovation: berth.ned_from(&filter.kinematics.position),
        jacobian,
        variance: Vector3::repeat(MOORING_SD.powi(2)),
    };
    let diagnostic = log.fuse(AidSource::GnssPosition, filter, &observation, now);
    filter.correct();
    *log_likelihood += diagnostic.log_likelihood;
}
