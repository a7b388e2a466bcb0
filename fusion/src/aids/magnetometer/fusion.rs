//! The heading from the magnetic field.
//!
//! ```text
//! azimuth(C (m − hard iron)) = declination + offset + deviation
//! ```
//!
//! The offset is constant. The deviation is a Gauss-Markov process that fades with time and with
//! turning, since iron nearby and on board bends the field differently at each place and attitude.

use nalgebra::{Matrix1, RowVector3, Vector1, Vector3};
use serde::{Deserialize, Serialize};

use super::field_monitor::FieldReading;
use super::tuning::{
    DEVIATION_FADING, DISTURBANCE_SHARE, HARD_IRON_SD_UT, LEAST_DEVIATION_UT, MAX_BENDING_RATIO,
    MISFIT_SECONDS, NOISE_DENSITY, NOISE_PER_RATE,
};
use crate::earth::wrap_angle;
use crate::ekf::aid_log::{AidLog, AidSource};
use crate::ekf::aid_states::AidState;
use crate::ekf::filter::Filter;
use crate::ekf::observation::Observation;
use crate::ekf::state::{ATTITUDE, GYRO_BIAS, HEADING};
use crate::mechanization::downsampler::FilterStep;
use crate::tuning::{FULL_WEIGHT_SIGMAS, LINEAR_ANGLE, TIMEOUT_SECONDS};

/// The constant part of the magnetometer's error in heading, in radians.
pub const OFFSET: AidState<1> = AidState::new("compass_offset");
/// The part of the heading error that changes with place and attitude, in radians.
pub const DEVIATION: AidState<1> = AidState::new("deviation");
/// The field that turns with the body, as far as a calibration has left it, in µT. If it were not
/// estimated, it would be taken for tilt as the body turns. Only fixes can tell the two apart, so it
/// is in use only with a global position.
pub const HARD_IRON: AidState<3> = AidState::new("hard_iron").fixed_in_body();
const MAGNETOMETER: AidSource = AidSource::sensor("magnetometer", "rad", 4.0);

fn deviation_sd(reading: &FieldReading) -> f64 {
    (LEAST_DEVIATION_UT / reading.usual_ut.x).hypot(reading.recent_disturbance * DISTURBANCE_SHARE)
}

/// `rate` is the size of the body's angular rate.
pub fn observe(
    filter: &Filter,
    reading: &FieldReading,
    declination: f64,
    rate: f64,
) -> Observation<1> {
    let (body_to_ned, kalman) = (filter.kinematics.body_to_ned, &filter.kalman);
    let field_ned = body_to_ned * (reading.field_ut - kalman.estimate(HARD_IRON));
    let steady_north = declination + kalman.estimate(OFFSET).x;
    let north = steady_north + kalman.estimate(DEVIATION).x;
    let density = NOISE_DENSITY.powi(2)
        + (reading.disturbance * DISTURBANCE_SHARE).powi(2)
        + (rate * NOISE_PER_RATE).powi(2);
    let mut observation = Observation::new(
        Vector1::new(wrap_angle(north - field_ned.y.atan2(field_ned.x))),
        Vector1::new(density / reading.seconds),
    );

    // The Jacobian is evaluated at the expected field. At the reading, the noise would seem to reveal the tilt.
    let (sin, cos) = steady_north.sin_cos();
    let along = Vector3::new(cos, sin, 0.0) / reading.usual_ut.x;
    let (sideways, by_tilt) = (Vector3::z().cross(&along), along * -reading.usual_ut.y);
    observation.depends_on(ATTITUDE, &RowVector3::new(by_tilt.x, by_tilt.y, 1.0));
    observation.depends_on(OFFSET, &-Matrix1::identity());
    observation.depends_on(DEVIATION, &-Matrix1::identity());
    observation.depends_on(HARD_IRON, &-(body_to_ned.inverse() * sideways).transpose());
    observation
}

/// Takes the magnetometer's states out of a filter.
pub fn remove_states(filter: &mut Filter) {
    filter.kalman.remove(OFFSET);
    filter.kalman.remove(DEVIATION);
    filter.kalman.remove(HARD_IRON);
}

