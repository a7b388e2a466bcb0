//! The tuning constants of wheel speed and the speed log. The crate's own `tuning.rs` explains the tags.

use std::ops::Range;

/// The sensor is used while it reads this many times the true speed. Derived: it leaves out knots,
/// the nearest wrong unit, and allows for any tyre.
pub const PLAUSIBLE_SCALES: Range<f64> = 0.7..1.4;
/// The sigma of the scale error. Typical: a speedometer, or a wheel whose size was guessed.
pub const SCALE_SD: f64 = 0.1;
/// The scale's random walk, per √s. Typical: tyres warm up, and slip more on a hill.
pub const SCALE_WALK: f64 = 2e-4;
/// Both kinds of observation are rejected beyond this many sigmas. Empirical.
pub const GATE: f64 = 4.0;

// Wheels (`car`)

/// The first and the least sigma of a reading, in m/s. Typical: a car's own wheel sensors.
pub const WHEEL_SD: (f64, f64) = (0.1, 0.02);
/// The sigma of how late the readings are stamped, in seconds. Typical: polling over OBD-II.
pub const DELAY_SD: f64 = 0.3;
/// The sigma of how far the sensed wheel is to the side of the IMU, in metres. Typical: a car's width.
pub const SIDE_LEVER_SD: f64 = 0.7;
/// Readings come in steps of at most this, in m/s. Typical: whole km/h or mph.
pub const COARSEST_STEP: f64 = 0.45;
/// The sigma of the readings' offset, in m/s. Derived: half a km/h, which is lost by rounding down.
/// A logger that resamples hides the steps, but keeps the offset.
pub const OFFSET_SD: f64 = 0.14;
/// A vehicle that pulls away is this many times likelier to go forwards than backwards. Typical.
pub const FORWARD_ODDS: f64 = 20.0;
/// The direction of travel is taken as known at these odds. Derived: those of three sigmas.
pub const SURE_ODDS: f64 = 400.0;
/// A sensor may read zero up to this speed, in m/s. Typical: a passive sensor of anti-lock brakes.
pub const DEAD_ZONE: f64 = 0.5;

// The speed log (`boat`)

/// The first and the least sigma of the velocity through the water, in m/s. Typical: waves and leeway.
pub const LOG_SD: (f64, f64) = (0.4, 0.08);
/// An error of that velocity lasts about this many seconds. Typical: a wave, or a turn.
pub const LOG_ERROR_SECONDS: f64 = 10.0;
/// The sigma of each component of the current, in m/s. Typical: a tidal stream.
pub const CURRENT_SD: f64 = 0.7;
/// The current's random walk, in m/s per √s. Typical: a knot in an hour.
pub const CURRENT_WALK: f64 = 0.01;
/// Below this speed, in m/s, a hull does not follow its bow and a paddle wheel may stall. Typical.
pub const STEERAGE_SPEED: f64 = 1.0;
