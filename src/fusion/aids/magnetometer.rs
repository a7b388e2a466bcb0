//! Heading from the magnetic field: azimuth(C (m − iron)) = declination + offset + deviation.
//!
//! The offset is constant. The deviation is a Gauss-Markov process that fades with time and with
//! turning, since iron nearby and on board bends the field differently at each place and attitude.

use nalgebra::{Matrix1, RowVector3, Vector1, Vector3};

use super::field_monitor::Reading;
use super::{Aid, AidLog, Observation};
use crate::earth::wrap_angle;
use crate::fusion::filter::Filter;
use crate::fusion::state::{
    ATTITUDE, COMPASS_DEVIATION, COMPASS_OFFSET, HARD_IRON, HEADING, Jacobian,
};
use crate::fusion::steps::Step;

/// The deviation's sigma in an even field, and the time and the angle over which it fades.
const LEAST_DEVIATION_SD: f64 = 0.03;
const DEVIATION_SECONDS: f64 = 100.0;
const DEVIATION_TURN: f64 = 1.5;
/// Left out, iron would pass for tilt as the body turns. It takes fixes to tell them apart.
const HARD_IRON_SD_UT: f64 = 1.0;
/// White noise in rad per √Hz: at rest, and per rad/s, since magnetometers lag the gyros.
const NOISE_DENSITY: f64 = 0.015;
const NOISE_PER_RATE: f64 = 0.2;
/// How much of a disturbance in strength and dip is expected in heading.
const DISTURBANCE_SHARE: f64 = 0.5;
/// A field that looks sound and has disagreed for this long is believed, if nothing else can be.
const PATIENCE_SECONDS: f64 = 10.0;

fn deviation_sd(reading: &Reading) -> f64 {
    LEAST_DEVIATION_SD.hypot(reading.unevenness * DISTURBANCE_SHARE)
}

pub fn observe(filter: &Filter, reading: &Reading, declination: f64, rate: f64) -> Observation<1> {
    let body_to_ned = filter.kinematics.body_to_ned;
    let field_ned = body_to_ned * (reading.field_ut - filter.aid_errors.hard_iron_ut);
    let sideways = Vector3::z().cross(&field_ned) / field_ned.xy().norm_squared();
    let by_tilt = field_ned.xy() * (-field_ned.z / field_ned.xy().norm_squared());
    let mut jacobian = Jacobian::zeros();
    ATTITUDE.set(&mut jacobian, &RowVector3::new(by_tilt.x, by_tilt.y, 1.0));
    HARD_IRON.set(&mut jacobian, &-(body_to_ned.inverse() * sideways).transpose());
    COMPASS_OFFSET.set(&mut jacobian, &-Matrix1::identity());
    COMPASS_DEVIATION.set(&mut jacobian, &-Matrix1::identity());
    let north =
        declination + filter.aid_errors.compass_offset + filter.aid_errors.compass_deviation;
    let density = NOISE_DENSITY.powi(2)
        + (reading.disturbance * DISTURBANCE_SHARE).powi(2)
        + (rate * NOISE_PER_RATE).powi(2);
    Observation {
        innovation: Vector1::new(wrap_angle(north - field_ned.y.atan2(field_ned.x))),
        jacobian,
        variance: Vector1::new(density / reading.seconds),
    }
}

/// Turns the filter to the field's heading, forgetting its own.
pub fn align(filter: &mut Filter, reading: &Reading, declination: f64, offset_sd: f64) {
    (filter.aid_errors.compass_offset, filter.aid_errors.compass_deviation) = (0.0, 0.0);
    if filter.is_placed() {
        filter.kalman.reset(HARD_IRON, HARD_IRON_SD_UT);
    }
    filter.restart_heading(observe(filter, reading, declination, 0.0).innovation.x, 1.0);
    filter.kalman.reset(COMPASS_OFFSET, offset_sd);
    filter.kalman.reset(COMPASS_DEVIATION, deviation_sd(reading));
}

pub fn has_kept_disagreeing(log: &AidLog) -> bool {
    log.seconds_rejected(Aid::Magnetometer).is_some_and(|seconds| seconds > PATIENCE_SECONDS)
}

pub fn fuse(
    filter: &mut Filter,
    log: &mut AidLog,
    step: &Step,
    reading: &Reading,
    declination: f64,
) {
    let rate = filter.sensor_errors.corrected(&step.raw).mean().gyro.norm();
    let kept = (-reading.seconds * (1.0 / DEVIATION_SECONDS + rate / DEVIATION_TURN)).exp();
    filter.aid_errors.compass_deviation *= kept;
    filter.kalman.transform(COMPASS_DEVIATION, &Matrix1::new(kept));
    filter.kalman.widen(COMPASS_DEVIATION, deviation_sd(reading).powi(2) * (1.0 - kept * kept));
    let observation = observe(filter, reading, declination, rate);
    log.fuse(Aid::Magnetometer, filter, &observation, step.end);
}

/// Makes a magnetic heading a true one, which shares the offset's uncertainty.
pub fn turn_to_true_north(filter: &mut Filter, declination: f64, offset_sd: f64) {
    filter.turn(declination);
    filter.kalman.reset(HARD_IRON, HARD_IRON_SD_UT);
    filter.kalman.reset(COMPASS_OFFSET, offset_sd);
    filter.kalman.shear(HEADING, COMPASS_OFFSET, &Matrix1::identity());
}
