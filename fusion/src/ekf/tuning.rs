//! The filter's tuning constants. The crate's own `tuning.rs` explains the tags.

// Start (`filter`)

/// The sigma of the velocity while there is no global position, in m/s. Typical: a hand's motion.
pub const UNAIDED_VELOCITY_SD: f64 = 1.0;
/// Without GNSS, hand motion is easily mistaken for an accelerometer bias, so the filter estimates
/// only this share of the bias's sigma. Empirical.
pub const UNAIDED_ACCEL_BIAS_SHARE: f64 = 0.15;
/// Without GNSS, hand motion is easily mistaken for a gyro scale error, so the scale's prior is
/// cut to this share. Empirical.
pub const UNAIDED_GYRO_MATRIX_SHARE: f64 = 0.5;
/// The sigma of how late the fixes are stamped, in seconds. Typical: receivers on a serial port.
pub const LATENCY_SD: f64 = 0.15;
/// The largest latency that the filter takes up, in seconds. Beyond it the clocks are reported as a
/// fault. Empirical.
pub const MAX_LATENCY: f64 = 3.0;
/// The sigma of a lever arm that is given, in metres. Derived: too small to move the solution, and
/// large enough to keep the evidence against it clear of rounding.
pub const GIVEN_LEVER_SD: f64 = 1e-3;
/// The tilt is lost beyond this sigma, in radians, as after a long gap in the samples. Empirical.
pub const LOST_TILT_SD: f64 = 0.5;

// Process noise (`propagation`)

/// Without GNSS, the gyro's bias wanders by this many of its prior sigmas per √rad of tilting. That
/// stands in for the scale error that is not estimated then, and for g-sensitivity. Empirical.
pub const UNAIDED_GYRO_BIAS_WALK: f64 = 0.01;
/// The random walk of the position, in m/√s. It allows for a mount that flexes. Empirical.
pub const POSITION_WALK: f64 = 0.005;
/// The random walk of the fixes' latency, in s/√s. It allows for two clocks that drift. Empirical.
pub const LATENCY_WALK: f64 = 3e-4;

// Manoeuvre detection (`linearisation`)

/// A rate or an acceleration within this many sigmas of zero may be only the IMU's error. Empirical.
pub const MANOEUVRE_SIGMAS: f64 = 2.5;
/// A swing of attitude or velocity counts as noise up to the size that the IMU's random walk reaches
/// in this many seconds. Empirical.
pub const DEAD_BAND_SECONDS: f64 = 100.0;

// Learned process noise (`adaptive_noise`)

/// A gyro whose bias is under this, in rad/s, is better than a MEMS part. Typical: 20 deg/h.
pub const MEMS_GYRO_BIAS: f64 = 1e-4;
/// The noise of the gyro, and of the accelerometer, is never taken to be under these shares of a
/// MEMS part's. Typical: a navigation-grade IMU.
pub const BEST_NOISE_SHARES: (f64, f64) = (0.01, 0.1);
/// Process noise that has been raised fades back over about this many seconds. Empirical.
pub const NOISE_MEMORY_SECONDS: f64 = 200.0;
/// The variance of the process noise is raised by at most this factor. Empirical.
pub const MAX_NOISE_EXCESS: f64 = 400.0;
/// A sum of corrections counts for at most this many variances, so that one outlier teaches little.
/// Derived: four sigmas.
pub const MAX_CORRECTION_RATIO: f64 = 16.0;
/// Corrections are summed over this many seconds: those of the attitude, the velocity, the gyro's
/// bias and the accelerometer's bias. Empirical.
pub const CORRECTION_SECONDS: [f64; 4] = [5.0, 2.0, 15.0, 15.0];
