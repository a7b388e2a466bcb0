use nalgebra::Vector3;

use super::*;
use crate::cli::solve::verdict::Verdict;
use crate::earth::Geodetic;
use crate::fusion::Estimate;

/// What becomes of one second's fix.
#[derive(Clone, Copy, PartialEq)]
enum Fix {
    Fused,
    Rejected,
    Unused,
    Absent,
}

#[derive(Default)]
struct Scripted {
    counts: FixCounts,
    warning: Option<String>,
}

impl Diagnostics for Scripted {
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }

    fn fix_counts(&self) -> FixCounts {
        self.counts
    }

    fn warning(&self) -> Option<String> {
        self.warning.clone()
    }
}

/// The verdict's sentence, or "refused", given the mode and the fix of each second.
fn judge(seconds: i32, warning: Option<&str>, script: impl Fn(i32) -> (Mode, Fix)) -> String {
    let place = Geodetic::from_degrees(48.0, 11.0, 500.0);
    let mut navigator = Scripted { warning: warning.map(str::to_owned), ..Scripted::default() };
    let mut evidence = Evidence::default();
    for t in 0..seconds {
        let ((mode, fix), time) = (script(t), Monotonic::from_seconds(t.into()));
        if fix != Fix::Absent {
            evidence.add_fix(&GnssFix::new(time, place));
        }
        navigator.counts.fused += u64::from(fix == Fix::Fused);
        navigator.counts.rejected += u64::from(fix == Fix::Rejected);
        let has_position = matches!(mode, Mode::Aligning | Mode::Navigating | Mode::Coasting);
        let position = has_position.then_some(Estimate { value: place, sd: None });
        evidence.add(&Solution { mode, position, ..Solution::unknown(time, Vector3::zeros()) });
        evidence.consult(time, 1.0, &navigator);
    }
    if evidence.fixes_do_not_belong(navigator.counts) {
        return "refused".into();
    }
    Verdict::new(evidence.findings(navigator.counts), "fine").sentence
}

const SOUND: (Mode, Fix) = (Mode::Navigating, Fix::Fused);
const REJECTING: (Mode, Fix) = (Mode::Coasting, Fix::Rejected);

/// Three minutes, which are sound except where `when` says.
fn with(state: (Mode, Fix), when: impl Fn(i32) -> bool) -> String {
    judge(180, None, |t| if when(t) { state } else { SOUND })
}

#[test]
fn ordinary_runs_are_good() {
    for sentence in [
        with((Mode::Levelling, Fix::Unused), |t| t < 3),
        with((Mode::Coasting, Fix::Absent), |t| t > 30),
        with((Mode::Tilt, Fix::Absent), |_| true),
        with((Mode::Tilt, Fix::Absent), |t| t < 150),
        with((Mode::Aligning, Fix::Fused), |_| true),
        with(REJECTING, |t| t % 20 == 10),
    ] {
        assert_eq!(sentence, "The run is good: fine.");
    }
}

#[test]
fn a_receivers_passing_fault_is_named_and_only_lasting_disagreement_is_refused() {
    let passing = with(REJECTING, |t| (60..130).contains(&t));
    assert_eq!(passing, "The run is doubtful: 70 of 180 fixes were rejected, for 69 s in a row.");
    let brief = judge(3600, None, |t| if (60..90).contains(&t) { REJECTING } else { SOUND });
    assert!(brief.contains("doubtful: 30 of 3600"), "{brief}");
    let long = with(REJECTING, |t| (30..130).contains(&t));
    assert!(long.starts_with("The run failed: 100 of 180 fixes were rejected"), "{long}");
    assert_eq!(with(REJECTING, |t| t % 15 < 5), "refused");
    assert_eq!(with(REJECTING, |t| t % 10 < 4 && t < 120), "refused");
    assert_eq!(with(REJECTING, |t| t > 70), "refused");
}

#[test]
fn what_is_missing_is_named() {
    let (blank, unplaced) = ((Mode::Levelling, Fix::Absent), (Mode::Tilt, Fix::Unused));
    for (sentence, wanted) in [
        (with(blank, |t| t == 90), "doubtful: navigation stopped or restarted once"),
        (with(blank, |t| t > 60), "failed: navigation stopped"),
        (with(blank, |t| t < 120), "failed: there is no solution for 119.0 of 179 s"),
        (with(unplaced, |_| true), "failed: there are fixes, but the solution never had"),
        (with(unplaced, |t| t < 150), "failed: there is no position for 150 of the 179 s"),
        (with(unplaced, |t| t < 40), "doubtful: there is no position for 40"),
        (with((Mode::Coasting, Fix::Unused), |t| t > 30), "doubtful: 148 of 179 fixes were not"),
    ] {
        assert!(sentence.contains(wanted), "{sentence}");
    }
}

#[test]
fn the_navigators_warning_makes_a_run_doubtful_and_a_failure_comes_before_it() {
    let warning = Some("the receiver is frozen");
    let sentence = judge(20, warning, |_| SOUND);
    assert_eq!(sentence, "The run is doubtful: for 20.0 s, the receiver is frozen.");
    assert!(judge(20, warning, |_| (Mode::Tilt, Fix::Unused)).contains("failed: there are fixes"));
}
