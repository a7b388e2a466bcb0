//! Roll, pitch and heading from several antennas: z = the Euler angles of C(t − latency) · A.
//!
//! A turns the antennas' axes to the IMU's. It starts as configured, and is estimated.

use nalgebra::{UnitQuaternion, Vector3};

use super::sigmas::angle_sd;
use super::sources::{GNSS_HEADING, GNSS_PITCH, GNSS_ROLL};
use super::tuning::{ANTENNA_MOUNTING_SD, FOUND_ANTENNA_MOUNTING_SD, MAX_PITCH, MAX_TILT_MISFIT};
use crate::earth::{euler_by_rotation, euler_zyx, from_euler_zyx, wrap_angle};
use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::aid_states::AidState;
use crate::ekf::filter::Filter;
use crate::ekf::observation::Observation;
use crate::ekf::retrodiction::{ImuHistory, PastState};
use crate::ekf::state::{ATTITUDE, LATENCY};
use crate::measurement::GnssFix;
use crate::time::Monotonic;
use crate::tuning::{FULL_WEIGHT_SIGMAS, TIMEOUT_SECONDS};

/// The rotation from the antennas' axes to the IMU's.
pub const ANTENNA_MOUNTING: AidState<3> = AidState::rotation("antenna_mounting");

const SOURCES: [AidSource; 3] = [GNSS_ROLL, GNSS_PITCH, GNSS_HEADING];

/// The angles of one fix.
pub struct MeasuredAttitude<'a> {
    pub fix: &'a GnssFix,
    pub now: Monotonic,
    pub history: &'a ImuHistory,
    /// The antennas' mounting as configured. It serves until a filter has its own estimate.
    pub configured: UnitQuaternion<f64>,
}

impl MeasuredAttitude<'_> {
    /// The filter's estimate at the instant of the fix.
    pub fn look_back(&self, filter: &Filter) -> PastState {
        self.history.look_back(filter, self.now.seconds_since(self.fix.time) + filter.latency)
    }

    fn antennas_to_ned(&self, filter: &Filter, past: &PastState) -> UnitQuaternion<f64> {
        past.kinematics.body_to_ned
            * filter.kalman.rotation(ANTENNA_MOUNTING).unwrap_or(self.configured)
    }

    /// An angle that the fix lacks has an innovation of zero.
    pub fn observe(&self, filter: &Filter, past: &PastState) -> Observation<3> {
        let antennas_to_ned = self.antennas_to_ned(filter, past);
        let (euler, by_rotation) =
            (euler_zyx(&antennas_to_ned), euler_by_rotation(&antennas_to_ned));
        let misfit =
            |axis: usize| self.fix.euler[axis].map(|it| wrap_angle(it.angle - euler[axis]));
        let second_order = past.rate.norm_squared() * filter.kalman.variance(LATENCY).x / 4.0;
        let mut observation = Observation::new(
            Vector3::from_fn(|axis, _| misfit(axis).unwrap_or(0.0)),
            angle_sd(self.fix).map(|sd| sd * sd + second_order),
        );
        let body_to_ned = past.kinematics.body_to_ned;
        // A rate that may be only the gyro's noise or bias must not seem to reveal the latency.
        let rate_ned = filter.linearisation.significant_rate(&(body_to_ned * past.rate));
        observation.depends_on(ATTITUDE, &by_rotation);
        observation.depends_on(LATENCY, &-(by_rotation * rate_ned));
        observation.depends_on(ANTENNA_MOUNTING, &(by_rotation * body_to_ned.to_rotation_matrix()));
        past.refer_to_present(&mut observation);
        observation
    }

    /// The turn that takes the filter to the fix's heading. There is none if the fix has no heading,
    /// or if its tilt shows that the antennas are not mounted as configured.
    pub fn turn_to_heading(&self, filter: &Filter) -> Option<f64> {
        self.fix.euler[2]?;
        let past = self.look_back(filter);
        let misfit = self.observe(filter, &past).innovation;
        let is_level = euler_zyx(&self.antennas_to_ned(filter, &past)).y.abs() < MAX_PITCH;
        (is_level && misfit.xy().amax() < MAX_TILT_MISFIT).then_some(misfit.z)
    }

    /// Adds the mounting to a filter that lacks it, and returns whether it did.
    pub fn start_mounting(&self, filter: &mut Filter) -> bool {
        let is_new = !filter.kalman.uses(ANTENNA_MOUNTING);
        if is_new {
            filter.kalman.set_rotation(ANTENNA_MOUNTING, self.configured);
            filter.kalman.reset(ANTENNA_MOUNTING, ANTENNA_MOUNTING_SD);
        }
        is_new
    }

    /// Fuses each angle that the fix has. If motion has proved the heading, a misfit that lasts is
    /// put down to the mounting. `as_given` remembers the mounting that this filter started from.
    pub fn fuse(
        &self,
        filter: &mut Filter,
        log: &mut AidLog,
        as_given: &mut Option<UnitQuaternion<f64>>,
        heading_is_proven: bool,
    ) {
        let (past, angles) = (self.look_back(filter), self.fix.euler);
        if self.start_mounting(filter) {
            *as_given = Some(self.configured);
        }
        inflate_if_contradicted(filter, as_given);
        let is_steep = euler_zyx(&self.antennas_to_ned(filter, &past)).y.abs() > MAX_PITCH;
        let has_timed_out = SOURCES.iter().any(|it| log.is_rejected_for(*it, TIMEOUT_SECONDS));
        let has_never_fitted = is_steep && log.latest(GNSS_HEADING).is_none();
        if heading_is_proven && angles[2].is_some() && (has_never_fitted || has_timed_out) {
            let measured = from_euler_zyx(&angles.map(|it| it.map_or(0.0, |it| it.angle)).into());
            let found = past.kinematics.body_to_ned.inverse() * measured;
            filter.kalman.set_rotation(ANTENNA_MOUNTING, found);
            filter.kalman.reset(ANTENNA_MOUNTING, FOUND_ANTENNA_MOUNTING_SD);
            *as_given = None;
        } else if is_steep {
            return;
        }
        let observation = self.observe(filter, &past);
        for axis in (0..3).filter(|axis| angles[*axis].is_some()) {
            log.fuse(SOURCES[axis], &mut filter.kalman, &observation.part::<1>(axis), self.now);
        }
        filter.correct();
    }
}

/// A mounting that has been dragged beyond its prior was configured wrongly. It then has further to
/// go, and it has spoiled the attitude and the IMU's errors on the way.
fn inflate_if_contradicted(filter: &mut Filter, as_given: &mut Option<UnitQuaternion<f64>>) {
    let Some(found) = filter.kalman.rotation(ANTENNA_MOUNTING) else { return };
    if as_given
        .take_if(|it| it.angle_to(&found) > FULL_WEIGHT_SIGMAS * ANTENNA_MOUNTING_SD)
        .is_some()
    {
        filter.kalman.inflate(ANTENNA_MOUNTING, FOUND_ANTENNA_MOUNTING_SD.powi(2));
        filter.kalman.inflate(ATTITUDE, FOUND_ANTENNA_MOUNTING_SD.powi(2));
        filter.inflate_imu_errors();
    }
}
