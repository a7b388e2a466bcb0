//! How well each sensor's measurements agreed with the solution.

use std::collections::BTreeMap;

use super::limits::{DOUBTFUL_REJECTED_S, DOUBTFUL_REJECTED_SHARE, STRAY_OUTLIERS, judge_count};
use super::streak::{Burst, Streak};
use crate::cli::solve::verdict::{Finding, Outcome};
use crate::fusion::{AidRecord, AidSource};
use crate::report::rounded;
use crate::time::Monotonic;

/// An innovation beyond this many sigmas is a misfit. If the sigmas are right, under 1 % are.
const MISFIT_SIGMAS: f64 = 3.0;
/// A run is doubtful if more than this share of an aid's measurements are misfits.
const DOUBTFUL_MISFIT_SHARE: f64 = 0.2;
/// Innovations beyond this many sigmas mean that the measurements or the solution have jumped.
/// Rejections alone would miss a jump, because the filter may soon reset to the new values.
const JUMP_SIGMAS: f64 = 20.0;
/// A jump makes a run doubtful if it fills this many seconds of one burst. A shorter one is an
/// outlier.
const JUMP_S: f64 = 3.0;

/// What an aid measures, in the plural, and whether the track depends on it.
///
/// Motion constraints have no entry. They are guesses, and rejecting a wrong one does no harm.
fn subject(aid: AidSource) -> Option<(&'static str, bool)> {
    Some(match aid.name() {
        "gnss_position" => ("GNSS positions", true),
        "gnss_height" => ("GNSS heights", true),
        "gnss_velocity" => ("GNSS velocities", true),
        "gnss_climb" => ("GNSS climb rates", true),
        "gnss_roll" => ("GNSS roll angles", false),
        "gnss_pitch" => ("GNSS pitch angles", false),
        "gnss_heading" => ("GNSS headings", false),
        "magnetometer" => ("magnetometer readings", false),
        "wheel" => ("wheel speeds", false),
        "speed_log" => ("speeds through the water", false),
        "barometer" => ("barometer readings", false),
        _ => return None,
    })
}

#[derive(Default)]
pub struct AidEvidence(BTreeMap<AidSource, Agreement>);

#[derive(Default)]
struct Agreement {
    count: u64,
    rejected: u64,
    misfits: u64,
    /// The largest innovation, in the aid's unit.
    worst: f64,
    rejections: Streak,
    jumps: Burst,
}

impl AidEvidence {
    pub fn add(&mut self, AidRecord { aid, time, diagnostic, .. }: &AidRecord) {
        let parts = diagnostic.innovation().iter().zip(diagnostic.variance());
        let sigmas = parts.map(|(miss, variance)| miss.abs() / variance.sqrt()).fold(0.0, f64::max);
        let miss = diagnostic.innovation().iter().map(|it| it * it).sum::<f64>().sqrt();
        self.0.entry(*aid).or_default().add(*time, diagnostic.fused, miss, sigmas);
    }

    /// Judges each aid. The caller sets `with_positions` to false if it has already reported the
    /// rejected fixes, so that they are not reported twice.
    pub fn findings(&self, with_positions: bool) -> impl Iterator<Item = Finding> {
        let wanted = move |aid: AidSource| with_positions || aid.name() != "gnss_position";
        self.0.iter().filter(move |(aid, _)| wanted(**aid)).filter_map(|(&aid, agreement)| {
            let (what, is_essential) = subject(aid)?;
            let (outcome, reason) = if is_essential {
                agreement.judge_essential(what)?
            } else {
                agreement.judge_optional(what)?
            };
            let worst = format!("{} {}", rounded(agreement.worst), aid.unit());
            Some(Finding { outcome, reason: format!("{reason}, up to {worst} off") })
        })
    }
}

impl Agreement {
    fn add(&mut self, time: Monotonic, fused: bool, miss: f64, sigmas: f64) {
        self.count += 1;
        self.rejected += u64::from(!fused);
        self.misfits += u64::from(sigmas > MISFIT_SIGMAS);
        self.worst = self.worst.max(miss);
        self.rejections.add(time, !fused);
        self.jumps.add(time, sigmas > JUMP_SIGMAS);
    }

    fn rejected(&self, what: &str) -> String {
        format!("{} of {} {what} were rejected", self.rejected, self.count)
    }

    fn judge_essential(&self, what: &str) -> Option<(Outcome, String)> {
        let Self { count, misfits, .. } = *self;
        let (rejected_s, jump_s) = (self.rejections.longest_s, self.jumps.longest_s);
        let doubtful = |is_so: bool| is_so.then_some(Outcome::Doubtful);
        let signs = [
            (judge_count(self.rejected, count, DOUBTFUL_REJECTED_SHARE), self.rejected(what)),
            (
                judge_count(misfits, count, DOUBTFUL_MISFIT_SHARE),
                format!(
                    "{misfits} of {count} {what} were over {MISFIT_SIGMAS} sigmas from the solution"
                ),
            ),
            (
                doubtful(rejected_s > DOUBTFUL_REJECTED_S),
                format!("{what} were rejected for {rejected_s:.0} s in a row"),
            ),
            (
                doubtful(jump_s >= JUMP_S),
                format!("{what} were far from the solution for {jump_s:.0} s"),
            ),
        ];
        let present = signs.into_iter().filter_map(|(outcome, reason)| Some((outcome?, reason)));
        present.min_by_key(|(outcome, _)| std::cmp::Reverse(*outcome))
    }

    /// Judges an aid that the track can do without. Nearby iron, a shaded antenna, a slipping wheel
    /// and a gust are ordinary, and the IMU bridges them, so such an aid is doubtful only if most
    /// of it is rejected.
    fn judge_optional(&self, what: &str) -> Option<(Outcome, String)> {
        (self.rejected > STRAY_OUTLIERS.max(self.count / 2))
            .then(|| (Outcome::Doubtful, self.rejected(what)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The outcome of 200 s at 1 Hz, given each measurement's miss in sigmas.
    fn outcome(sigmas: impl Fn(i32) -> f64) -> Option<Outcome> {
        let mut agreement = Agreement::default();
        for t in 0..200 {
            agreement.add(Monotonic::from_seconds(t.into()), sigmas(t) < 7.0, 0.0, sigmas(t));
        }
        agreement.judge_essential("heights").map(|(outcome, _)| outcome)
    }

    #[test]
    fn stray_outliers_are_ordinary_however_large() {
        assert_eq!(outcome(|t| if t % 25 == 0 { 500.0 } else { 1.0 }), None);
    }

    #[test]
    fn fused_measurements_far_beyond_their_sigmas_count() {
        assert_eq!(outcome(|t| if t % 3 == 0 { 5.0 } else { 1.0 }), Some(Outcome::Doubtful));
        assert_eq!(outcome(|_| 5.0), Some(Outcome::Failed));
    }

    #[test]
    fn a_jump_that_the_filter_soon_follows_is_doubtful() {
        let jump = |t| if (50..56).contains(&t) { 60.0 } else { 1.0 };
        assert_eq!(outcome(jump), Some(Outcome::Doubtful));
        let there_and_back = |t| if [50, 51, 56, 57].contains(&t) { 60.0 } else { 1.0 };
        assert_eq!(outcome(there_and_back), Some(Outcome::Doubtful));
    }
}
