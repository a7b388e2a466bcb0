//! The barometer's tuning constants. The crate's own `tuning.rs` explains the tags.

/// The readings are averaged over this many seconds. Empirical: that thins out a slammed door.
pub const UPDATE_SECONDS: f64 = 0.45;
/// The first and the least sigma of such a mean, in metres. Typical: a MEMS chip in moving air.
pub const NOISE_SD: (f64, f64) = (1.0, 0.1);
/// A reading is rejected beyond this many sigmas. Empirical.
pub const GATE: f64 = 4.0;
/// The offset's random walk, in m/√s. Typical: the weather changes by 1 hPa in an hour.
pub const WEATHER_WALK: f64 = 0.1;
/// The sigma of the scale error. Typical: air that is 15 K from the standard atmosphere.
pub const SCALE_SD: f64 = 0.05;
/// Changes of height within this many metres say nothing of the scale, as they may be noise. Empirical.
pub const SCALE_DEAD_BAND: f64 = 10.0;
/// The disturbance at rest has this sigma, in metres. Typical: wind, and a fan in the cabin.
pub const LEAST_DISTURBANCE: f64 = 0.7;
/// In motion, it also has this share of the dynamic pressure. Typical: a sensor in a box or a cabin.
pub const DYNAMIC_SHARE: f64 = 0.1;
/// The receiver's heights are overruled for at most this many seconds. Empirical: its glitches last
/// up to about a minute.
pub const MAX_VOTE_SECONDS: f64 = 120.0;
/// A height that the barometer gives in place of the receiver's has this sigma, in metres. Empirical.
pub const VOTED_SD: f64 = 3.0;
