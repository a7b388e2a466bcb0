//! How much bad or missing data makes a run doubtful, and how much makes it fail.

use crate::cli::solve::verdict::Outcome;

/// A navigator may take this many seconds to give its first attitude or position.
const STARTING_S: f64 = 10.0;

/// A run is doubtful if its solution, or its position, is missing for more than this share of it.
const DOUBTFUL_MISSING_SHARE: f64 = 0.1;

/// A run is doubtful if more than this share of a receiver's measurements is rejected.
pub const DOUBTFUL_REJECTED_SHARE: f64 = 0.05;

/// However long the run, it is doubtful if a receiver is rejected for this many seconds in a row.
pub const DOUBTFUL_REJECTED_S: f64 = 10.0;

/// Up to this many bad measurements are stray outliers, unless they are most of what there is.
pub const STRAY_OUTLIERS: u64 = 10;

pub fn judge_missing(missing_s: f64, span_s: f64) -> Option<Outcome> {
    judge_share(missing_s / span_s, DOUBTFUL_MISSING_SHARE).filter(|_| missing_s > STARTING_S)
}

/// A run has failed if more than half of something is bad, and is doubtful above `doubtful_share`.
fn judge_share(bad_share: f64, doubtful_share: f64) -> Option<Outcome> {
    if bad_share > 0.5 {
        Some(Outcome::Failed)
    } else {
        (bad_share > doubtful_share).then_some(Outcome::Doubtful)
    }
}

/// Judges a count of measurements that were rejected or did not fit, allowing for stray outliers.
pub fn judge_count(bad: u64, all: u64, doubtful_share: f64) -> Option<Outcome> {
    judge_share(bad as f64 / all.max(1) as f64, doubtful_share)
        .filter(|&outcome| bad > STRAY_OUTLIERS || outcome == Outcome::Failed)
}
