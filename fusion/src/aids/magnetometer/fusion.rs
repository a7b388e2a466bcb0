//! Heading from the magnetic field: azimuth(C (m − iron)) = declination + offset + deviation.
//!
//! The offset is constant. The deviation is a Gauss-Markov process that fades with time and with
//! turning, since iron nearby and on board bends the field differently at each place and attitude.

use nalgebra::{Matrix1, RowVector3, Vector1, Vector3};
use serde::{Deserialize, Serialize};

use super::field_monitor::FieldReading;
use crate::earth::wrap_angle;
use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::filter::Filter;
use crate::ekf::kalman::FULL_WEIGHT_SIGMAS;
use crate::ekf::observation::Observation;
use crate::ekf::state::{
    ATTITUDE, COMPASS_DEVIATION, COMPASS_OFFSET, GYRO_BIAS, HARD_IRON, HEADING, Jacobian,
};
use crate::mechanization::downsampler::FilterStep;
use crate::tuning::{LINEAR_ANGLE, PATIENCE_SECONDS};

/// The field that bends the heading even where it looks even, and the time and the angle over which
/// the deviation fades.
const LEAST_DEVIATION_UT: f64 = 0.6;
const DEVIATION_SECONDS: f64 = 100.0;
const DEVIATION_TURN: f64 = 1.5;
/// Left out, iron would pass for tilt as the body turns. It takes fixes to tell them apart.
const HARD_IRON_SD_UT: f64 = 1.0;
/// White noise in rad per √Hz: at rest, and per rad/s, since magnetometers lag the gyros.
const NOISE_DENSITY: f64 = 0.015;
const NOISE_PER_RATE: f64 = 0.2;
/// How much of a disturbance in strength and dip is expected in heading.
const DISTURBANCE_SHARE: f64 = 0.5;
/// A disturbance is taken to bend the heading by at most this many times what it does to those.
const MAX_BENDING_RATIO: f64 = 8.0;
/// The innovation is averaged over this long before it is explained.
const MISFIT_SECONDS: f64 = 2.0;

fn deviation_sd(reading: &FieldReading) -> f64 {
    (LEAST_DEVIATION_UT / reading.usual_ut.x).hypot(reading.unevenness * DISTURBANCE_SHARE)
}

pub fn observe(
    filter: &Filter,
    reading: &FieldReading,
    declination: f64,
    rate: f64,
) -> Observation<1> {
    let body_to_ned = filter.kinematics.body_to_ned;
    let field_ned = body_to_ned * (reading.field_ut - filter.aid_errors.hard_iron_ut);
    // The Jacobian is taken at the expected field. At the reading, its noise would seem to show the tilt.
    let (sin, cos) = (declination + filter.aid_errors.compass_offset).sin_cos();
    let along = Vector3::new(cos, sin, 0.0) / reading.usual_ut.x;
    let (sideways, by_tilt) = (Vector3::z().cross(&along), along * -reading.usual_ut.y);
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

pub fn forget_errors(filter: &mut Filter, reading: &FieldReading, offset_sd: f64) {
    let errors = &mut filter.aid_errors;
    (errors.compass_offset, errors.compass_deviation, errors.hard_iron_ut) = Default::default();
    if filter.has_position() {
        filter.kalman.reset(HARD_IRON, HARD_IRON_SD_UT);
    }
    filter.kalman.reset(COMPASS_OFFSET, offset_sd);
    filter.kalman.reset(COMPASS_DEVIATION, deviation_sd(reading));
}

/// Turns the filter to the field's heading, forgetting its own.
pub fn align(filter: &mut Filter, reading: &FieldReading, declination: f64, offset_sd: f64) {
    forget_errors(filter, reading, offset_sd);
    filter.restart_heading(observe(filter, reading, declination, 0.0).innovation.x, 1.0);
}

/// A disturbance can look sound for a while, so the field needs twice the usual patience.
pub fn has_kept_disagreeing(log: &AidLog) -> bool {
    log.seconds_rejected(AidSource::Magnetometer)
        .is_some_and(|seconds| seconds > 2.0 * PATIENCE_SECONDS)
}

/// Follows a field whose direction has moved away from the gyros' heading.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Bending {
    /// The running mean of the innovation.
    misfit: f64,
    /// The variance that such moves have lately added to the deviation.
    variance: f64,
}

impl Bending {
    /// A motor or steel nearby changes the field's strength and dip too. As far as those have
    /// changed, the field is taken to be bent. Beyond that, the gyros have drifted, unless the
    /// misfit is so large that a drift would have shown long before.
    fn explain(
        &mut self,
        filter: &mut Filter,
        observation: &Observation<1>,
        reading: &FieldReading,
    ) {
        let share = reading.seconds / (MISFIT_SECONDS + reading.seconds);
        self.misfit += (observation.innovation.x - self.misfit) * share;
        self.variance *= 1.0 - reading.seconds / DEVIATION_SECONDS;
        let expected =
            filter.kalman.variance_of(&observation.jacobian) + observation.variance * (share / 2.0);
        let excess = self.misfit.powi(2) - FULL_WEIGHT_SIGMAS.powi(2) * expected.x;
        if excess <= 0.0 {
            return;
        }
        let bent = (self.misfit + filter.aid_errors.compass_deviation).powi(2);
        if bent < (MAX_BENDING_RATIO * reading.disturbance.max(reading.unevenness)).powi(2) {
            filter.kalman.inflate(COMPASS_DEVIATION, excess);
            self.variance = self.variance.max(bent);
        } else if self.misfit.abs() < LINEAR_ANGLE {
            let down = filter.kinematics.body_to_ned.inverse() * Vector3::z();
            filter.kalman.inflate(HEADING, excess);
            filter.kalman.add_noise(
                GYRO_BIAS,
                &(down * down.transpose() * (excess / (2.0 * PATIENCE_SECONDS).powi(2))),
            );
            self.misfit = 0.0;
        }
    }
}

pub fn fuse(
    filter: &mut Filter,
    log: &mut AidLog,
    step: &FilterStep,
    reading: &FieldReading,
    (declination, bending): (f64, &mut Bending),
) {
    let rate = filter.imu_errors.corrected(&step.raw).mean().gyro.norm();
    let kept = (-reading.seconds * (1.0 / DEVIATION_SECONDS + rate / DEVIATION_TURN)).exp();
    let variance = deviation_sd(reading).powi(2) + bending.variance;
    filter.aid_errors.compass_deviation *= kept;
    filter.kalman.transform(COMPASS_DEVIATION, &Matrix1::new(kept));
    filter.kalman.inflate(COMPASS_DEVIATION, variance * (1.0 - kept * kept));
    let observation = observe(filter, reading, declination, rate);
    bending.explain(filter, &observation, reading);
    log.fuse(AidSource::Magnetometer, filter, &observation, step.end);
}

/// Makes a magnetic heading a true one, which shares the offset's uncertainty.
pub fn turn_to_true_north(filter: &mut Filter, declination: f64, offset_sd: f64) {
    filter.turn(declination);
    filter.kalman.reset(HARD_IRON, HARD_IRON_SD_UT);
    filter.kalman.reset(COMPASS_OFFSET, offset_sd);
    filter.kalman.propagate(HEADING, COMPASS_OFFSET, &Matrix1::identity());
}
