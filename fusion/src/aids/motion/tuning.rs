//! The tuning constants of the motion constraints. The crate's own `tuning.rs` explains the tags.

// Zero-velocity update (`zupt`)

/// The sigma of the velocity at rest, in m/s. Typical: an idling car sways by about this.
pub const REST_VELOCITY_SD: f64 = 0.01;
/// Rest is assumed where the horizontal velocity's probability density at zero is above this, in
/// 1/(m/s)². Empirical: an estimate of zero then needs a sigma under 0.14 m/s.
pub const REST_DENSITY: f64 = 8.0;
/// If the vibration's variance is within the first factor of that at the latest rest, rest is
/// likelier by the second factor. Empirical.
pub const QUIET: (f64, f64) = (2.0, 100.0);
/// A fix shows motion if its speed is this many m/s beyond three of its sigmas. Empirical.
pub const MOVING_SPEED: f64 = 0.1;
/// It also does if it has moved this many metres beyond three of its sigmas. Empirical.
pub const MOVING_METRES: f64 = 0.3;
/// Rest is ruled out for this many seconds after a fix has shown motion by its velocity, and by its
/// position. A crawl takes long to show in the position again. Empirical.
pub const VETO_SECONDS: (f64, f64) = (2.0, 120.0);

// Non-holonomic constraint (`nhc`)

/// The sigma of a mounting that is taken from one velocity, in radians. Derived: twice
/// `LINEAR_ANGLE`, to which that velocity's direction must be known.
pub const MOUNTING_SD: f64 = 0.3;
/// The mounting's random walk, in rad/√s. Typical: a load that shifts, and fuel that is used.
pub const MOUNTING_WALK: f64 = 1e-4;
/// The sigma of the IMU's distance from the rear axle, in metres. Typical: a passenger car.
pub const AXLE_LEVER_SD: f64 = 1.0;
/// The sigma of the slip angle per m/s² of acceleration, in radians. Typical: road tyres and springs.
pub const COMPLIANCE_SD: f64 = 0.005;
/// The slip that the model leaves has at least this sigma, in m/s. Empirical.
pub const LEAST_SLIP_SD: f64 = 0.03;
/// A vehicle whose slip has a larger sigma than this, in m/s, is no car. Empirical.
pub const MAX_SLIP_SD: f64 = 0.7;
/// A car's body pitches or yaws on its springs by up to this many radians. Typical: about a degree.
pub const MAX_ROCKING: f64 = 0.02;

// Heading from the course (`course`, `pull_away`)

/// An IMU that faces forward is lined up with the car to this sigma, in radians. Typical: by eye.
pub const FORWARD_SD: f64 = 0.06;
/// A car that goes faster than this, in m/s, is not reversing. Typical: 18 km/h.
pub const MAX_REVERSING_SPEED: f64 = 5.0;
/// The IMU alone shows a gentle start for this many seconds, before its gyros drift too far. Empirical.
pub const PULL_AWAY_SECONDS: f64 = 3.0;
/// A steady force that differs from the last by more than this, in m/s², is a steady acceleration
/// and no rest. Typical: a change of slope of 1.5°.
pub const SLOPE_FORCE: f64 = 0.25;

// Surface (`surface`)

/// The random walk of the water's height, in m/√s. Typical: tides and rivers.
pub const WATER_WALK: f64 = 0.02;
/// The random walk of the ground's height under a walker, in m/√s. Typical: slopes and stairs.
pub const GROUND_WALK: f64 = 0.3;
/// The sigma of the heave, in metres: at least, and before any has been seen. Typical: a harbour,
/// and open water.
pub const HEAVE_SD: (f64, f64) = (0.1, 1.0);
/// The correlation time of the heave, in seconds. Typical: half a wave's period.
pub const HEAVE_SECONDS: f64 = 3.0;

// Pace (`pace`)

/// Steps shake the size of the specific force by more than this many m/s², as an RMS over this many
/// seconds. Typical: a slow walk, and one step.
pub const STEPPING: (f64, f64) = (0.5, 0.7);
/// The pace has at least this sigma, in m/s. Typical: a tenth of a walking speed.
pub const LEAST_PACE_SD: f64 = 0.15;
/// The correlation time of a change of pace, in seconds. Empirical.
pub const PACE_SECONDS: f64 = 4.0;

// Pseudo-velocity (`pseudo_velocity`)

/// The mean square speed before any has been seen, in (m/s)². Typical: a hand's motion.
pub const FIRST_MEAN_SQUARE_SPEED: f64 = 0.1;
/// The mean square speed follows a rise, and a fall, with these time constants in seconds. Empirical.
pub const SPEED_RISE_AND_FALL_SECONDS: (f64, f64) = (0.3, 3.0);
/// The correlation time of a swing of the velocity, in seconds. Empirical.
pub const SWING_SECONDS: f64 = 0.6;
/// Each second, the mean velocity's variance grows by this share of the mean square speed. Empirical.
pub const MEAN_WANDER_PER_SECOND: f64 = 0.01;
/// The pseudo-measurement's least noise, in m/s per √Hz. Empirical.
pub const LEAST_VELOCITY_DENSITY: f64 = 0.05;
