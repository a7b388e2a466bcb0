//! The one way in which aids reach a filter, and the record of how each fared.

use serde::{Deserialize, Serialize};

use super::filter::Filter;
use super::kalman::InnovationTest;
use crate::ekf::observation::Observation;
use crate::time::Monotonic;

macro_rules! aids {
    ($($aid:ident: $name:literal, $unit:literal, $gate:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        pub enum AidSource { $(#[serde(rename = $name)] $aid),* }

        /// Each aid's name, the unit of its innovation, and its gate in sigmas.
        const TABLE: &[(&str, &str, f64)] = &[$(($name, $unit, $gate)),*];
    };
}

aids! {
    GnssPosition: "gnss_position", "m", 7.0;
    GnssHeight: "gnss_height", "m", 7.0;
    GnssVelocity: "gnss_velocity", "m/s", 7.0;
    GnssClimb: "gnss_climb", "m/s", 7.0;
    GnssRoll: "gnss_roll", "rad", 5.0;
    GnssPitch: "gnss_pitch", "rad", 5.0;
    GnssHeading: "gnss_heading", "rad", 5.0;
    Magnetometer: "magnetometer", "rad", 4.0;
    ZeroVelocity: "zero_velocity", "m/s", 4.5;
    ZeroRate: "zero_rate", "rad/s", 4.5;
    Gyrocompass: "gyrocompass", "rad/s", 5.0;
    NoSlip: "no_slip", "m/s", 5.0;
    Surface: "surface", "m", 4.0;
    Pace: "pace", "m/s", 4.0;
    GyroClass: "gyro_class", "rad/s", 4.0;
    BoundedMotion: "bounded_motion", "m/s", 1e3;
}

impl AidSource {
    pub fn name(self) -> &'static str {
        TABLE[self as usize].0
    }

    pub fn unit(self) -> &'static str {
        TABLE[self as usize].1
    }

    pub fn gate(self) -> f64 {
        TABLE[self as usize].2
    }
}

/// How an aid last fared.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct AidRecord {
    pub aid: AidSource,
    pub time: Monotonic,
    pub diagnostic: InnovationTest,
    rejected_since: Option<Monotonic>,
}

/// The latest record of each aid of one filter.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AidLog([Option<AidRecord>; TABLE.len()]);

impl AidLog {
    /// Offers an observation to the filter. The caller then has the filter correct itself.
    pub fn fuse<const M: usize>(
        &mut self,
        aid: AidSource,
        filter: &mut Filter,
        observation: &Observation<M>,
        time: Monotonic,
    ) -> InnovationTest {
        self.fuse_within(aid, aid.gate(), filter, observation, time)
    }

    /// The same, with a gate of this many sigmas in place of the aid's own.
    pub fn fuse_within<const M: usize>(
        &mut self,
        aid: AidSource,
        gate: f64,
        filter: &mut Filter,
        observation: &Observation<M>,
        time: Monotonic,
    ) -> InnovationTest {
        let diagnostic = filter.kalman.update(observation, gate);
        let record = &mut self.0[aid as usize];
        let since = record.and_then(|record| record.rejected_since).unwrap_or(time);
        let rejected_since = (!diagnostic.fused).then_some(since);
        *record = Some(AidRecord { aid, time, diagnostic, rejected_since });
        diagnostic
    }

    pub fn records(&self) -> impl Iterator<Item = &AidRecord> {
        self.0.iter().flatten()
    }

    pub fn latest(&self, aid: AidSource) -> Option<InnovationTest> {
        self.0[aid as usize].map(|record| record.diagnostic)
    }

    /// How the aid fared, if it was last offered at this time.
    pub fn at(&self, aid: AidSource, time: Monotonic) -> Option<InnovationTest> {
        self.0[aid as usize].filter(|record| record.time == time).map(|record| record.diagnostic)
    }

    /// For how long the aid has been rejected without a break, if it was the last time.
    pub fn seconds_rejected(&self, aid: AidSource) -> Option<f64> {
        let record = self.0[aid as usize]?;
        Some(record.time.seconds_since(record.rejected_since?))
    }

    /// Ends the aid's run of rejections.
    pub fn forgive(&mut self, aid: AidSource) {
        self.0[aid as usize].iter_mut().for_each(|record| record.rejected_since = None);
    }
}
