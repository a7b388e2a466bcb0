//! Watches a run for signs that it went badly.
//!
//! Outages, an unknown heading and stray outliers are part of ordinary runs, and count for nothing.

mod aids;
mod fixes;
mod limits;
mod streak;
#[cfg(test)]
mod tests;

use super::verdict::{Finding, Outcome};
use crate::fusion::{AidRecord, Diagnostics, FixCounts, Mode, Solution};
use crate::measurement::GnssFix;
use crate::time::Monotonic;
use aids::AidEvidence;
use fixes::FixEvidence;
use limits::judge_missing;

/// More distinct warnings than this would tell a reader nothing new.
const MAX_WARNINGS: usize = 16;

#[derive(Default)]
pub struct Evidence {
    aids: AidEvidence,
    fixes: FixEvidence,
    latest: Option<Solution>,
    span_s: f64,
    /// The seconds spent in the mode `levelling`, in which nothing is published.
    blank_s: f64,
    /// How often the solution went back to `levelling`.
    withdrawals: u64,
    /// Each of the navigator's warnings, and for how many seconds it stood.
    warnings: Vec<(String, f64)>,
}

impl Evidence {
    /// Takes each solution of the forward pass.
    pub fn add(&mut self, solution: &Solution) {
        self.fixes.add_solution(solution);
        let Some(before) = self.latest.replace(*solution) else { return };
        let seconds = solution.time.seconds_since(before.time).max(0.0);
        self.span_s += seconds;
        if solution.mode == Mode::Levelling {
            self.blank_s += seconds;
            self.withdrawals += u64::from(before.mode != Mode::Levelling);
        }
    }

    /// Takes each fix that the navigator is given.
    pub fn add_fix(&mut self, fix: &GnssFix) {
        self.fixes.add_fix(fix.time, self.latest.as_ref());
    }

    pub fn add_aid(&mut self, record: &AidRecord) {
        self.aids.add(record);
    }

    /// Notes the navigator's fix counts and its warning. `seconds` is the time since the last call.
    pub fn consult(&mut self, now: Monotonic, seconds: f64, navigator: &dyn Diagnostics) {
        self.fixes.add_counts(now, navigator.fix_counts());
        let Some(text) = navigator.warning() else { return };
        if let Some((_, total)) = self.warnings.iter_mut().find(|(known, _)| *known == text) {
            *total += seconds;
        } else if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push((text, seconds));
        }
    }

    /// Whether the fixes disagree with the IMU through most of the run, as those of another run
    /// or on another clock do.
    pub fn fixes_do_not_belong(&self, counts: FixCounts) -> bool {
        self.fixes.do_not_belong(counts)
    }

    /// Every reason not to call the run good. Causes are listed before their likely effects.
    pub fn findings(&self, counts: FixCounts) -> Vec<Finding> {
        let warnings = self.warnings.iter().map(|(text, seconds)| Finding {
            outcome: Outcome::Doubtful,
            reason: format!("for {seconds:.1} s, {text}"),
        });
        let rejected = self.fixes.rejected(counts);
        let aids = self.aids.findings(rejected.is_none());
        let missing = [self.missing_solution(), self.fixes.missing_position(counts)];
        warnings.chain(missing.into_iter().flatten()).chain(rejected).chain(aids).collect()
    }

    fn missing_solution(&self) -> Option<Finding> {
        let blank = format!("no solution for {:.1} of {:.0} s", self.blank_s, self.span_s);
        let outcome = judge_missing(self.blank_s, self.span_s);
        let times = match self.withdrawals {
            0 => return Some(Finding { outcome: outcome?, reason: format!("there is {blank}") }),
            1 => "once".to_owned(),
            count => format!("{count} times"),
        };
        Some(Finding {
            outcome: outcome.unwrap_or(Outcome::Doubtful),
            reason: format!("navigation stopped or restarted {times}, leaving {blank}"),
        })
    }
}
