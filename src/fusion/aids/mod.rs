//! The measurements that correct the filter, a file each. All go through [`AidLog::fuse`].

pub mod bounded_motion;
pub mod field_monitor;
pub mod gnss_position;
pub mod gnss_velocity;
pub mod gyro_class;
pub mod magnetometer;

use serde::{Deserialize, Serialize};

use super::filter::Filter;
use super::kalman::{self, Diagnostic};
use super::state::{Jacobian, STATES};
use crate::time::Monotonic;

pub type Observation<const M: usize> = kalman::Observation<M, STATES>;

impl Observation<3> {
    fn part<const M: usize>(&self, first: usize) -> Observation<M> {
        Observation {
            innovation: self.innovation.fixed_rows::<M>(first).into(),
            jacobian: Jacobian::from(self.jacobian.fixed_rows::<M>(first)),
            variance: self.variance.fixed_rows::<M>(first).into(),
        }
    }

    fn horizontal(&self) -> Observation<2> {
        self.part(0)
    }

    fn vertical(&self) -> Observation<1> {
        self.part(2)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aid {
    GnssPosition,
    GnssHeight,
    GnssVelocity,
    GnssClimb,
    Magnetometer,
    GyroClass,
    BoundedMotion,
}

impl Aid {
    const COUNT: usize = Self::BoundedMotion as usize + 1;

    /// In sigmas.
    fn gate(self) -> f64 {
        match self {
            Self::GnssPosition | Self::GnssHeight | Self::GnssVelocity | Self::GnssClimb => 7.0,
            Self::Magnetometer | Self::GyroClass => 4.0,
            Self::BoundedMotion => 1e3,
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Record {
    time: Monotonic,
    diagnostic: Diagnostic,
    rejected_since: Option<Monotonic>,
}

/// How each aid of one filter last fared.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AidLog([Option<Record>; Aid::COUNT]);

impl AidLog {
    /// Offers an observation to the filter. The caller then has the filter correct itself.
    pub fn fuse<const M: usize>(
        &mut self,
        aid: Aid,
        filter: &mut Filter,
        observation: &Observation<M>,
        time: Monotonic,
    ) -> Diagnostic {
        let diagnostic = filter.kalman.update(observation, aid.gate());
        let record = &mut self.0[aid as usize];
        let since = record.and_then(|record| record.rejected_since).unwrap_or(time);
        *record =
            Some(Record { time, diagnostic, rejected_since: (!diagnostic.fused).then_some(since) });
        diagnostic
    }

    pub fn latest(&self, aid: Aid) -> Option<Diagnostic> {
        self.0[aid as usize].map(|record| record.diagnostic)
    }

    /// For how long the aid has been rejected without a break, if it was the last time.
    pub fn seconds_rejected(&self, aid: Aid) -> Option<f64> {
        let record = self.0[aid as usize]?;
        Some(record.time.seconds_since(record.rejected_since?))
    }
}

/// How the parts of one fix fared.
#[derive(Clone, Copy, Debug, Default)]
pub struct Verdict {
    pub log_likelihood: f64,
    /// The filter had drifted off, and gave way to an aid that it had kept rejecting.
    pub gave_way: bool,
}
