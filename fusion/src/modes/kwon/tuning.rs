//! The fixed constants of Kwon's method. The values that a user can choose are in `settings`.
//! The crate's own `tuning.rs` explains the tags.

// The navigator (mod.rs)

/// The method restarts after a gap in the samples of more than this many seconds, because it has no
/// covariance to inflate. Fixes that are older than this are dropped. Empirical.
pub const RESTART_GAP_SECONDS: f64 = 1.0;

// Zeroing at rest (zeroing.rs)

/// The step ε and the tolerance Ω of eq. 3-4 for the gyros, in rad/s. They are taken to be equal.
/// Empirical.
pub const GYRO_ZEROING_STEP: f64 = 1e-5;
/// The same step and tolerance for the accelerometers, in m/s². Empirical.
pub const ACCEL_ZEROING_STEP: f64 = 1e-4;
/// The IMU is not at rest if the angular rate's scatter, or its mean on any axis, exceeds this many
/// rad/s. Empirical.
pub const MAX_REST_RATE: f64 = 0.1;
/// The IMU is not at rest if the specific force scatters by more than this many m/s². Empirical.
pub const MAX_REST_FORCE_SCATTER: f64 = 0.5;
/// The largest accelerometer bias, in m/s². A mean force that is further than this from a level
/// IMU's is put down to tilt, and one whose magnitude is further from gravity is refused.
/// Empirical.
pub const MAX_ACCEL_BIAS: f64 = 1.5;
