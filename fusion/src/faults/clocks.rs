//! Finds a time offset between the fixes and the IMU that is too large for the filter's latency
//! state, by fitting the latest window at each of a range of delays.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::tuning::{BAD_MISFIT, CLEAR_ERROR_RATIO, DELAY_STEP_SECONDS, MAX_DELAY_SECONDS};
use super::window_fit::{ReferenceTrack, explains, fit};
use super::windows::Windows;
use crate::aids::gnss::delays::Delay;
use crate::ekf::tuning::MAX_LATENCY;
use crate::time::Monotonic;

/// The delay of the fixes' stamps relative to the IMU's, and the search for a better one.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Clocks {
    /// The delay that has been accepted, and that the navigator is told to expect.
    pub delay: Delay,
    /// The seconds to add to `delay` for the best fit. The filter estimates this remainder itself.
    trim: f64,
    /// Whether motion has shown the delay to be right. Others are then tried only after a bad fit.
    is_confirmed: bool,
    candidate: Candidate,
}

/// A delay that has fitted better than the accepted one, but is not yet proven.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Candidate {
    seconds: f64,
    /// The product, over successive windows, of the factors by which it reduced the error.
    evidence: f64,
}

/// The mean square residual of a fit, plus a floor of 0.1. Delays are compared by this, because all
/// misfits are close to 1 when a receiver states sigmas that are too wide.
fn error(misfit: f64) -> f64 {
    misfit - 0.9
}

impl Clocks {
    /// The delay that fits best, in seconds.
    pub fn best_delay(&self) -> f64 {
        self.delay.total + self.trim
    }

    /// Tests the delay against the latest window, and replaces it once another is proven. `nominal`
    /// is that window's misfit at the present delay.
    pub fn judge(&mut self, recent: &Windows, now: Monotonic, lever: &Vector3<f64>, nominal: f64) {
        let fit_until = |end: Monotonic, delay: f64, wants_velocity, bias| {
            let (readings, track) = recent.window(end, delay, lever, wants_velocity)?;
            fit(&readings, &ReferenceTrack { bias, ..track? })
        };
        let error_with = |delay, wants_velocity| {
            Some(error(fit_until(now, delay, wants_velocity, recent.bias)?.misfit))
        };
        let is_bad = nominal > BAD_MISFIT;
        let (nominal, present) = (error(nominal), self.best_delay());
        if !is_bad {
            if self.is_confirmed {
                return;
            }
            // Probe a few whole seconds away, and search in full only if one of them fits better.
            let probes =
                [-1.0, 1.0, 2.0].map(|by| error_with(present + by, true).unwrap_or(nominal));
            self.is_confirmed = probes.iter().all(|it| *it > CLEAR_ERROR_RATIO * nominal);
            if probes.iter().all(|it| *it * CLEAR_ERROR_RATIO.sqrt() > nominal) {
                return;
            }
        }
        // Footsteps and waves are periodic, so a delay that is wrong by whole periods also fits
        // well. Delays can only be compared once each has been refined on a finer grid.
        let trimmed = |delay: f64| {
            let delays = (-4..=4).map(|step| delay + f64::from(step) * DELAY_STEP_SECONDS / 5.0);
            delays
                .filter_map(|it| Some((it, error_with(it, true)?)))
                .min_by(|a, b| a.1.total_cmp(&b.1))
        };
        let Some((present, _)) = trimmed(self.delay.total) else { return };
        self.trim = present - self.delay.total;
        let steps = (MAX_DELAY_SECONDS / DELAY_STEP_SECONDS) as i32;
        let delays = (-steps..=steps).map(|step| f64::from(step) * DELAY_STEP_SECONDS);
        let mut errors: Vec<_> =
            delays.filter_map(|it| Some((it, error_with(it, true)?))).collect();
        errors.sort_by(|a, b| a.1.total_cmp(&b.1));
        let likeliest = errors.iter().take(3).filter_map(|(delay, _)| trimmed(*delay));
        let Some((delay, _)) = likeliest.min_by(|a, b| a.1.total_cmp(&b.1)) else { return };
        // Both delays must be judged on the same fixes. Otherwise one could win by leaving a bad
        // fix out of its window.
        let end = |own: f64| now.plus_seconds(delay.min(present).min(0.0) - own.min(0.0));
        let Some(best) = fit_until(end(delay), delay, true, recent.bias) else { return };
        let rivals =
            [recent.bias, best.bias].map(|bias| fit_until(end(present), present, true, bias));
        let Some(nominal) = rivals.into_iter().flatten().map(|it| it.misfit).reduce(f64::min)
        else {
            return;
        };
        let (is_explained, nominal, least) =
            (explains(nominal, best.misfit), error(nominal), error(best.misfit));
        if nominal < CLEAR_ERROR_RATIO * least || !is_explained {
            self.candidate.evidence = self.candidate.evidence.sqrt();
            return;
        }
        let agrees = (delay - self.candidate.seconds).abs() < 1.5 * DELAY_STEP_SECONDS;
        let ratio = (nominal / least).min(CLEAR_ERROR_RATIO.powi(3));
        let evidence = ratio * if agrees { self.candidate.evidence.max(1.0) } else { 1.0 };
        self.candidate = Candidate { seconds: delay, evidence };
        // A delay within the range of the filter's latency state is not reported as a fault, so it
        // needs less evidence.
        if self.candidate.evidence
            > CLEAR_ERROR_RATIO.powf(if delay.abs() < MAX_LATENCY { 2.5 } else { 7.5 })
        {
            // Fitting the positions alone shows whether they are late too, or only the velocities
            // are.
            let both = error_with(delay, false).zip(error_with(0.0, false));
            let clear =
                both.filter(|(late, timely)| (late / timely).ln().abs() > CLEAR_ERROR_RATIO.ln());
            let delay =
                Delay { total: delay, is_in_stamps: clear.map(|(late, timely)| late < timely) };
            *self = Self { delay, ..Self::default() };
        }
    }

    /// Whether the delay is beyond the range of the filter's latency state.
    pub fn are_too_far_apart(&self) -> bool {
        self.delay.total.abs() >= MAX_LATENCY
    }

    /// The message for the user, if the clocks are too far apart.
    pub fn fault(&self) -> Option<String> {
        let (seconds, side) =
            (self.delay.total.abs(), if self.delay.total > 0.0 { "late" } else { "early" });
        self.are_too_far_apart().then(|| {
            format!("the fixes are stamped about {seconds:.0} s {side}: check the clocks of both sources")
        })
    }
}
