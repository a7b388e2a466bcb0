//! The measurements that correct the filter.

pub mod gnss;
pub mod gyro_class;
pub mod magnetometer;
pub mod motion;
