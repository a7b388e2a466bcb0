//! Roll, pitch and heading from several antennas: z = Euler angles of C(t − latency) · A.
//!
//! A, from the antennas' axes to the IMU's, starts as configured and is estimated.

use nalgebra::{UnitQuaternion, Vector3};

use crate::earth::{euler_by_rotation, euler_zyx, from_euler_zyx, wrap_angle};
use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::filter::Filter;
use crate::ekf::kalman::FULL_WEIGHT_SIGMAS;
use crate::ekf::observation::Observation;
use crate::ekf::retrodiction::{ImuHistory, PastState};
use crate::ekf::state::{ANTENNAS, ATTITUDE, Jacobian, LATENCY};
use crate::measurement::GnssFix;
use crate::mechanization::downsampler::LONGEST_SECONDS;
use crate::time::Monotonic;
use crate::tuning::PATIENCE_SECONDS;

/// For a receiver that gives no sigmas.
const DEFAULT_SD: f64 = 0.02;
const LEAST_SD: f64 = 1e-4;
/// How well the antennas are lined up with the IMU: as configured, and when found afresh.
pub const MOUNTING_SD: f64 = 0.02;
const FOUND_MOUNTING_SD: f64 = 0.2;
/// Antennas that seem further than this from the tilt that they give are mounted another way.
const MAX_TILT_MISFIT: f64 = 0.5;
/// Steeper than this, a baseline has no heading.
pub const MAX_PITCH: f64 = 1.3;
const AIDS: [AidSource; 3] = [AidSource::GnssRoll, AidSource::GnssPitch, AidSource::GnssHeading];

pub fn angle_sd(fix: &GnssFix) -> Vector3<f64> {
    fix.euler.map(|it| it.and_then(|it| it.sd).unwrap_or(DEFAULT_SD).max(LEAST_SD)).into()
}

fn look_back(filter: &Filter, history: &ImuHistory, now: Monotonic, fix: &GnssFix) -> PastState {
    history.look_back(filter, now.seconds_since(fix.time) + filter.aid_errors.latency)
}

fn predicted(filter: &Filter, past: &PastState) -> UnitQuaternion<f64> {
    past.kinematics.body_to_ned * filter.aid_errors.antennas_to_body
}

/// An angle that the fix lacks has no innovation.
pub fn observe(filter: &Filter, past: &PastState, fix: &GnssFix) -> Observation<3> {
    let antennas_to_ned = predicted(filter, past);
    let (euler, by_rotation) = (euler_zyx(&antennas_to_ned), euler_by_rotation(&antennas_to_ned));
    let by_body_rotation = by_rotation * past.kinematics.body_to_ned.to_rotation_matrix();
    let mut jacobian = Jacobian::zeros();
    ATTITUDE.set(&mut jacobian, &by_rotation);
    ANTENNAS.set(&mut jacobian, &by_body_rotation);
    // A rate that may be only the gyro's noise or bias must not seem to reveal the latency.
    let rate_ned = past.kinematics.body_to_ned * past.rate;
    let rate_ned = filter.linearisation.rate.beyond(&rate_ned, LONGEST_SECONDS);
    LATENCY.set(&mut jacobian, &-(by_rotation * rate_ned));
    let misfit = |axis: usize| fix.euler[axis].map_or(0.0, |it| wrap_angle(it.angle - euler[axis]));
    // The latency's second order, while it is not known.
    let curve = past.rate.norm_squared() * filter.kalman.variance(LATENCY).x / 4.0;
    Observation {
        innovation: Vector3::from_fn(|axis, _| misfit(axis)),
        jacobian: past.by_present_errors(&jacobian),
        variance: angle_sd(fix).map(|sd| sd * sd + curve),
    }
}

/// The turn that takes the filter to the fix's heading, if the mounting can be as configured.
pub fn turn_to(
    filter: &Filter,
    history: &ImuHistory,
    now: Monotonic,
    fix: &GnssFix,
) -> Option<f64> {
    fix.euler[2]?;
    let past = look_back(filter, history, now, fix);
    let misfit = observe(filter, &past, fix).innovation;
    let level = euler_zyx(&predicted(filter, &past)).y.abs() < MAX_PITCH;
    (level && misfit.xy().amax() < MAX_TILT_MISFIT).then_some(misfit.z)
}

/// An estimate that has been dragged beyond its prior has further to go, and so has the attitude.
fn doubt_a_contradicted_mounting(filter: &mut Filter) {
    let found = filter.aid_errors.antennas_to_body;
    let is_far =
        |given: &mut UnitQuaternion<f64>| given.angle_to(&found) > FULL_WEIGHT_SIGMAS * MOUNTING_SD;
    if filter.aid_errors.antennas_as_given.take_if(is_far).is_some() {
        filter.kalman.inflate(ANTENNAS, FOUND_MOUNTING_SD.powi(2));
        filter.kalman.inflate(ATTITUDE, FOUND_MOUNTING_SD.powi(2));
        filter.reopen();
    }
}

/// `heading_is_proven` lets a lasting misfit be put down to the mounting.
pub fn fuse(
    filter: &mut Filter,
    log: &mut AidLog,
    history: &ImuHistory,
    (now, fix): (Monotonic, &GnssFix),
    heading_is_proven: bool,
) {
    let past = look_back(filter, history, now, fix);
    if filter.kalman.variance(ANTENNAS).max() == 0.0 {
        filter.kalman.reset(ANTENNAS, MOUNTING_SD);
        filter.aid_errors.antennas_as_given = Some(filter.aid_errors.antennas_to_body);
    }
    doubt_a_contradicted_mounting(filter);
    let steep = euler_zyx(&predicted(filter, &past)).y.abs() > MAX_PITCH;
    let stuck = |aid| log.seconds_rejected(aid).is_some_and(|seconds| seconds > PATIENCE_SECONDS);
    let never_fitted = steep && log.latest(AidSource::GnssHeading).is_none();
    if heading_is_proven && fix.euler[2].is_some() && (never_fitted || AIDS.into_iter().any(stuck))
    {
        let measured = Vector3::from(fix.euler.map(|it| it.map_or(0.0, |it| it.angle)));
        filter.aid_errors.antennas_to_body =
            past.kinematics.body_to_ned.inverse() * from_euler_zyx(&measured);
        filter.aid_errors.antennas_as_given = None;
        filter.kalman.reset(ANTENNAS, FOUND_MOUNTING_SD);
    } else if steep {
        return;
    }
    let observation = observe(filter, &past, fix);
    for (axis, aid) in AIDS.into_iter().enumerate().filter(|(axis, _)| fix.euler[*axis].is_some()) {
        log.fuse(aid, filter, &observation.part::<1>(axis), now);
    }
    filter.correct();
}
