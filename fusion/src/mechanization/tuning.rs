//! The tuning constants of the mechanisation. The priors for each grade of IMU are a table in
//! `noise`.
//! The crate's own `tuning.rs` explains the tags.

// The down-sampler (downsampler.rs)

/// A filter step lasts at least this many seconds, however fast the body turns. The value is just
/// under a round number, so that jitter does not change the number of samples in a step at the
/// common sample rates. Empirical.
pub const MIN_STEP_SECONDS: f64 = 0.038;
/// A filter step ends at the first sample after this many seconds. It is just under a round number
/// for the same reason. Empirical.
pub const MAX_STEP_SECONDS: f64 = 0.118;
/// A filter step ends early once the body has turned by this many radians, because the transition
/// matrix uses one attitude for the whole step. Empirical.
pub const MAX_STEP_ANGLE: f64 = 0.04;
/// The down-sampler treats an interval as a gap if it is longer than this many usual intervals.
/// Empirical.
pub const DOWNSAMPLER_GAP_INTERVALS: f64 = 3.5;

// Missing and clipped samples (dropouts.rs)

/// The state is carried across a gap in the samples of up to this many seconds. After a longer one
/// the tilt is too uncertain for a linear filter. Empirical.
pub const MAX_GAP_SECONDS: f64 = 6.0;
/// The sigma of the roll and pitch rates that even a calm vehicle may develop during a gap, in
/// rad/s. Empirical.
pub const GAP_TILT_RATE_SD: f64 = 0.01;
/// The sigma of the rate about the vertical that it may develop, in rad/s. Empirical.
pub const GAP_TURN_RATE_SD: f64 = 0.1;
/// The sigma of the acceleration that it may develop, in m/s². Empirical.
pub const GAP_ACCELERATION_SD: f64 = 0.5;
/// A sample is taken to be a logger's linear interpolation if, on every axis, its squared second
/// difference is below this share of the noise variance. Empirical.
pub const INTERPOLATED_NOISE_SHARE: f64 = 1e-4;
/// Unless the driver flags it, a reading is not suspected of clipping below this rate in rad/s and
/// this specific force in m/s². Typical: just under the narrowest ranges of MEMS IMUs, 125 deg/s
/// and 2 g.
pub const MIN_SENSOR_RANGES: [f64; 2] = [2.0, 18.0];
/// The sigma of the part of a clipped signal that lies beyond the range, as a share of the range.
/// Empirical.
pub const CLIPPED_EXCESS_SHARE: f64 = 0.35;

// Process noise from vibration (vibration.rs)

/// This share of a gyro's sample-to-sample variance counts as white noise. The rest is taken to be
/// real vibration, which integrates to nothing. Empirical.
pub const GYRO_VIBRATION_SHARE: f64 = 0.2;
/// The same share for an accelerometer. Empirical.
pub const ACCEL_VIBRATION_SHARE: f64 = 0.1;
/// The time constant of the running sample-to-sample variance, in seconds. Empirical.
pub const VIBRATION_SECONDS: f64 = 0.2;

// The detector of steady readings (steady_detector.rs)

/// The readings are averaged in buckets of at least this many seconds. An engine's vibration
/// averages out over this time, and a road's unevenness does not. Empirical.
pub const STEADY_BUCKET_SECONDS: f64 = 0.25;
/// This many consecutive buckets must agree. Only the middle one is reported as steady, so that the
/// gentle start of a move is never included. Empirical.
pub const STEADY_BUCKETS: usize = 5;
/// The buckets' mean angular rates may scatter by this many rad/s, apart from noise. Empirical.
pub const STEADY_RATE_SCATTER: f64 = 0.002;
/// The buckets' mean specific forces may scatter by this many m/s², apart from noise. Empirical.
pub const STEADY_FORCE_SCATTER: f64 = 0.025;
/// The allowance for noise in that scatter, in sigmas of a bucket's mean. Empirical.
pub const STEADY_NOISE_SIGMAS: f64 = 2.0;
/// However noisy the IMU is, a scatter of more than this many times the limits above counts as
/// motion. Empirical.
pub const STEADY_MAX_SCATTER_FACTOR: f64 = 4.0;

// The modes' buffers of raw samples

/// The transfer and gyro-free modes keep no more than about this many samples for late
/// measurements, which bounds their memory at very high sample rates. Empirical.
pub const MAX_BUFFERED_SAMPLES: usize = 4096;
