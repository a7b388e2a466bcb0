//! Watches a run for signs that it went badly.
//!
//! Outages, an unknown heading and stray outliers are part of ordinary runs, and count for nothing.

mod aids;
mod fixes;
mod streak;
#[cfg(test)]
mod tests;

use super::verdict::{Finding, Outcome};
use crate::fusion::{AidRecord, Diagnostics, FixCounts, Mode, Solution};
use crate::measurement::GnssFix;
use crate::time::Monotonic;
use aids::AidEvidence;
use fixes::FixEvidence;

/// A navigator may take this long to give its first attitude or position.
const STARTING_S: f64 = 10.0;
/// A run is doubtful if its solution, or its position, is missing for more than this share of it.
const DOUBTFUL_MISSING_SHARE: f64 = 0.1;
/// A run is doubtful if more than this share of a receiver's measurements is rejected.
const DOUBTFUL_REJECTED_SHARE: f64 = 0.05;
/// However long the run, it is doubtful if a receiver is rejected for this long without a break.
const DOUBTFUL_REJECTED_S: f64 = 10.0;
/// Up to this many bad measurements are stray outliers, unless they are most of what there is.
const STRAY_OUTLIERS: u64 = 10;
/// More distinct warnings than this would tell a reader nothing new.
const MAX_WARNINGS: usize = 16;

#[derive(Default)]
pub struct Evidence {
    aids: AidEvidence,
    fixes: FixEvidence,
    latest: Option<Solution>,
    span_s: f64,
    /// Time in the mode `levelling`, in which nothing is published.
    blank_s: f64,
    /// How often the solution went back to `levelling`.
    withdrawals: u64,
    /// Each of the navigator's warnings, and for how many seconds it stood.
    warnings: Vec<(String, f64)>,
}

impl Evidence {
    /// A solution of the forward pass.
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

    /// A fix that the navigator is given.
    pub fn add_fix(&mut self, fix: &GnssFix) {
        self.fixes.add_fix(fix.time, self.latest.as_ref());
    }

    pub fn add_aid(&mut self, record: &AidRecord) {
        self.aids.add(record);
    }

    /// `seconds` have passed since the navigator was last consulted.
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

    /// Those that name a cause come before those that may follow from it.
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

fn judge_missing(missing_s: f64, span_s: f64) -> Option<Outcome> {
    judge_share(missing_s / span_s, DOUBTFUL_MISSING_SHARE).filter(|_| missing_s > STARTING_S)
}

/// A run has failed when most of something is bad.
fn judge_share(bad_share: f64, doubtful_share: f64) -> Option<Outcome> {
    if bad_share > 0.5 {
        Some(Outcome::Failed)
    } else {
        (bad_share > doubtful_share).then_some(Outcome::Doubtful)
    }
}

/// For measurements that were rejected or did not fit.
fn judge_count(bad: u64, all: u64, doubtful_share: f64) -> Option<Outcome> {
    judge_share(bad as f64 / all.max(1) as f64, doubtful_share)
        .filter(|&outcome| bad > STRAY_OUTLIERS || outcome == Outcome::Failed)
}
