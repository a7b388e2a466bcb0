//! When navigation goes badly, finds out whether the IMU is being misread.
//!
//! Fresh navigators run side by side on the same input: one takes it as it is, and each of the
//! others undoes one misreading. One that keeps predicting far better than the first names the cause.

use serde::{Deserialize, Serialize};

use super::increment::Inertial;
use super::inertial::InertialNavigator;
use super::misreading::Misreading;
use super::settings::{Platform, Settings};
use crate::measurement::{GnssFix, ImuSample};
use crate::time::Monotonic;

/// Misfits are compared this often.
const SCORING_SECONDS: f64 = 0.25;
/// A lead is the log of the ratio of two misfits, summed over seconds. This much is a verdict.
const CONCLUSIVE_LEAD: f64 = 25.0;
/// A verdict falls when its lead is this far below zero.
const ACQUITTING_LEAD: f64 = 8.0;
/// While it stands, a troubled plain trial begins afresh this often, in case the fault has passed.
const RETRIAL_SECONDS: f64 = 30.0;
/// Small rates cannot be deg/s, however well a gyro that is all but ignored would do.
const LEAST_DEGREES: f64 = 0.5;
const RATE_SECONDS: f64 = 10.0;
/// Leads fade over this time, and a trial that trails the best by this much is dropped.
const MEMORY_SECONDS: f64 = 60.0;
const HOPELESS_LEAD: f64 = 40.0;
/// With no verdict after this long it ends, and the next may begin only after a pause.
const MAX_SECONDS: f64 = 120.0;
const PAUSE_SECONDS: f64 = 120.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Trial {
    undoes: Option<Misreading>,
    navigator: InertialNavigator,
    /// Over the trial that undoes nothing.
    lead: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Inquiry {
    /// The one that undoes nothing comes first.
    trials: Vec<Trial>,
    pub verdict: Option<Misreading>,
    latest: Option<Monotonic>,
    interval: f64,
    /// The mean size of the gyro's readings.
    mean_rate: f64,
    seconds_unscored: f64,
    /// Since it began; or, below zero, until it may begin again.
    seconds: f64,
}

impl Inquiry {
    pub fn push_fix(&mut self, fix: &GnssFix) {
        for trial in &mut self.trials {
            trial.navigator.fixes.push(fix);
        }
    }

    pub fn push_imu(&mut self, sample: &ImuSample, troubled: bool, settings: &Settings) {
        let since = self.latest.replace(sample.time).map(|then| sample.time.seconds_since(then));
        let (Some(dt), Some(accel)) = (since.filter(|dt| (1e-6..1.0).contains(dt)), sample.accel)
        else {
            return;
        };
        self.interval += (dt - self.interval) * if self.interval == 0.0 { 1.0 } else { 0.01 };
        self.mean_rate += (sample.gyro.norm().min(1e3) - self.mean_rate) * dt / (RATE_SECONDS + dt);
        if self.trials.is_empty() {
            self.seconds = (self.seconds + dt).min(0.0);
            if troubled && self.seconds == 0.0 {
                self.begin(settings);
            }
            return;
        }
        let readings = Inertial { gyro: sample.gyro, accel };
        for trial in &mut self.trials {
            let it = trial.undoes.map_or(readings, |it| it.undone(readings, self.interval));
            trial.navigator.push_imu(&ImuSample::new(sample.time, it.gyro, Some(it.accel)));
        }
        self.seconds_unscored += dt;
        if self.seconds_unscored >= SCORING_SECONDS {
            self.judge();
        }
    }

    fn begin(&mut self, settings: &Settings) {
        let plain = Settings { platform: Platform::Free, keeps_trail: false, ..settings.clone() };
        let trial =
            |undoes| Trial { undoes, navigator: InertialNavigator::new(plain.clone()), lead: 0.0 };
        self.trials = [None].into_iter().chain(Misreading::ALL.map(Some)).map(trial).collect();
    }

    fn judge(&mut self) {
        let seconds = std::mem::take(&mut self.seconds_unscored);
        self.seconds += seconds;
        let plain = &self.trials[0].navigator;
        let (plain_misfit, plain_is_troubled) = (plain.misfit(), plain.is_troubled());
        for trial in &mut self.trials {
            let gain = (plain_misfit / trial.navigator.misfit()).ln();
            // To do less badly proves nothing: the receiver may be at fault.
            let implausible =
                trial.undoes == Some(Misreading::Degrees) && self.mean_rate < LEAST_DEGREES;
            let gain =
                if implausible || trial.navigator.is_troubled() { gain.min(0.0) } else { gain };
            trial.lead += (gain - trial.lead / MEMORY_SECONDS) * seconds;
        }
        let Some(best) = self.trials.iter().max_by(|a, b| a.lead.total_cmp(&b.lead)) else {
            return;
        };
        let top = best.lead;
        if top > CONCLUSIVE_LEAD && plain_is_troubled {
            self.verdict = best.undoes;
        }
        // However long a fault has lasted, it must not take longer to clear.
        let surplus = (top - 2.0 * CONCLUSIVE_LEAD).max(0.0);
        self.trials[1..].iter_mut().for_each(|trial| trial.lead -= surplus);
        let verdict = self.verdict;
        if self.trials.iter().any(|it| it.undoes == verdict && it.lead < -ACQUITTING_LEAD) {
            self.verdict = None;
        }
        if self.verdict.is_some() && plain_is_troubled && self.seconds % RETRIAL_SECONDS < seconds {
            self.trials[0].navigator.start_again();
        }
        self.trials.retain(|it| {
            it.undoes.is_none() || it.undoes == verdict || top - it.lead < HOPELESS_LEAD
        });
        if self.verdict.is_none() && (self.trials.len() == 1 || self.seconds > MAX_SECONDS) {
            (self.trials, self.seconds) = (Vec::new(), -PAUSE_SECONDS);
        }
    }
}
