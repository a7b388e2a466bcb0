//! The times and sizes that every estimator shares. Each says one thing about vehicles or sensors.

/// How long a vehicle keeps up one rate, acceleration or slip. The products of errors, which a
/// linear model leaves out, last as long.
pub const MANOEUVRE_SECONDS: f64 = 1.0;
/// A source that has been silent for this long has stopped.
pub const SILENCE_SECONDS: f64 = 2.5;
/// An aid that has been rejected for this long is right, and the filter wrong.
pub const PATIENCE_SECONDS: f64 = 5.0;
/// An average over this long describes the present, without following each swing.
pub const RECENT_SECONDS: f64 = 5.0;
/// An average over this long describes a vehicle's habits.
pub const MEMORY_SECONDS: f64 = 30.0;
/// Averages of the sensors' noise reach back over about this many samples.
pub const MEMORY_SAMPLES: u32 = 200;
/// A source that has missed this many of its usual intervals has a gap.
pub const GAP_INTERVALS: f64 = 2.5;

/// Noise never reaches this many sigmas. What lies beyond is a fault, or real motion.
pub const GATE_SIGMAS: f64 = 6.0;
/// A learned variance is at most this many times the stated one.
pub const MAX_NOISE_FACTOR: f64 = 1e4;

/// An attitude's errors are linear up to this sigma, in radians.
pub const LINEAR_ANGLE: f64 = 0.15;
/// An angle whose sigma is beyond this, in radians, is lost.
pub const LOST_ANGLE: f64 = 0.8;
/// Below this speed, in m/s, a velocity has no direction to speak of.
pub const LEAST_SPEED: f64 = 0.4;
/// A sigma in metres so wide that the next measurement replaces the estimate.
pub const UNKNOWN_METRES: f64 = 100.0;
