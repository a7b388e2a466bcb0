//! Motion constraints: pseudo-measurements from what is assumed of the vehicle.
//!
//! | File | Assumption | Applies to |
//! |---|---|---|
//! | `zupt` | A vehicle whose IMU is steady is at rest | All but boats |
//! | `nhc`, `nhc_control` | A car moves along its own forward axis | Cars |
//! | `course`, `pull_away` | A car points along its course | Cars |
//! | `surface` | The height stays near the water's or the ground's | Boats and walkers |
//! | `pace` | A walker keeps about the same speed | Walkers |
//! | `pseudo_velocity` | The velocity stays near its mean | All, without a global position |

pub mod course;
pub mod nhc;
pub mod nhc_control;
pub mod pace;
pub mod pseudo_velocity;
mod pull_away;
pub mod surface;
mod timer;
pub mod tuning;
pub mod zupt;
