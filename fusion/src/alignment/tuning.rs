//! The tuning constants of the alignment. The crate's own `tuning.rs` explains the tags.

use std::ops::Range;

// Levelling (`levelling`)

/// The specific force is averaged over this many seconds. Empirical.
pub const LEVELLING_SECONDS: f64 = 0.5;
/// The first tilt has at least this sigma, in radians, because a steady acceleration cannot be told
/// from tilt yet. Typical: a vehicle that accelerates by 1 m/s².
pub const LEAST_TILT_SD: f64 = 0.1;

// Yaw search (`yaw_search`)

/// The search starts this many filters round the circle. Empirical: each is then at most 30° wrong.
pub const SEARCH_HEADINGS: usize = 6;
/// Log-likelihoods count by this factor, because the fixes' errors are not as independent as the
/// filters assume. Empirical.
pub const TEMPERING: f64 = 0.5;
/// Log-likelihoods fade over this many seconds, so that noise cannot add up to a verdict while the
/// vehicle stands still. Empirical.
pub const EVIDENCE_SECONDS: f64 = 20.0;
/// The heading is searched for again after more than this many resets to the fixes within about
/// `MEMORY_SECONDS`. Empirical.
pub const MAX_RESETS: f64 = 2.5;

// Gyrocompass (`gyrocompass`)

/// The fit is first made after the first of these times, in seconds, and begins afresh after the
/// second. Empirical.
pub const FIT_SECONDS: Range<f64> = 15.0..900.0;
/// The fit is made again whenever its span has grown by this factor. Derived: its sigma has then
/// fallen by a few per cent.
pub const REFIT_GROWTH: f64 = 1.07;
/// A vehicle that goes faster than this, in m/s, has left its place. Typical: more than a moored
/// boat's swing.
pub const DEPARTURE_SPEED: f64 = 1.0;
/// A gyro can find north if its bias is under this share of the Earth's horizontal rate.
/// Derived: the heading's sigma is then just under the 0.3 rad at which it is published.
pub const MAX_BIAS_SHARE: f64 = 0.28;
/// The sigma of the east gyro's bias, which cannot be measured, is this many times the size of the
/// two biases that can. Empirical.
pub const BIAS_MARGIN: f64 = 1.8;
/// No gyro's bias is taken to be known better than this, in rad/s. Typical: 0.05 deg/h, a
/// navigation-grade gyro.
pub const LEAST_GYRO_BIAS_SD: f64 = 2.5e-7;
