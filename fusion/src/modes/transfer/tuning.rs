//! The tuning constants of transfer alignment. The slave's priors for each method are in
//! `Settings::priors`.
//! The crate's own `tuning.rs` explains the tags.

use std::ops::Range;

// The life cycle (aligner.rs)

/// A jump in the master's solution is rejected for this many seconds. If it lasts longer, the slave
/// is reset to the master. Empirical.
pub const JUMP_TIMEOUT_SECONDS: f64 = 2.0;
/// The alignment is taken to be wrong, and starts again, after this many resets for velocity or
/// attitude, each within `MEMORY_SECONDS` of the one before. Empirical.
pub const MAX_JUMP_RESETS: u32 = 3;

// The report (estimates.rs)

/// A state is reported as observed once its sigma has fallen to this share of its prior. Empirical.
pub const OBSERVED_SD_SHARE: f64 = 0.25;
/// The mounting is reported as observed about an axis once its sigma is below this many degrees.
/// Empirical.
pub const OBSERVED_MOUNTING_DEG: f64 = 0.5;

// The filter (filter.rs)

/// The random walk of the delay between master and slave, in s/√s, which allows for the drift of
/// their clocks. Empirical.
pub const DELAY_WALK: f64 = 1e-5;

// The master's queue (master.rs)

/// The master's solutions are thinned to at least this many seconds apart, which is about 10 Hz.
/// The value is just under 0.1 s, so that jitter does not change which ones are kept. Empirical.
pub const MIN_MASTER_INTERVAL: f64 = 0.095;
/// At most this many of the master's samples wait for the slave, which is about 3 s of them.
/// Empirical.
pub const MAX_QUEUED_MASTER_SAMPLES: usize = 32;
/// The sigma of the position of a master that states none, in metres. Empirical.
pub const DEFAULT_MASTER_POSITION_SD: f64 = 1.0;

// Matching (matching.rs)

/// The white noise of the master's velocity in m/s, unless more is measured. Paper: Yang et al.
/// 2015, Table 1.
pub const MASTER_VELOCITY_NOISE_SD: f64 = 0.01;
/// The white noise of the master's attitude in radians, unless more is measured. Empirical.
pub const MASTER_ATTITUDE_NOISE_SD: f64 = 2e-4;
/// The sigma of the slave's velocity when it is taken from the master, in m/s. Paper: Yang et al.
/// 2015, Table 1.
pub const INITIAL_VELOCITY_SD: f64 = 1.0;
/// The weight of each sample in the adaptive estimate of the master's noise. Empirical.
pub const MASTER_NOISE_GAIN: f64 = 0.03;
/// The correlation time of the master's own velocity error, in seconds. Empirical.
pub const MASTER_VELOCITY_ERROR_SECONDS: f64 = 3.0;
/// The correlation time of the master's own attitude error, in seconds. Empirical.
pub const MASTER_ATTITUDE_ERROR_SECONDS: f64 = 60.0;
/// Further sigmas that widen the gate for jumps in the master's position (m), velocity (m/s) and
/// attitude (rad). Empirical.
pub const JUMP_MARGINS: [f64; 3] = [0.5, 0.03, 1e-3];
/// The same for the published method. They are wider because its covariance leaves out the errors
/// of the lever arm and the delay. Empirical.
pub const PUBLISHED_JUMP_MARGINS: [f64; 3] = [1.0, 0.5, 0.02];

// The coarse mounting (coarse_mounting.rs)

/// The master's and the slave's readings are compared as means over windows whose length in seconds
/// lies in this range. Empirical.
pub const COARSE_WINDOW_SECONDS: Range<f64> = 0.45..2.5;
/// Each new window multiplies the weight of the earlier ones by this. Empirical.
pub const COARSE_FORGETTING_FACTOR: f64 = 0.99;
/// No mounting is computed until the windows' weights add up to this. Empirical.
pub const COARSE_MIN_WINDOWS: f64 = 4.0;
/// The least sigma of a window's mean angular rate, in rad/s. Empirical.
pub const COARSE_RATE_SD: f64 = 0.003;
/// The least sigma of a window's mean specific force, in m/s². Empirical.
pub const COARSE_FORCE_SD: f64 = 0.05;
/// The coarse mounting is accepted once its sigma about the worst axis is below this many radians.
/// Empirical.
pub const COARSE_MOUNTING_SD: f64 = 0.05;
/// The slave is taken to move differently from the master if the best rotation leaves this share of
/// the rates' variance unexplained. Empirical.
pub const COARSE_MAX_MISFIT: f64 = 0.15;

// The slave's sample buffer (buffer.rs)

/// The slave's samples are kept for this many seconds, which limits how late a master's sample or a
/// fix may arrive. Empirical.
pub const BUFFER_SECONDS: f64 = 0.7;
/// The smoothed readings at an instant are averaged over this many seconds on each side of it.
/// Empirical.
pub const TREND_SECONDS: f64 = 0.1;
/// During a gap, even a calm vehicle's angular rate and specific force may change this fast, in
/// rad/s² and m/s³. Empirical.
pub const GAP_MIN_SLOPES: [f64; 2] = [0.02, 0.5];
/// This share of the slave's sample-to-sample variance counts as white noise, on top of the
/// mechanization's shares for vibration. Empirical.
pub const EXTRA_NOISE_SHARE: f64 = 0.8;

// The measurement model (prediction.rs)

/// Motion that is left out of the Jacobians causes errors that are correlated over about this many
/// of the master's samples. Their variance is multiplied by it, so that they do not average away.
/// Empirical.
pub const UNMODELLED_MOTION_SAMPLES: f64 = 30.0;
