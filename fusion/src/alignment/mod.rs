//! Finds the first attitude. `levelling` takes the tilt from gravity. The heading comes from motion
//! (`yaw_search`), from the Earth's rate (`gyrocompass`), or from an aid that steers the search.

pub mod gyrocompass;
pub mod levelling;
pub mod tuning;
pub mod yaw_search;
