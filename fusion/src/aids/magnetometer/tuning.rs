//! The magnetometer's tuning constants. The crate's own `tuning.rs` explains the tags.

use std::ops::Range;

// Judging the field (`field_monitor`, `field_model`, `control`)

/// A field outside this range, in µT, is not the Earth's. Typical: half its least strength, and
/// twice its greatest.
pub const PLAUSIBLE_UT: Range<f64> = 12.0..130.0;
/// A horizontal field weaker than this, in µT, shows no heading. Typical: near the magnetic poles.
pub const LEAST_HORIZONTAL_UT: f64 = 2.0;
/// Two fields agree if they differ by less than this share of their strength. Empirical.
pub const FIELD_TOLERANCE: f64 = 0.12;
/// The usual field is averaged over this many seconds. Empirical.
pub const USUAL_FIELD_SECONDS: f64 = 60.0;
/// After a disturbance, the field must be sound for as long as it was disturbed, up to this many
/// seconds, before it is used again. Empirical.
pub const RECOVERY_SECONDS: f64 = 2.0;
/// A new field becomes the usual one when it has held for this many seconds, and through this many
/// radians of turning. A magnet on board would have changed it by then. Empirical.
pub const ADOPTION: (f64, f64) = (10.0, 3.0);
/// A field that differs from the model by this much, as an angle of heading in radians, gets a note.
/// Empirical.
pub const FOREIGN_FIELD_ANGLE: f64 = 0.25;
/// The magnetic model is evaluated again after this many metres. Typical: the declination then has
/// changed by about 0.1°.
pub const MODEL_METRES: f64 = 20e3;

// The measurement model (`fusion`)

/// Even where the field looks undisturbed, this many µT bend it sideways. Empirical.
pub const LEAST_DEVIATION_UT: f64 = 0.6;
/// The deviation fades over this many seconds, and over this many radians of turning. Empirical.
pub const DEVIATION_FADING: (f64, f64) = (100.0, 1.5);
/// The sigma of the hard iron that is left after a calibration, in µT. Typical.
pub const HARD_IRON_SD_UT: f64 = 1.0;
/// The heading's white noise at rest, in rad/√Hz. Empirical.
pub const NOISE_DENSITY: f64 = 0.015;
/// Magnetometers lag the gyros, so each rad/s of rate adds this much noise, in rad/√Hz. Empirical.
pub const NOISE_PER_RATE: f64 = 0.2;
/// A disturbance that shows in the strength and the dip is expected to bend the heading by this
/// share of it. Empirical.
pub const DISTURBANCE_SHARE: f64 = 0.5;
/// It may bend the heading by up to this many times as much. Empirical.
pub const MAX_BENDING_RATIO: f64 = 8.0;
/// The innovation is averaged over this many seconds before its cause is judged. Empirical.
pub const MISFIT_SECONDS: f64 = 2.0;
