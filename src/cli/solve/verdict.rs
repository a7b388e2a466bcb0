//! How a run went, in a word and a sentence.

use serde::Serialize;

/// How a run went. The variants are ordered from best to worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    #[default]
    Good,
    /// Part of the solution may be wrong or missing.
    Doubtful,
    /// Most of the solution, or of one of its quantities, is wrong or missing.
    Failed,
}

/// A reason not to call a run good.
#[derive(Clone, Debug)]
pub struct Finding {
    pub outcome: Outcome,
    pub reason: String,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Verdict {
    pub outcome: Outcome,
    /// The outcome and its gravest reason.
    #[serde(rename = "verdict")]
    pub sentence: String,
    /// Every finding's reason, the gravest first.
    pub reasons: Vec<String>,
}

impl Verdict {
    /// Sums up the findings. If there are none, the sentence describes the run with `if_good`.
    pub fn new(mut findings: Vec<Finding>, if_good: &str) -> Self {
        findings.sort_by_key(|finding| std::cmp::Reverse(finding.outcome));
        let (outcome, reason) =
            findings.first().map_or((Outcome::Good, if_good), |it| (it.outcome, &it.reason));
        let opening = match outcome {
            Outcome::Good => "The run is good",
            Outcome::Doubtful => "The run is doubtful",
            Outcome::Failed => "The run failed",
        };
        Self {
            outcome,
            sentence: format!("{opening}: {reason}."),
            reasons: findings.into_iter().map(|finding| finding.reason).collect(),
        }
    }

    /// The reasons that the sentence leaves out.
    pub fn other_reasons(&self) -> &[String] {
        self.reasons.get(1..).unwrap_or_default()
    }
}
