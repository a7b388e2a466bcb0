//! The tuning constants of the rotational navigator's gimbals and hull model.
//! The crate's own `tuning.rs` explains the tags.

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

// Aiding (aiding.rs, estimator.rs)

/// The sigma of the angular acceleration by which a mast's swing changes during the error of a
/// fix's delay, in rad/s². Empirical.
pub const MAST_ACCELERATION_SD: f64 = 0.1;
/// The sigma of a moored hull's distance from its berth, in metres, if each second is counted as
/// independent. Typical: a metre of surge that lasts half a minute.
pub const MOORING_SD: f64 = 5.0;
/// The sigma of a moored hull's velocity at the start, in m/s. Typical: more than it ever has.
pub const MOORED_SPEED_SD: f64 = 1.0;
/// The sigma of a configured heading, in radians. Typical: read from a chart or a compass.
pub const START_HEADING_SD: f64 = 0.05;
/// The sigma of a configured position, in metres. Typical: read from a chart.
pub const START_POSITION_SD: f64 = 10.0;
/// The Earth's rate shows only over many minutes, so with fibre-optic gyros the yaw search's
/// evidence fades this many times more slowly. Empirical.
pub const GYROCOMPASS_SLOWNESS: f64 = 100.0;
