//! Estimates the lever arm, or checks one that was given.
//!
//! The lever arm's error is always a state. For a given arm its prior is so narrow that it moves
//! nothing. Yet its tiny estimate and variance still hold all that the fixes have said of it, so the
//! estimate under a wide prior can be worked out at any time. If that is far from zero, the prior is
//! widened, and the filter finds the arm.

use nalgebra::{Matrix3, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::tuning::{FREE_LEVER_SD, LEVER_TOLERANCE};
use crate::aids::aid::Context;
use crate::ekf::filter::{Filter, LEVER_ERROR};
use crate::ekf::tuning::GIVEN_LEVER_SD;
use crate::settings::Settings;
use crate::tuning::{FULL_WEIGHT_SIGMAS, GATE_SIGMAS, MEMORY_SECONDS};

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct LeverCheck {
    /// The fixes have contradicted the given arm.
    is_contradicted: bool,
    /// The filter has since found an arm that is clearly another, and that fits.
    pub has_found_another: bool,
}

impl LeverCheck {
    pub fn is_estimating(&self, settings: &Settings) -> bool {
        settings.estimates_lever || self.is_contradicted
    }

    /// Adds the state to a filter that is about to have its first fix.
    pub fn start(&self, filter: &mut Filter, settings: &Settings) {
        if !filter.kalman.uses(LEVER_ERROR) {
            let sd = if self.is_estimating(settings) { FREE_LEVER_SD } else { GIVEN_LEVER_SD };
            filter.kalman.reset(LEVER_ERROR, sd);
        }
    }

    /// Tests a given arm against the fixes so far. Only a known heading can show the arm.
    pub fn judge(&mut self, Context { bank, settings, imu_noise, .. }: &mut Context) {
        if settings.estimates_lever || bank.is_searching() {
            return;
        }
        let filter = &bank.leader().filter;
        if self.is_contradicted {
            // If the arm that was found does not cure the misfit, something else is wrong.
            let is_cured = imu_noise.seconds > MEMORY_SECONDS && !imu_noise.is_implausible();
            self.has_found_another = is_cured && is_clearly_wrong(filter);
        } else if let Some((error, sigmas)) = freed_error(filter)
            && sigmas > GATE_SIGMAS
            && error.norm() > LEVER_TOLERANCE
        {
            self.is_contradicted = true;
            let prior = Matrix3::identity() * FREE_LEVER_SD.powi(2);
            bank.iter_mut().for_each(|it| it.filter.inflate_lever(&prior));
            // The misfit so far was put down to the IMU's noise.
            **imu_noise = Default::default();
        }
    }
}

/// Keeps an estimated arm where it is, while a calibration turns the IMU's axes.
pub fn turn_axes(filter: &mut Filter, old_to_new: &UnitQuaternion<f64>) {
    if filter.has_free_lever() {
        let error = old_to_new * filter.antenna() - filter.lever;
        filter.kalman.set_estimate(LEVER_ERROR, &error);
        filter.kalman.transform(LEVER_ERROR, old_to_new.to_rotation_matrix().matrix());
        filter.linearisation.lever_error = error;
    }
}

/// The estimated error is large, and well beyond its sigmas.
fn is_clearly_wrong(filter: &Filter) -> bool {
    let error = filter.kalman.estimate(LEVER_ERROR);
    let factor = filter.kalman.covariance(LEVER_ERROR).cholesky();
    let sd = filter.kalman.variance(LEVER_ERROR).map(f64::sqrt);
    // A component that the motion has not shown may be large by chance.
    let shown = error.zip_map(&sd, |error, sd| (error.abs() - sd).max(0.0));
    shown.norm() > LEVER_TOLERANCE
        && factor.is_some_and(|it| error.dot(&it.solve(&error)) > FULL_WEIGHT_SIGMAS.powi(2))
}

/// The arm's error as a filter with a wide prior would have found it, and its size in sigmas.
fn freed_error(filter: &Filter) -> Option<(Vector3<f64>, f64)> {
    let information = filter.kalman.covariance(LEVER_ERROR).try_inverse()?;
    let evidence = information * filter.kalman.estimate(LEVER_ERROR);
    let exchanged = Matrix3::identity() * (FREE_LEVER_SD.powi(-2) - GIVEN_LEVER_SD.powi(-2));
    let error = (information + exchanged).cholesky()?.solve(&evidence);
    Some((error, error.dot(&evidence).sqrt()))
}
