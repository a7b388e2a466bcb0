//! Dual-axis rotational navigation (Chae et al. 2024).
//!
//! The IMU turns in two gimbals through a cycle of half turns (`scheme`), so that its errors cancel.
//! The filter follows the IMU itself (`estimator`, `aiding`), and the gimbals' angles lead from
//! there to the hull (`hull`). The gimbals also turn against the hull's estimated roll and yaw
//! (`pilot`), as long as it is safe to move them (`motors`).

pub mod aiding;
pub mod controller;
pub mod estimator;
pub mod hull;
pub mod motors;
pub mod navigator;
pub mod scheme;
pub mod settings;
pub mod status;
pub mod unaided;

pub use controller::{Plan, Stabilisation};
pub use navigator::Navigator;
pub use scheme::{Order, Scheme};
pub use settings::{Settings, Start};
pub use status::Status;
pub use unaided::Unaided;
