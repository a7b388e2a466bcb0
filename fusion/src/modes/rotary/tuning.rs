//! The tuning constants of the rotational navigator's gimbals and hull model.
//!
//! Each comment ends with where the value comes from: a paper, a derivation, a typical size, or
//! "Empirical" if it has no derivation and the tests and recordings pass with it.

// The gimbal controller (controller.rs)

/// Heading stabilisation ignores a change of the estimated yaw that is faster than this many rad/s,
/// because it must be a correction by the filter. Typical: faster than a ship turns.
pub const MAX_HULL_YAW_RATE: f64 = 1.0;
/// The allowance for noise in that test, in radians. Empirical.
pub const MAX_YAW_NOISE: f64 = 0.05;

// The hull's attitude (hull.rs)

/// The IMU's and the hull's attitudes are stored at least this many seconds apart, which bounds
/// their number. Empirical.
pub const HULL_HISTORY_SPACING_SECONDS: f64 = 0.002;
/// At most this many gimbal samples wait for the IMU to reach their time. Empirical.
pub const MAX_QUEUED_GIMBAL_SAMPLES: usize = 64;
/// The hull's rate is a difference of attitudes at least this many seconds apart, which smooths the
/// encoders' steps. Empirical.
pub const HULL_RATE_SECONDS: f64 = 0.09;
/// The hull's attitude is extrapolated for up to this many seconds after a gimbal sample, and is
/// then unknown. Empirical.
pub const MAX_HULL_EXTRAPOLATION_SECONDS: f64 = 1.0;
/// The sigma of the hull's angular rate when it has not been measured, in rad/s. Typical: a small
/// vessel that rolls in waves.
pub const HULL_RATE_SD: f64 = 0.3;
/// The sigma of the hull's angular acceleration, in rad/s². Typical: a small vessel that rolls in
/// waves.
pub const HULL_ANGULAR_ACCELERATION_SD: f64 = 0.3;
/// The sigma of a gimbal sample's time stamp, in seconds. Empirical.
pub const GIMBAL_STAMP_SD: f64 = 0.002;

// The motors (motors.rs)

/// The gimbals stop if the latest IMU sample or gimbal sample is older than this many seconds.
/// Empirical.
pub const INPUT_TIMEOUT_SECONDS: f64 = 0.5;
/// On starting, the gimbals take at least this many seconds to approach their target angles.
/// Empirical.
pub const MIN_APPROACH_SECONDS: f64 = 2.0;
/// The peak rate of that approach, as a share of the rate limit. Empirical.
pub const APPROACH_RATE_SHARE: f64 = 0.5;
/// A gimbal is behind its command if the two differ by more than this many radians, plus the
/// allowance for lag below. Empirical.
pub const STALL_ANGLE: f64 = 5f64.to_radians();
/// The allowance for lag is the angle that the command moves in this many seconds. Empirical.
pub const STALL_LAG_SECONDS: f64 = 0.2;
/// A gimbal has stalled once it has been behind for this many seconds. Empirical.
pub const STALL_SECONDS: f64 = 0.3;

// The navigator (navigator.rs)

/// The hull's attitude is predicted this many seconds ahead for the commands, to make up for the
/// servos' lag. Typical: a position servo.
pub const SERVO_LAG_SECONDS: f64 = 0.04;