/// Starts the magnetometer's states afresh.
pub fn start_states(filter: &mut Filter, reading: &FieldReading, offset_sd: f64) {
    remove_states(filter);
    filter.kalman.reset(OFFSET, offset_sd);
    filter.kalman.reset(DEVIATION, deviation_sd(reading));
    if filter.has_position() {
        filter.kalman.reset(HARD_IRON, HARD_IRON_SD_UT);
    }
}

/// Turns the filter to the field's heading, and forgets the heading that it had.
pub fn align(filter: &mut Filter, reading: &FieldReading, declination: f64, offset_sd: f64) {
    start_states(filter, reading, offset_sd);
    filter.reset_heading(observe(filter, reading, declination, 0.0).innovation.x, 1.0);
}

/// Turns a magnetic heading into a true one. The true one then shares the offset's error.
pub fn turn_to_true_north(filter: &mut Filter, declination: f64, offset_sd: f64) {
    filter.turn_heading(declination);
    filter.kalman.reset(HARD_IRON, HARD_IRON_SD_UT);
    filter.kalman.reset(OFFSET, offset_sd);
    filter.kalman.propagate(HEADING, OFFSET, &Matrix1::identity());
}

/// A disturbed field can look sound for a while, so the magnetometer has twice the usual timeout.
pub fn has_timed_out(log: &AidLog) -> bool {
    log.is_rejected_for(MAGNETOMETER, 2.0 * TIMEOUT_SECONDS)
}

/// Fuses readings, and follows a field whose direction has moved away from the gyros' heading.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct HeadingFusion {
    /// The running mean of the innovation, in radians.
    misfit: f64,
    /// The variance that a bent field has lately added to the deviation.
    bending_variance: f64,
}

impl HeadingFusion {
    pub fn fuse(
        &mut self,
        filter: &mut Filter,
        log: &mut AidLog,
        step: &FilterStep,
        reading: &FieldReading,
        declination: f64,
    ) {
        let (fading_seconds, fading_turn) = DEVIATION_FADING;
        let rate = filter.imu_errors.corrected(&step.raw).mean().gyro.norm();
        let kept = (-reading.seconds * (1.0 / fading_seconds + rate / fading_turn)).exp();
        let variance = deviation_sd(reading).powi(2) + self.bending_variance;
        let kalman = &mut filter.kalman;
        kalman.set_estimate(DEVIATION, &(kalman.estimate(DEVIATION) * kept));
        kalman.transform(DEVIATION, &Matrix1::new(kept));
        kalman.inflate(DEVIATION, variance * (1.0 - kept * kept));
        let observation = observe(filter, reading, declination, rate);
        self.explain_misfit(filter, &observation, reading);
        log.fuse(MAGNETOMETER, &mut filter.kalman, &observation, step.end);
        filter.correct();
    }

    /// Decides whether a misfit that lasts is the field's or the gyros'.
    ///
    /// A motor or steel nearby changes the field's strength and dip too. As far as those have changed,
    /// the field is taken to be bent. Beyond that the gyros have drifted, unless the misfit is so
    /// large that a drift would have shown long before.
    fn explain_misfit(
        &mut self,
        filter: &mut Filter,
        observation: &Observation<1>,
        reading: &FieldReading,
    ) {
        let share = reading.seconds / (MISFIT_SECONDS + reading.seconds);
        self.misfit += (observation.innovation.x - self.misfit) * share;
        self.bending_variance *= 1.0 - reading.seconds / DEVIATION_FADING.0;
        let expected =
            filter.kalman.prediction_variance(observation) + observation.variance * (share / 2.0);
        let excess = self.misfit.powi(2) - FULL_WEIGHT_SIGMAS.powi(2) * expected.x;
        if excess <= 0.0 {
            return;
        }
        let bent = (self.misfit + filter.kalman.estimate(DEVIATION).x).powi(2);
        if bent < (MAX_BENDING_RATIO * reading.disturbance.max(reading.recent_disturbance)).powi(2)
        {
            filter.kalman.inflate(DEVIATION, excess);
            self.bending_variance = self.bending_variance.max(bent);
        } else if self.misfit.abs() < LINEAR_ANGLE {
            let down = filter.kinematics.body_to_ned.inverse() * Vector3::z();
            let drift_variance = excess / (2.0 * TIMEOUT_SECONDS).powi(2);
            filter.kalman.inflate(HEADING, excess);
            filter.kalman.add_noise(GYRO_BIAS, &(down * down.transpose() * drift_variance));
            self.misfit = 0.0;
        }
    }
}
