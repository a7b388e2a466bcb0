//! How navigation is going.

use serde::{Deserialize, Serialize};

use crate::ekf::aid_log::AidRecord;
use crate::time::Monotonic;

/// How navigation is going. The texts are for people, and their wording may change.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Status {
    /// The input has been proved wrong, for this cause, such as a gyro in deg/s. The solutions that
    /// came before the proof may be wrong too.
    pub fault: Option<String>,
    /// Because of that fault, the solutions are empty. Otherwise navigation goes on without the
    /// faulty input.
    pub is_withdrawn: bool,
    /// The input is probably wrong, for this cause, but there is no proof.
    pub warning: Option<String>,
    /// All present problems, each with its likely cause.
    pub notes: Vec<String>,
    /// What has become of the fixes so far.
    pub fixes: FixCounts,
    /// How each aid that has been used last fared.
    pub aids: Vec<AidStatus>,
}

/// How an aid's latest observation fared.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AidStatus {
    /// The aid's name, such as `gnss_position` or `zero_velocity`. Later releases may add names.
    pub name: String,
    /// When the filter was offered the observation.
    pub time: Monotonic,
    /// The squared Mahalanobis distance of the innovation, over the squared gate.
    pub test_ratio: f64,
    /// Whether the observation was fused. It is rejected if its test ratio is above 1.
    pub fused: bool,
}

impl AidStatus {
    pub(crate) fn of(AidRecord { aid, time, diagnostic, .. }: &AidRecord) -> Self {
        let (test_ratio, fused) = (diagnostic.test_ratio, diagnostic.fused);
        Self { name: aid.name().to_owned(), time: *time, test_ratio, fused }
    }
}

/// What has become of the fixes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(not(feature = "internal"), non_exhaustive)]
pub struct FixCounts {
    /// Fixes whose position was fused.
    pub fused: u64,
    /// Fixes that were impossible, or too far from the prediction.
    pub rejected: u64,
    /// Fixes that came before the start, or at a time without IMU samples.
    pub unused: u64,
}

impl FixCounts {
    /// Counts a fix that was fused, was rejected, or with `None` was not used.
    pub(crate) fn add(&mut self, fused: Option<bool>) {
        match fused {
            Some(true) => self.fused += 1,
            Some(false) => self.rejected += 1,
            None => self.unused += 1,
        }
    }

    #[cfg(feature = "internal")]
    pub fn since(self, earlier: Self) -> Self {
        Self {
            fused: self.fused.saturating_sub(earlier.fused),
            rejected: self.rejected.saturating_sub(earlier.rejected),
            unused: self.unused.saturating_sub(earlier.unused),
        }
    }
}
