//! The way in which every aid's observation reaches a filter, and the record of how each fared.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::kalman::{InnovationTest, Kalman};
use super::name::Name;
use super::observation::Observation;
use crate::time::Monotonic;

/// One kind of observation, as users see it in the status and in sessions. An aid declares each of
/// its own as a constant.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct AidSource {
    is_assumption: bool,
    name: Name,
    unit: Name,
    gate: f64,
}

impl AidSource {
    /// Something that a sensor measures. `unit` is that of the innovation, and an innovation beyond
    /// `gate` sigmas is rejected.
    pub const fn sensor(name: &str, unit: &str, gate: f64) -> Self {
        Self { is_assumption: false, name: Name::new(name), unit: Name::new(unit), gate }
    }

    /// A pseudo-measurement: something that is assumed of the vehicle or of the IMU.
    pub const fn assumption(name: &str, unit: &str, gate: f64) -> Self {
        Self { is_assumption: true, ..Self::sensor(name, unit, gate) }
    }

    pub fn name(&self) -> &str {
        self.name.as_str()
    }

    pub fn unit(&self) -> &str {
        self.unit.as_str()
    }

    pub fn gate(&self) -> f64 {
        self.gate
    }

    /// The same source, with another gate for one observation.
    pub fn with_gate(self, gate: f64) -> Self {
        Self { gate, ..self }
    }
}

impl PartialEq for AidSource {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for AidSource {}

impl PartialOrd for AidSource {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Reports list the sensors first, and then the assumptions.
impl Ord for AidSource {
    fn cmp(&self, other: &Self) -> Ordering {
        let key = |it: &Self| (it.is_assumption, it.name.number());
        key(self).cmp(&key(other))
    }
}

/// How a source's latest observation fared.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct AidRecord {
    pub aid: AidSource,
    pub time: Monotonic,
    pub diagnostic: InnovationTest,
    /// When the present run of rejections began.
    rejected_since: Option<Monotonic>,
}

/// The latest record of each source that one filter has been offered.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AidLog(Vec<AidRecord>);

impl AidLog {
    /// Gates an observation, and fuses it if it passes. After its last observation, the caller folds
    /// the errors into the estimate, with `Filter::correct`.
    pub fn fuse<const M: usize, const N: usize>(
        &mut self,
        aid: AidSource,
        kalman: &mut Kalman<N>,
        observation: &Observation<M, N>,
        time: Monotonic,
    ) -> InnovationTest {
        let diagnostic = kalman.update(observation, aid.gate);
        let rejected_since = (!diagnostic.fused).then_some(time);
        let record = AidRecord { aid, time, diagnostic, rejected_since };
        match self.0.iter_mut().find(|it| it.aid == aid) {
            Some(earlier) => {
                let rejected_since = rejected_since.and(earlier.rejected_since).or(rejected_since);
                *earlier = AidRecord { rejected_since, ..record };
            }
            None => self.0.insert(self.0.partition_point(|it| it.aid < aid), record),
        }
        diagnostic
    }

    pub fn records(&self) -> impl Iterator<Item = &AidRecord> {
        self.0.iter()
    }

    fn record(&self, aid: AidSource) -> Option<&AidRecord> {
        self.0.iter().find(|it| it.aid == aid)
    }

    pub fn latest(&self, aid: AidSource) -> Option<InnovationTest> {
        self.record(aid).map(|record| record.diagnostic)
    }

    /// How the source fared, if it was last offered at this time.
    pub fn at(&self, aid: AidSource, time: Monotonic) -> Option<InnovationTest> {
        self.record(aid).filter(|record| record.time == time).map(|record| record.diagnostic)
    }

    /// The source has been rejected, without a break, for more than this many seconds.
    pub fn is_rejected_for(&self, aid: AidSource, seconds: f64) -> bool {
        let lasted = |it: &AidRecord| Some(it.time.seconds_since(it.rejected_since?));
        self.record(aid).and_then(lasted).is_some_and(|lasted| lasted > seconds)
    }

    /// Starts the source's count of rejections afresh.
    pub fn clear_rejections(&mut self, aid: AidSource) {
        self.0.iter_mut().filter(|it| it.aid == aid).for_each(|it| it.rejected_since = None);
    }
}
