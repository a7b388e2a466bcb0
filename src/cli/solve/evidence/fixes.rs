//! What became of the fixes, and whether they gave a position.

use super::limits::{
    DOUBTFUL_REJECTED_S, DOUBTFUL_REJECTED_SHARE, STRAY_OUTLIERS, judge_count, judge_missing,
};
use super::streak::{MAX_INTERVAL_S, Streak};
use crate::cli::solve::verdict::{Finding, Outcome};
use crate::fusion::{FixCounts, Solution};
use crate::time::Monotonic;

/// If a fix is this many seconds later than the latest solution, the IMU has stopped giving
/// samples.
const STALE_SOLUTION_S: f64 = 5.0;
/// Rejections that are fewer than this many seconds apart belong to one episode of disagreement.
const EPISODE_GAP_S: f64 = 20.0;
/// A run is refused only if more than this many fixes are rejected, so that a short run survives a
/// few outliers.
const MAX_REJECTED: u64 = 20;

#[derive(Default)]
pub struct FixEvidence {
    latest_stamp: Option<Monotonic>,
    /// How many fixes with a new stamp came after the IMU's first sample. `given_s` is the time
    /// that they cover.
    given: u64,
    given_s: f64,
    /// The seconds of `given_s` in which the solution had no position.
    unplaced_s: f64,
    had_position: bool,
    counts: Option<FixCounts>,
    rejections: Streak,
    /// The time of the latest rejection, and how many fixes have been fused since.
    latest_rejection: Option<(Monotonic, u64)>,
    /// The fixes in episodes of disagreement, rejected or not.
    disputed: u64,
    /// How many fixes have been rejected since one was last fused. `most_in_a_row` is its peak.
    in_a_row: u64,
    most_in_a_row: u64,
    /// Fixes have been fused for longer than an episode's gap since the latest rejection.
    has_recovered: bool,
}

impl FixEvidence {
    pub fn add_solution(&mut self, solution: &Solution) {
        self.had_position |= solution.position.is_some();
    }

    pub fn add_fix(&mut self, stamp: Monotonic, latest: Option<&Solution>) {
        let before = self.latest_stamp.replace(stamp);
        // A receiver's log may begin long before the IMU's, and a logger may repeat each fix.
        let Some(solution) = latest.filter(|_| before != Some(stamp)) else { return };
        let seconds = stamp.seconds_since(before.unwrap_or(stamp)).clamp(0.0, MAX_INTERVAL_S);
        self.given += 1;
        self.given_s += seconds;
        let is_stale = stamp.seconds_since(solution.gnss_time) > STALE_SOLUTION_S;
        if solution.position.is_none() || is_stale {
            self.unplaced_s += seconds;
        }
    }

    /// Takes the navigator's running totals, and follows what they have gained since the last call.
    pub fn add_counts(&mut self, now: Monotonic, counts: FixCounts) {
        let FixCounts { fused, rejected, .. } =
            counts.since(self.counts.replace(counts).unwrap_or(counts));
        if fused + rejected > 0 {
            self.rejections.add(now, fused == 0);
            self.in_a_row = rejected + if fused == 0 { self.in_a_row } else { 0 };
            self.most_in_a_row = self.most_in_a_row.max(self.in_a_row);
            let is_over = |(then, _)| now.seconds_since(then) >= EPISODE_GAP_S;
            self.has_recovered = rejected == 0 && self.latest_rejection.is_some_and(is_over);
        }
        self.latest_rejection.iter_mut().for_each(|(_, fused_since)| *fused_since += fused);
        if rejected > 0 {
            let episode = self.latest_rejection.replace((now, 0));
            let episode = episode.filter(|(then, _)| now.seconds_since(*then) < EPISODE_GAP_S);
            self.disputed += rejected + episode.map_or(0, |(_, fused_since)| fused_since);
        }
    }

    /// Whether the fixes seem to come from another run or another clock.
    ///
    /// A filter resets to fixes that it keeps rejecting, so it ends up fusing most fixes even if
    /// they never fit. What gives them away is that rejections recur all through the run, whereas a
    /// receiver's fault passes. A run is therefore excused if most of its rejections came in one
    /// unbroken series, after which the fixes fit again.
    pub fn do_not_belong(&self, FixCounts { fused, rejected, .. }: FixCounts) -> bool {
        let has_passed = self.has_recovered && 2 * self.most_in_a_row > rejected;
        !has_passed
            && rejected > (fused / 3).max(MAX_REJECTED)
            && 2 * self.disputed.max(rejected) > fused + rejected
    }

    pub fn missing_position(&self, counts: FixCounts) -> Option<Finding> {
        if self.latest_stamp.is_some() && !self.had_position {
            let reason = "there are fixes, but the solution never had a position".to_owned();
            return Some(Finding { outcome: Outcome::Failed, reason });
        }
        let Self { given, given_s, unplaced_s, .. } = *self;
        if let Some(outcome) = judge_missing(unplaced_s, given_s) {
            let reason = format!(
                "there is no position for {unplaced_s:.0} of the {given_s:.0} s with fixes"
            );
            return Some(Finding { outcome, reason });
        }
        let unused = given.saturating_sub(counts.fused + counts.rejected);
        (unused > STRAY_OUTLIERS.max(given / 2)).then(|| Finding {
            outcome: Outcome::Doubtful,
            reason: format!("{unused} of {given} fixes were not used"),
        })
    }

    pub fn rejected(&self, FixCounts { fused, rejected, .. }: FixCounts) -> Option<Finding> {
        let (all, seconds) = (fused + rejected, self.rejections.longest_s);
        let is_lasting = seconds > DOUBTFUL_REJECTED_S;
        let outcome = judge_count(rejected, all, DOUBTFUL_REJECTED_SHARE)
            .or(is_lasting.then_some(Outcome::Doubtful))?;
        let lasting = if is_lasting { format!(", for {seconds:.0} s in a row") } else { "".into() };
        Some(Finding {
            outcome,
            reason: format!("{rejected} of {all} fixes were rejected{lasting}"),
        })
    }
}
