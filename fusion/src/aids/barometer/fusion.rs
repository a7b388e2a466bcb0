//! The height that the pressure gives in the standard atmosphere.
//!
//! ```text
//! z = h + offset + disturbance        d(offset) = scale · dz + weather
//! ```
//!
//! The scale error comes from the air's temperature. The disturbance is a Gauss-Markov process that
//! grows with the speed, since the airflow round a vehicle changes the pressure inside it.

use nalgebra::{Matrix1, Vector1};

use super::tuning::{DYNAMIC_SHARE, LEAST_DISTURBANCE, SCALE_SD, WEATHER_WALK};
use crate::ekf::aid_states::AidState;
use crate::ekf::filter::Filter;
use crate::ekf::observation::Observation;
use crate::ekf::retrodiction::PastState;
use crate::ekf::state::POSITION;
use crate::ekf::tuning::LATENCY_SD;
use crate::tuning::{MEMORY_SECONDS, UNKNOWN_METRES};

/// The pressure's height less the true one, in metres, as far as that lasts.
pub const OFFSET: AidState<1> = AidState::new("baro_offset");
/// The passing part of that error, in metres.
pub const DISTURBANCE: AidState<1> = AidState::new("baro_disturbance");
/// What the barometer reads too much, as a share of a climb.
pub const SCALE: AidState<1> = AidState::bounded("baro_scale", 0.3);

/// The sigma of the disturbance, in metres.
pub fn disturbance_sd(filter: &Filter) -> f64 {
    let dynamic_height =
        filter.kinematics.velocity_ned.norm_squared() / (2.0 * filter.earth.gravity);
    LEAST_DISTURBANCE.hypot(DYNAMIC_SHARE * dynamic_height)
}

/// Forgets the offset, so that the next reading, which is near `height`, sets it afresh.
pub fn restart_offset(filter: &mut Filter, height: f64) {
    let (sd, offset) = (disturbance_sd(filter), height - filter.kinematics.position.height);
    let kalman = &mut filter.kalman;
    if !kalman.uses(SCALE) {
        kalman.reset(SCALE, SCALE_SD);
    }
    kalman.set_estimate(OFFSET, &Vector1::new(offset));
    kalman.reset(OFFSET, 10.0 * UNKNOWN_METRES);
    kalman.set_estimate(DISTURBANCE, &Vector1::zeros());
    kalman.reset(DISTURBANCE, sd);
}

/// Moves the states on by `seconds`, in which the barometer has climbed by `climb` metres.
pub fn propagate(filter: &mut Filter, climb: f64, seconds: f64) {
    let (sd, kept) = (disturbance_sd(filter), (-seconds / MEMORY_SECONDS).exp());
    let kalman = &mut filter.kalman;
    kalman.set_estimate(OFFSET, &(kalman.estimate(OFFSET) + kalman.estimate(SCALE) * climb));
    kalman.propagate(OFFSET, SCALE, &Matrix1::new(climb));
    kalman.inflate(OFFSET, WEATHER_WALK.powi(2) * seconds);
    kalman.set_estimate(DISTURBANCE, &(kalman.estimate(DISTURBANCE) * kept));
    kalman.transform(DISTURBANCE, &Matrix1::new(kept));
    kalman.inflate(DISTURBANCE, sd * sd * (1.0 - kept * kept));
}

/// `past` is the estimate at the reading's time.
pub fn observe(filter: &Filter, past: &PastState, height: f64, variance: f64) -> Observation<1> {
    let errors = (filter.kalman.estimate(OFFSET) + filter.kalman.estimate(DISTURBANCE)).x;
    // The reading's delay has no state, and counts as noise.
    let variance = variance + (past.kinematics.velocity_ned.z * LATENCY_SD).powi(2);
    let innovation = height - past.kinematics.position.height - errors;
    let mut observation = Observation::new(Vector1::new(innovation), Vector1::new(variance));
    // The position's error counts downwards.
    observation.depends_on(POSITION.vertical(), &-Matrix1::identity());
    observation.depends_on(OFFSET, &Matrix1::identity());
    observation.depends_on(DISTURBANCE, &Matrix1::identity());
    past.refer_to_present(&mut observation);
    observation
}
