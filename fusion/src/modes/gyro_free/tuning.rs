//! The tuning constants of the gyro-free navigator.
//! The crate's own `tuning.rs` explains the tags.

use std::ops::Range;

use crate::earth::STANDARD_GRAVITY;

// Failed channels (channels.rs)

/// A channel is declared dead after more bad samples in a row than this. A shorter run is treated
/// as a gap. Empirical.
pub const MAX_BAD_SAMPLES: u32 = 3;
/// A dead channel is used again once it has been good for this many seconds: the first number if it
/// was silent, and the second after any other failure. Empirical.
pub const CHANNEL_RECOVERY_SECONDS: (f64, f64) = (0.2, 1.0);
/// A channel is frozen once its run of equal values has a probability below e to the minus this,
/// which is about one in a billion. Empirical.
pub const FROZEN_LOG_ODDS: f64 = 21.0;
/// The limits on the estimated probability that a healthy channel repeats its value. The first
/// applies to a noisy channel, and the second to one whose noise is below its resolution.
/// Empirical.
pub const REPEAT_CHANCE: (f64, f64) = (0.1, 0.98);
/// A channel's jitter is averaged over about this many samples. Empirical.
pub const JITTER_SAMPLES: f64 = 30.0;
/// A channel that is stuck above this many m/s² is reported as railed, and below it as frozen.
/// Typical: accelerometers have a range of more than 1.5 g.
pub const MIN_RAILED_FORCE: f64 = 1.5 * STANDARD_GRAVITY;
/// Real motion moves several channels at once. So one channel's step between samples is wild if it
/// exceeds all of these: the first number in m/s², the second times the usual step, and the third
/// times the other channels' present step. Empirical.
pub const WILD_STEP: (f64, f64, f64) = (0.3, 8.0, 5.0);

// The dynamics (dynamics.rs)

/// The prior sigma of the fixes' latency, in seconds. Typical: a GNSS receiver's output lags by
/// about 0.1 s.
pub const INITIAL_LATENCY_SD: f64 = 0.1;
/// The covariance is propagated once a filter step has lasted this many seconds. Empirical.
pub const STEP_SECONDS: f64 = 0.045;
/// It is propagated sooner if the body has turned by this many radians. Empirical.
pub const STEP_RADIANS: f64 = 0.1;

// The filter (filter.rs)

/// The random walk of each bias per √s, as a share of its configured sigma. Empirical.
pub const BIAS_WALK_SHARE: f64 = 1e-3;

// The array's geometry (geometry.rs)

/// A motion counts as not sensed if one unit of it changes the readings by less than this, with the
/// array scaled to unit size. Empirical.
pub const MIN_SENSED_GAIN: f64 = 1e-3;
/// An axis is reported as weak if its sigma is more than this many times that of the best axis of
/// its kind. Empirical.
pub const WEAK_AXIS_RATIO: f64 = 4.0;
/// In that test, the prior sigma of the products of rates is this many times the sigma of the best
/// angular acceleration. Empirical.
pub const RATE_PRODUCT_SD_RATIO: f64 = 10.0;
/// One channel is blamed for a misfit only if it explains this share of the sum of squared
/// residuals. Empirical.
pub const OUTLIER_RESIDUAL_SHARE: f64 = 0.6;

// The GNSS-only filter (gnss_filter.rs)

/// The random walk of the vehicle's acceleration, in m/s² per √s. It is sized for an agile vehicle.
/// Empirical.
pub const ACCELERATION_WALK: f64 = 1.5;
/// The estimated acceleration is extrapolated for at most this many seconds. Empirical.
pub const ACCELERATING_SECONDS: f64 = 2.0;
/// After this many seconds without a fix, the filter publishes nothing, and restarts at the next
/// fix. Empirical.
pub const GNSS_FILTER_TIMEOUT_SECONDS: f64 = 60.0;

// Looking back to a late fix (history.rs)

/// Readings are kept for this many seconds, which limits how late a fix may arrive. Empirical.
pub const HISTORY_SECONDS: f64 = 1.5;

// Checks on the samples (preprocessor.rs)

