//! The tuning constants of fault isolation.
//! The crate's own `tuning.rs` explains the tags.

// The buffer of recent data (windows.rs)

/// The length of each window that is fitted, in seconds. Consecutive windows overlap by half.
/// Empirical.
pub const WINDOW_SECONDS: f64 = 12.0;
/// The search for the fixes' delay covers this many seconds either way. Empirical.
pub const MAX_DELAY_SECONDS: f64 = 6.0;
/// The step of that search, in seconds. Fixes are thinned to about the same spacing. Empirical.
pub const DELAY_STEP_SECONDS: f64 = 0.25;
/// Samples are averaged before they are stored: over the first number of seconds while the body
/// turns fast, and otherwise over the second. Empirical.
pub const AVERAGING_SECONDS: (f64, f64) = (0.03, 0.1);
/// The velocity error that a healthy IMU leaves in a fit, in m/s. Its position error is taken to be
/// three seconds' worth of this. Empirical.
pub const HEALTHY_IMU_VELOCITY_SD: f64 = 0.1;

// The fit of one window (window_fit.rs)

/// The errors along a window are correlated, so all its points together are given the weight of
/// this many independent ones. A window with fewer points is not judged. Empirical.
pub const INDEPENDENT_POINTS: f64 = 8.0;
/// A misfit above this is more than sensor errors explain. A perfect fit has a misfit of 1, and
/// errors of one sigma give 2. Empirical.
pub const BAD_MISFIT: f64 = 2.5;

// The search for the fixes' delay (clocks.rs)

/// One delay fits clearly better than another if its error is smaller by this factor. Empirical.
pub const CLEAR_ERROR_RATIO: f64 = 2.0;

// The decision between faults (isolation.rs)

/// Without fixes, the velocity is taken to be constant to within this sigma, in m/s. Typical: an
/// IMU that is moved by hand.
pub const UNAIDED_VELOCITY_SD: f64 = 0.4;
/// Without fixes, the readings are impossible if the specific force varies, or falls short of
/// gravity, by more than this many g over a whole window. No vehicle sustains that without turning
/// over. Empirical.
pub const MAX_FORCE_DEVIATION_G: f64 = 0.35;
/// Evidence is the natural logarithm of a ratio of misfits. One window contributes at most this
/// much. Empirical.
pub const MAX_WINDOW_EVIDENCE: f64 = 1.9;
/// A fault is proven once its evidence exceeds this. Derived: it is just over what two windows can
/// give, because any one disturbance falls in two overlapping windows.
pub const PROOF_EVIDENCE: f64 = 2.1 * MAX_WINDOW_EVIDENCE;

// Stuck axes (stuck_axis.rs)

/// A constant axis counts as stuck only if another axis of its triad has varied by more than this:
/// in rad/s for the gyros, and in m/s² for the accelerometers. Empirical.
pub const STUCK_AXIS_MOTION: [f64; 2] = [0.05, 0.5];
