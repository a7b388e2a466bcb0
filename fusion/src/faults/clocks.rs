//! Finds a delay of the fixes that is too large for the filter to find, by trying each in turn.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::window_fit::{BAD_MISFIT, Track, explains, fit};
use super::windows::{MAX_SHIFT_SECONDS, SHIFT_STEP, Windows};
use crate::aids::gnss::delays::Delay;
use crate::ekf::filter::MAX_LATENCY;
use crate::time::Monotonic;

/// One delay fits clearly better than another if it leaves this many times less error.
const CLEAR_RATIO: f64 = 2.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Clocks {
    pub delay: Delay,
    /// What must be added to it for the best fit. The filter finds that much by itself.
    trim: f64,
    /// Motion has shown that the delay is right, so others are tried only if the fit is bad.
    is_confirmed: bool,
    /// A delay that has fitted better, and the product of the ratios by which it did.
    suspected: (f64, f64),
}

/// A receiver's sigmas may be too wide, so fits are compared by their errors, with a small floor.
fn error(misfit: f64) -> f64 {
    misfit - 0.9
}

impl Clocks {
    pub fn best_delay(&self) -> f64 {
        self.delay.total + self.trim
    }

    /// `plain` is the misfit of the latest window, with the present delay.
    pub fn judge(&mut self, recent: &Windows, now: Monotonic, lever: &Vector3<f64>, plain: f64) {
        let fit_until = |end: Monotonic, delay: f64, wants_velocity, bias| {
            let (blocks, track) = recent.window(end, delay, lever, wants_velocity)?;
            fit(&blocks, &Track { bias, ..track? })
        };
        let error_with = |delay, wants_velocity| {
            Some(error(fit_until(now, delay, wants_velocity, recent.bias)?.misfit))
        };
        let is_bad = plain > BAD_MISFIT;
        let (plain, present) = (error(plain), self.best_delay());
        if !is_bad {
            if self.is_confirmed {
                return;
            }
            let probes = [-1.0, 1.0, 2.0].map(|by| error_with(present + by, true).unwrap_or(plain));
            self.is_confirmed = probes.iter().all(|it| *it > CLEAR_RATIO * plain);
            if probes.iter().all(|it| *it * CLEAR_RATIO.sqrt() > plain) {
                return;
            }
        }
        // Steps and waves repeat, so a whole number of them fits well. Only finely trimmed fits compare.
        let trimmed = |delay: f64| {
            let delays = (-4..=4).map(|step| delay + f64::from(step) * SHIFT_STEP / 5.0);
            delays
                .filter_map(|it| Some((it, error_with(it, true)?)))
                .min_by(|a, b| a.1.total_cmp(&b.1))
        };
        let Some((present, _)) = trimmed(self.delay.total) else { return };
        self.trim = present - self.delay.total;
        let steps = (MAX_SHIFT_SECONDS / SHIFT_STEP) as i32;
        let delays = (-steps..=steps).map(|step| f64::from(step) * SHIFT_STEP);
        let mut errors: Vec<_> =
            delays.filter_map(|it| Some((it, error_with(it, true)?))).collect();
        errors.sort_by(|a, b| a.1.total_cmp(&b.1));
        let likeliest = errors.iter().take(3).filter_map(|(delay, _)| trimmed(*delay));
        let Some((delay, _)) = likeliest.min_by(|a, b| a.1.total_cmp(&b.1)) else { return };
        // Both must be judged on the same fixes, or a shift would win by leaving a bad one out.
        let end = |own: f64| now.plus_seconds(delay.min(present).min(0.0) - own.min(0.0));
        let Some(best) = fit_until(end(delay), delay, true, recent.bias) else { return };
        let rivals =
            [recent.bias, best.bias].map(|bias| fit_until(end(present), present, true, bias));
        let Some(plain) = rivals.into_iter().flatten().map(|it| it.misfit).reduce(f64::min) else {
            return;
        };
        let (is_explained, plain, least) =
            (explains(plain, best.misfit), error(plain), error(best.misfit));
        if plain < CLEAR_RATIO * least || !is_explained {
            self.suspected.1 = self.suspected.1.sqrt();
            return;
        }
        let agrees = (delay - self.suspected.0).abs() < 1.5 * SHIFT_STEP;
        let ratio = (plain / least).min(CLEAR_RATIO.powi(3));
        self.suspected = (delay, ratio * if agrees { self.suspected.1.max(1.0) } else { 1.0 });
        // A delay that the filter can take up accuses nobody, and needs less proof.
        if self.suspected.1 > CLEAR_RATIO.powf(if delay.abs() < MAX_LATENCY { 2.5 } else { 7.5 }) {
            // The positions tell whether they are late too, or only the velocities are.
            let both = error_with(delay, false).zip(error_with(0.0, false));
            let clear = both.filter(|(late, timely)| (late / timely).ln().abs() > CLEAR_RATIO.ln());
            let delay =
                Delay { total: delay, is_in_stamps: clear.map(|(late, timely)| late < timely) };
            *self = Self { delay, ..Self::default() };
        }
    }

    pub fn are_too_far_apart(&self) -> bool {
        self.delay.total.abs() >= MAX_LATENCY
    }

    pub fn fault(&self) -> Option<String> {
        let (seconds, side) =
            (self.delay.total.abs(), if self.delay.total > 0.0 { "late" } else { "early" });
        self.are_too_far_apart().then(|| {
            format!("the fixes are stamped about {seconds:.0} s {side}: check the clocks of both sources")
        })
    }
}
