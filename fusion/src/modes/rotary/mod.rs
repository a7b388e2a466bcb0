//! Dual-axis rotational navigation (Chae et al. 2024).
//!
//! The IMU turns in two gimbals through a cycle of half turns, so that its errors cancel. The
//! layers, from the outside in:
//!
//! - `navigator` owns the inputs and the restarts. It gives the hull's solution and the gimbals'
//!   commands.
//! - `estimator` owns the Kalman filters, which follow the IMU and not the hull. `aiding` converts
//!   what is measured on the hull into their observations.
//! - `hull` finds the hull's attitude and rate relative to the IMU, from the gimbals' angles.
//! - `motors` decides whether it is safe to move the gimbals, and limits their commands.
//! - `controller` computes the target angles: those of the `scheme`, corrected for the hull's roll
//!   and yaw.
//!
//! `unaided` is the paper's free-inertial navigator, which the simulation uses.

pub mod aiding;
pub mod controller;
pub mod estimator;
pub mod hull;
pub mod motors;
pub mod navigator;
pub mod scheme;
pub mod settings;
pub mod status;
pub mod tuning;
pub mod unaided;

pub use controller::{Plan, Stabilisation};
pub use navigator::Navigator;
pub use scheme::{Order, Scheme};
pub use settings::{Settings, Start};
pub use status::Status;
pub use unaided::Unaided;
