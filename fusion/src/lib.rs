//! navd's navigator as a library: IMU samples, GNSS fixes and magnetometer readings in; position,
//! velocity and attitude out, with sigmas. It needs no starting state and no noise figures, and it
//! does no I/O.
//!
//! ```
//! use navd_fusion::{Geodetic, GnssFix, ImuSample, Measurement, Monotonic, Navigator, Settings};
//!
//! let mut settings = Settings::default();
//! settings.lever = [0.0, 0.0, -1.0].into(); // The antenna is a metre above the IMU.
//! let mut navigator = Navigator::new(settings);
//!
//! // Ten seconds at rest, with samples at 100 Hz and a fix each second.
//! let antenna = Geodetic::from_degrees(37.54, 127.08, 46.0);
//! let mut solution = None;
//! for index in 0..1000 {
//!     let time = Monotonic::from_seconds(f64::from(index) / 100.0);
//!     if index % 100 == 0 {
//!         navigator.push(&Measurement::Gnss(GnssFix::new(time, antenna)));
//!     }
//!     let (rate, force) = ([0.0, 0.0, 0.0], [0.0, 0.0, -9.8]);
//!     solution = navigator.push(&Measurement::Imu(ImuSample::new(time, rate.into(), Some(force.into()))));
//! }
//!
//! let solution = solution.unwrap();
//! assert!((solution.position.unwrap().value.height - 45.0).abs() < 0.1);
//! assert!(!solution.heading_known); // At rest, nothing here shows north.
//! assert!(navigator.status().notes[0].contains("the heading is not known yet"));
//! ```
//!
//! [`Smoother`] does the same for a whole recording, and adds a backward pass.
//!
//! # Conventions
//!
//! Values are in SI units and radians, unless a name has another unit. The navigation frame is
//! north-east-down (NED), and heights are above the WGS-84 ellipsoid. The body frame is the IMU's own
//! axes, which must be right-handed and may point any way. Accelerometers give specific force, so at
//! rest they read 9.8 m/s² upwards. Vectors and quaternions are those of [`nalgebra`], which is
//! re-exported; `[x, y, z].into()` makes a vector.
//!
//! # What stays stable
//!
//! Everything on this page is only ever added to. Most structs and enums may gain fields and
//! variants, so build a struct with `new` or `default` and then set its fields. Name nalgebra's
//! types through the re-export, so that you have the same version. The serde forms and the feature
//! `internal` serve navd itself, and may change in any release.
//!
//! To change or extend the navigator, start from `docs/architecture.md` in the repository.

#![cfg_attr(
    feature = "internal",
    allow(missing_docs, reason = "only the public face needs them all")
)]
#![cfg_attr(
    not(feature = "internal"),
    allow(dead_code, reason = "some code serves only the special modes and navd itself")
)]

mod aids;
mod alignment;
mod earth;
mod ekf;
mod faults;
mod ins;
#[cfg(feature = "internal")]
#[doc(hidden)]
pub mod internal;
mod measurement;
mod mechanization;
mod modes;
mod navigator;
mod output;
mod settings;
mod smoother;
mod time;
mod tuning;

pub use earth::Geodetic;
pub use measurement::{
    BarometerSample, GnssFix, ImuSample, MagnetometerSample, MeasuredAngle, Measurement,
    WheelSample,
};
pub use mechanization::increment::ImuReading;
pub use nalgebra;
pub use navigator::Navigator;
pub use output::solution::{Biases, Estimate, Mode, ScalarEstimate, Solution};
pub use output::status::{AidStatus, FixCounts, Status};
pub use settings::{Platform, Settings};
pub use smoother::whole_run::Smoother;
pub use time::{Monotonic, Utc};
