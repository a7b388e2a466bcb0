//! The tuning constants that every estimator shares. Each component keeps its own in a file of this
//! name, or at the top of its only file.
//!
//! Each comment ends with where the value comes from:
//!
//! | Tag | Meaning |
//! |---|---|
//! | Paper | The paper that the code follows gives it |
//! | Derived | It follows from mathematics, physics or another constant |
//! | Typical | It is a usual size for such sensors or vehicles, by judgement |
//! | Empirical | It has no derivation. The recordings and the campaign pass with it |

// Time scales

/// A vehicle keeps up one rate, acceleration or slip for about this many seconds. The products of
/// errors, which a linear model leaves out, are taken to be correlated for as long.
/// Typical: road vehicles and aircraft.
pub const MANOEUVRE_SECONDS: f64 = 1.0;
/// A source that has been silent for this many seconds has stopped. Derived: a source at 1 Hz may
/// miss one report.
pub const SILENCE_SECONDS: f64 = 2.5;
/// When an aid has been rejected for this many seconds, the filter is taken to be wrong, and is
/// reset to the aid. Empirical.
pub const TIMEOUT_SECONDS: f64 = 5.0;
/// The time constant, in seconds, of averages that describe the present motion without following
/// each swing. Empirical.
pub const RECENT_SECONDS: f64 = 5.0;
/// The time constant, in seconds, of averages that describe how a vehicle usually moves. Empirical.
pub const MEMORY_SECONDS: f64 = 30.0;
/// Averages of a sensor's noise reach back over about this many samples. Derived: that gives a
/// variance to about 10 %.
pub const MEMORY_SAMPLES: u32 = 200;
/// A source has a gap once this many of its usual intervals have passed. Derived: one report may be
/// missing, and the next a little late.
pub const GAP_INTERVALS: f64 = 2.5;
/// The status tells of a restart for this many seconds. Typical: long enough for a person to read it.
pub const RESTART_NOTE_SECONDS: f64 = 30.0;

// Statistics

/// An innovation within this many sigmas has its full weight, and a larger one has Huber's weight.
/// Derived: 99.7 % of normal errors lie within it.
pub const FULL_WEIGHT_SIGMAS: f64 = 3.0;
/// A value beyond this many sigmas is a fault or real motion, and no noise. Derived: a normal error
/// passes it twice in a billion times.
pub const GATE_SIGMAS: f64 = 6.0;
/// A learned variance is at most this many times the stated one. Empirical.
pub const MAX_NOISE_FACTOR: f64 = 1e4;

// Sizes

/// Attitude errors behave linearly up to this sigma, in radians. Derived: at three sigmas, the
/// cosine is still within 10 % of one.
pub const LINEAR_ANGLE: f64 = 0.15;
/// An angle whose sigma is beyond this many radians is lost. Derived: two sigmas are a quarter turn.
pub const LOST_ANGLE: f64 = 0.8;
/// Below this speed, in m/s, the direction of a velocity is mostly noise. Typical: a few times a
/// receiver's velocity error.
pub const LEAST_SPEED: f64 = 0.4;
/// A sigma, in metres, that lets the next measurement replace the estimate. Typical: far more than
/// any receiver's error.
pub const UNKNOWN_METRES: f64 = 100.0;
