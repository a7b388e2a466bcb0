//! The error-state extended Kalman filter. `docs/filter.md` has its equations.
//!
//! | File | Job |
//! |---|---|
//! | `state`, `aid_states` | The layout of the inertial states, and the states that aids add |
//! | `covariance`, `kalman`, `observation` | The algebra, for any model. The special modes use it too |
//! | `filter`, `imu_errors` | One filter: the estimate beside its covariance |
//! | `propagation`, `transition`, `linearisation`, `adaptive_noise` | The time update |
//! | `retrodiction` | Looks back to the time of a late measurement |
//! | `aid_log` | Gates an aid's observation, and records how it fared |
//! | `learned_noise` | Learns a sensor's noise from its innovations |
//! | `adjoint` | Collects what the smoother needs |

pub mod adaptive_noise;
pub mod adjoint;
pub mod aid_log;
pub mod aid_states;
mod covariance;
pub mod denoiser;
pub mod filter;
pub mod imu_errors;
pub mod kalman;
pub mod learned_noise;
pub mod linearisation;
mod name;
pub mod observation;
mod propagation;
pub mod recalibration;
pub mod retrodiction;
pub mod state;
pub mod transition;
pub mod tuning;
