//! The measurements that correct the filter, a file each. All go through [`AidLog::fuse`].

pub mod bounded_motion;
pub mod course;
pub mod field_monitor;
pub mod gnss_attitude;
pub mod gnss_position;
pub mod gnss_velocity;
pub mod gyro_class;
pub mod gyrocompass;
mod log;
pub mod magnetometer;
pub mod no_slip;
pub mod pace;
mod pull_away;
pub mod standstill;
pub mod surface;

use super::kalman;
use super::state::{Jacobian, STATES};
pub use log::{Aid, AidLog, AidRecord};

pub type Observation<const M: usize> = kalman::Observation<M, STATES>;

impl Observation<3> {
    pub fn part<const M: usize>(&self, first: usize) -> Observation<M> {
        Observation {
            innovation: self.innovation.fixed_rows::<M>(first).into(),
            jacobian: Jacobian::from(self.jacobian.fixed_rows::<M>(first)),
            variance: self.variance.fixed_rows::<M>(first).into(),
        }
    }
}