/// Besides its bias and noise, a healthy channel may disagree with the others by this share of the
/// largest force in the sample. Typical: the scale error of uncalibrated MEMS accelerometers.
pub const CHANNEL_SCALE_TOLERANCE: f64 = 0.05;
/// The readings seem to be in g, and not in m/s², if the mean specific force lies in this range and
/// has never been above it. Empirical.
pub const GRAVITY_IN_G: Range<f64> = 0.7..2.0;
/// The units are reported as wrong after this many seconds in that range. Empirical.
pub const UNIT_CHECK_SECONDS: f64 = 2.0;

// The navigator (navigator.rs)

/// The estimate is extrapolated for up to this many seconds past the latest usable reading. Longer
/// gaps are crossed in steps of at most this length. Empirical.
pub const MAX_EXTRAPOLATION_SECONDS: f64 = 0.06;
/// After each divergence the biases' prior sigma is multiplied by the first number, up to the
/// second number times the configured sigma. Empirical.
pub const BIAS_SD_GROWTH: (f64, f64) = (3.0, 30.0);

// The array's noise (noise.rs)

/// During a gap, even a calm body's angular acceleration and specific force may change this fast,
/// in rad/s³ and m/s³. Empirical.
pub const GAP_MIN_SLOPES: [f64; 2] = [0.2, 2.0];

// Messages (notes.rs)

/// The user is told that the array fits badly once the process noise has been scaled up by more
/// than this. Empirical.
pub const REPORTED_NOISE_SCALE: f64 = 100.0;

// The rate from the centripetal terms (spin.rs)

/// The sigma of a rate that was fitted to the centripetal terms is the first number in rad/s, plus
/// the second as a share of that rate. Empirical.
pub const INITIAL_SPIN_SD: (f64, f64) = (1.0, 0.2);
/// The number of Gauss-Newton steps in that fit. Empirical.
pub const SPIN_FIT_ITERATIONS: usize = 12;
/// The rate is dropped once the centripetal terms have contradicted it for this many seconds.
/// Empirical.
pub const SPIN_TIMEOUT_SECONDS: f64 = 0.2;
/// The rate's sign counts as known once it has fitted for this many seconds under a significant
/// angular acceleration. Empirical.
pub const SPIN_SIGN_SECONDS: f64 = 0.5;

// Initialisation (initialiser.rs)

/// The least sigma of the rate that is differenced from two fixes, in rad/s: the first number if
/// both give all three angles, and otherwise the second. Empirical.
pub const INITIAL_RATE_SD: (f64, f64) = (0.05, 0.2);
/// The sigma of the change in angular rate over a long time, in rad/s. It bounds the true mean of
/// the angular acceleration. Empirical.
pub const LONG_TERM_RATE_CHANGE_SD: f64 = 0.5;
/// The sigma of the specific force that is inferred from the fixes, in m/s². Empirical.
pub const GNSS_FORCE_SD: f64 = 2.0;

// Aiding and trust (aiding.rs)

/// The filter's solution is published once this many fixes in a row have passed their gates.
/// Empirical.
pub const PROVING_FIXES: u32 = 4;
/// The attitude is withheld when its sigma exceeds this many radians, because the linear model's
/// covariance is then unreliable. Empirical.
pub const MAX_ATTITUDE_SD: f64 = 0.25;
/// The filter has diverged once attitude and velocity have both been rejected for the first number
/// of seconds, or either of them before the filter is proven. The second number applies to attitude
/// alone, and to velocity together with position. Empirical.
pub const DIVERGED_SECONDS: (f64, f64) = (0.9, 3.5);
/// The process noise is raised while the innovations' running means have more than this many times
/// the variance that white innovations would give, and lowered otherwise. Empirical.
pub const INNOVATION_TREND_LIMIT: f64 = 1.6;
/// The weight of each fix in those running means. Empirical.
pub const INNOVATION_TREND_WEIGHT: f64 = 0.2;
/// How fast the logarithm of the process noise scale changes, per second and per unit by which the
/// limit is exceeded. Empirical.
pub const NOISE_SCALE_GAIN: f64 = 0.15;
