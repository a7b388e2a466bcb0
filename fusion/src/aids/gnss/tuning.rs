//! The tuning constants of GNSS fusion. The crate's own `tuning.rs` explains the tags.

use nalgebra::Vector3;

// Stated sigmas (`sigmas`)

/// The sigmas of a position that comes without any, in metres north, east and down.
/// Typical: a receiver without corrections, under open sky.
pub const DEFAULT_POSITION_SD: Vector3<f64> = Vector3::new(2.5, 2.5, 5.0);
/// No position, in metres, and no velocity, in m/s, is taken to be better than this. Typical: RTK.
pub const LEAST_SD: f64 = 0.005;
/// The sigma of an angle that comes without one, in radians. Typical: antennas half a metre apart.
pub const DEFAULT_ANGLE_SD: f64 = 0.02;
/// No angle is taken to be better than this, in radians. Typical: antennas tens of metres apart.
pub const LEAST_ANGLE_SD: f64 = 1e-4;

// Velocities against positions (`velocity_check`)

/// The velocities are summed over spans of this many seconds, and compared with the positions. Empirical.
pub const CHECK_SPAN_SECONDS: f64 = 4.0;
/// Fixes more than this many seconds apart say nothing of the velocity between them.
/// Derived: it admits 1 Hz with jitter.
pub const MAX_FIX_INTERVAL: f64 = 1.5;
/// A span counts only if it covers this many sigmas of the position, plus the distance below. Empirical.
pub const CHECK_LEAST_SIGMAS: f64 = 5.0;
/// That distance in metres, horizontally and vertically. Empirical.
pub const CHECK_LEAST_METRES: [f64; 2] = [3.0, 0.5];
/// The two may differ by this share of the distance, horizontally and vertically. Heights are so
/// poor that only a reversed sign counts. Empirical.
pub const CHECK_TOLERANCE: [f64; 2] = [0.2, 1.2];
/// The velocities are dropped once this many more spans have contradicted than have agreed.
/// Empirical: a jump spoils one or two spans, and a receiver that has just started may spoil four.
pub const CONTRADICTING_SPANS: i8 = 5;
/// The velocities are trusted for good once this many more spans have agreed. Wrong units or axes
/// show from the start, so later contradictions are multipath. Empirical.
pub const PROVING_SPANS: i8 = 4;

// The receiver (`receiver`, `frozen`, `noise`)

/// A receiver holds its position only below this speed, in m/s. Typical: static hold.
pub const HOLDING_SPEED: f64 = 0.5;
/// The sigma of a height that no fix has given, in metres. Typical: the range of inhabited heights.
pub const UNKNOWN_HEIGHT_SD: f64 = 1000.0;
/// While the fixes have no height, it may change by this many m/s. Typical: a car on a hill.
pub const UNSEEN_CLIMB_RATE: f64 = 0.5;
/// The correlation time of the receiver's wandering error, in seconds. Typical: multipath.
pub const BIAS_SECONDS: f64 = 60.0;
/// However white the errors look, this share of their stated variance is taken to wander. Empirical.
pub const LEAST_BIAS_SHARE: f64 = 0.2;
/// The white noise of a position is between these multiples of its stated variance. A receiver that
/// is noisier still has its fixes rejected instead. Empirical.
pub const NOISE_SHARES: (f64, f64) = (0.02, 100.0);
/// The noise is averaged over this many fixes, or over this many seconds if that is longer. Empirical.
pub const NOISE_MEMORY: (f64, f64) = (20.0, 10.0);
/// An innovation counts for at most this many variances, so that outliers teach little. Empirical.
pub const MAX_SQUARE_INNOVATION: f64 = 5.0;

// Gating and reset (`gate`, `sources`)

/// A position or a velocity is rejected beyond this many sigmas. Empirical: real receivers' errors
/// have heavy tails.
pub const MOTION_GATE_SIGMAS: f64 = 7.0;
/// The filter earns credit for up to this many seconds of agreement with the receiver. A jump is
/// resisted for that long at most. Empirical.
pub const MAX_CREDIT_SECONDS: f64 = 20.0;
/// A jump is resisted for this many seconds for each of its metres, since a small one does little
/// harm. Empirical.
pub const RESISTANCE_SECONDS_PER_METRE: f64 = 4.0;
/// A jump is final once it has lasted this many times as long as it was resisted. Empirical.
pub const FINAL_JUMP_FACTOR: f64 = 3.0;
/// Positions that drift away for this many seconds show the filter to be wrong, unless the
/// velocities support it. Empirical.
pub const DRIFT_SECONDS: f64 = 2.0;

// Latency and lag (`velocity`, `delays`)

/// The sigma of how far a velocity lags its position, in seconds. Typical: receivers smooth their
/// velocity over about one epoch at 10 Hz.
pub const VELOCITY_LAG_SD: f64 = 0.07;
/// Time stamps settle after a start. The latency then has this extra random walk, in s/√s, which
/// dies away over this many seconds. Empirical.
pub const LATENCY_SETTLING: (f64, f64) = (0.01, 5.0);
/// A delay's corrections are summed over this many seconds, and are a drift beyond this many sigmas.
/// Empirical.
pub const DELAY_DRIFT: (f64, f64) = (20.0, 2.5);
/// A drift of up to this many seconds is put down to the clocks. A larger one shows a poor
/// linearisation, and may have further to go: up to this many times as far. Empirical.
pub const CLOCK_DRIFT: (f64, f64) = (0.02, 5.0);

// Several antennas (`attitude`)

/// The sigma of the antennas' mounting as configured, in radians. Typical: lined up by eye.
pub const ANTENNA_MOUNTING_SD: f64 = 0.02;
/// The same, once the mounting has been found afresh from one fix. Empirical.
pub const FOUND_ANTENNA_MOUNTING_SD: f64 = 0.2;
/// Antennas whose tilt is more than this many radians from the filter's are mounted in another way
/// than configured. Empirical.
pub const MAX_TILT_MISFIT: f64 = 0.5;
/// A baseline that is pitched by more than this many radians has no usable heading.
/// Derived: its error is then nearly four times that of a level one.
pub const MAX_PITCH: f64 = 1.3;

// Start and loss of the position (`control`)

/// The first fix counts only if the next lies within this speed of it, in m/s. Typical: faster than
/// any vehicle that a civil receiver follows.
pub const MAX_SPEED: f64 = 1000.0;
/// Without fixes, a bend this gentle, in rad/s, may have been taken for the gyro's bias.
/// Typical: a motorway.
pub const GENTLE_BEND_RATE: f64 = 0.005;
/// A coasting position is given up beyond this sigma, in metres, because it then does more harm to
/// the tilt than good. Empirical.
pub const LOST_POSITION_SD: f64 = 1000.0;
/// While the tilt's sigma is under this, in radians, the position is kept ten times as far. Empirical.
pub const GOOD_TILT_SD: f64 = 0.04;

// The lever arm (`lever`, `lever_noise`)

/// The sigma of each component of a lever arm that is not known, in metres. Typical: a car or a
/// small boat.
pub const FREE_LEVER_SD: f64 = 1.5;
/// The information on the arm that a MEMS gyro's drift seems to give with RTK fixes, per m² and second.
/// Empirical: measured at rest.
pub const FALSE_LEVER_INFORMATION: f64 = 3e-3;
/// An estimated arm's random walk, in metres per √rad of turning. Empirical.
pub const LEVER_WALK: f64 = 0.03;
/// A given lever arm is let stand if it seems wrong by less than this many metres. Empirical: a
/// receiver's smoothing and a flexing mount look like as much.
pub const LEVER_TOLERANCE: f64 = 0.3;
