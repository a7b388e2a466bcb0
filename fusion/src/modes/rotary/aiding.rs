//! Measurements that are made on the hull, as aids to a filter that follows the IMU in its gimbals.

use nalgebra::{Matrix3, Vector3};

use super::hull::{Hull, HullTracker};
use super::tuning::{HULL_RATE_SD, MAST_ACCELERATION_SD, MOORING_SD};
use crate::aids::gnss::attitude::MeasuredAttitude;
use crate::aids::gnss::ins_model::Antenna;
use crate::aids::gnss::sources::GNSS_POSITION;
use crate::aids::gnss::{position, velocity};
use crate::alignment::yaw_search::Hypothesis;
use crate::earth::Geodetic;
use crate::ekf::filter::Filter;
use crate::ekf::observation::Observation;
use crate::ekf::retrodiction::PastState;
use crate::ekf::state::{HEADING, POSITION};
use crate::measurement::GnssFix;
use crate::time::Monotonic;

/// An antenna that is fixed to the hull, and so moves round the IMU as the gimbals turn.
pub struct HullAntenna<'a> {
    /// From the gimbals' centre, in the hull's axes.
    pub lever: Vector3<f64>,
    pub hull: &'a HullTracker,
    /// The time of the filters.
    pub now: Monotonic,
}

impl HullAntenna<'_> {
    /// The hull at the instant of `past`, if the gimbals' angles are known then.
    fn hull_at(&self, past: &PastState) -> Option<Hull> {
        self.hull.at(self.now.plus_seconds(-past.seconds_ago))
    }

    /// Treats the antenna as if it were fixed to the IMU for that instant. It gives `past` the hull's
    /// rate, and returns the lever arm, both in the IMU's axes. Without the gimbals' angles the lever
    /// arm may point anywhere, so its mean is zero.
    fn as_if_fixed(&self, past: &mut PastState, hull: Option<Hull>) -> Vector3<f64> {
        let Some(hull) = hull else { return Vector3::zeros() };
        past.rate = hull.to_imu * hull.rate;
        hull.to_imu * self.lever
    }

    /// The hull's heading, if the fix has one and the gimbals' angles were known then.
    pub fn observe_heading(
        &self,
        attitude: &MeasuredAttitude,
        filter: &Filter,
    ) -> Option<Observation<1>> {
        attitude.fix.euler[2]?;
        let mut past = attitude.look_back(filter);
        let hull = self.hull_at(&past)?;
        past.kinematics.body_to_ned *= hull.to_imu;
        past.rate = hull.rate;
        let mut observation = attitude.observe(filter, &past).part::<1>(2);
        observation.variance.x += hull.variance;
        Some(observation)
    }
}

/// Each observation has the extra variance of the lever arm's uncertain direction.
impl Antenna for HullAntenna<'_> {
    fn observe_position(
        &self,
        filter: &Filter,
        past: &mut PastState,
        fix: &GnssFix,
    ) -> Observation<3> {
        let hull = self.hull_at(past);
        let lever = self.as_if_fixed(past, hull);
        let mut observation = position::observe(filter, past, fix, &lever);
        let angle_variance = hull.map_or(1.0, |hull| hull.variance + heading_second_order(filter));
        observation.variance.add_scalar_mut(angle_variance * self.lever.norm_squared());
        observation
    }

    fn observe_velocity(
        &self,
        filter: &Filter,
        past: &mut PastState,
        fix: &GnssFix,
    ) -> Observation<3> {
        let hull = self.hull_at(past);
        let lever = self.as_if_fixed(past, hull);
        let mut observation = velocity::observe(filter, past, fix, &lever);
        let rate_variance = hull.map_or(HULL_RATE_SD.powi(2), |hull| {
            hull.rate_variance
                + hull.rate.norm_squared() * heading_second_order(filter)
                + MAST_ACCELERATION_SD.powi(2) * velocity::delay_variance(filter)
        });
        observation.variance.add_scalar_mut(rate_variance * self.lever.norm_squared());
        observation
    }
}

/// The mean square of what a linear model of the heading's error leaves out of a unit vector.
fn heading_second_order(filter: &Filter) -> f64 {
    filter.kalman.variance(HEADING).x.powi(2)
}

/// Fuses the berth as if it were a fix. Call it once a second.
pub fn fuse_berth(hypothesis: &mut Hypothesis, berth: &Geodetic, now: Monotonic) {
    let Hypothesis { filter, log, log_likelihood, .. } = hypothesis;
    let innovation = berth.ned_from(&filter.kinematics.position);
    let mut observation = Observation::new(innovation, Vector3::repeat(MOORING_SD.powi(2)));
    observation.depends_on(POSITION, &Matrix3::identity());
    *log_likelihood +=
        log.fuse(GNSS_POSITION, &mut filter.kalman, &observation, now).log_likelihood;
    filter.correct();
}
