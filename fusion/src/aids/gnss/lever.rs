//! Estimates the lever arm, or checks one that was given.
//!
//! The lever arm's error is always a state. For a given arm its prior is so narrow that it moves
//! nothing. Yet its tiny estimate and variance still hold all that the fixes have said of it, so the
//! estimate under a wide prior can be worked out at any time. If that is far from zero, the prior is
//! widened, and the filter finds the arm.

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::tuning::{FREE_LEVER_SD, GIVEN_LEVER_SD, LEVER_TOLERANCE};
use crate::alignment::yaw_search::FilterBank;
use crate::ekf::filter::{Filter, LEVER_ERROR};
use crate::settings::Settings;
use crate::tuning::{FULL_WEIGHT_SIGMAS, GATE_SIGMAS};

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct LeverCheck {
    /// The fixes have contradicted the given arm.
    is_contradicted: bool,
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
    pub fn judge(&mut self, bank: &mut FilterBank, settings: &Settings) {
        if self.is_estimating(settings) || bank.is_searching() {
            return;
        }
        let Some((error, sigmas)) = freed_error(&bank.leader().filter) else { return };
        self.is_contradicted = sigmas > GATE_SIGMAS && error.norm() > LEVER_TOLERANCE;
        if self.is_contradicted {
            bank.iter_mut().for_each(|it| it.filter.free_lever(FREE_LEVER_SD));
        }
    }

    /// The filter has found an arm that is clearly not the given one.
    pub fn has_found_another(&self, filter: &Filter) -> bool {
        let sd = filter.kalman.variance(LEVER_ERROR).map(f64::sqrt);
        let error = filter.kalman.estimate(LEVER_ERROR);
        let is_clear =
            filter.kalman.covariance(LEVER_ERROR).cholesky().is_some_and(|factor| {
                error.dot(&factor.solve(&error)) > FULL_WEIGHT_SIGMAS.powi(2)
            });
        self.is_contradicted
            && is_clear
            && error.norm() > LEVER_TOLERANCE
            && sd.min() < error.norm()
    }
}

/// The arm's error as a filter with a wide prior would have found it, and its size in sigmas.
fn freed_error(filter: &Filter) -> Option<(Vector3<f64>, f64)> {
    let information = filter.kalman.covariance(LEVER_ERROR).try_inverse()?;
    let evidence = information * filter.kalman.estimate(LEVER_ERROR);
    let exchanged = Matrix3::identity() * (FREE_LEVER_SD.powi(-2) - GIVEN_LEVER_SD.powi(-2));
    let error = (information + exchanged).cholesky()?.solve(&evidence);
    Some((error, error.dot(&evidence).sqrt()))
}
