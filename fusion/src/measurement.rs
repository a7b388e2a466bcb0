//! Timed measurements in SI units: what fusion and calibration take in, whatever their source.

use std::ops::RangeInclusive;

use nalgebra::{Vector2, Vector3};
use serde::{Deserialize, Serialize};

use crate::earth::{Geodetic, standard_pressure};
use crate::time::{Monotonic, Utc};

/// No gyro, accelerometer or magnetometer reads more than these, in rad/s, m/s² and µT.
pub const MAX_RATE: f64 = 75.0;
pub const MAX_FORCE: f64 = 4000.0;
pub const MAX_FIELD_UT: f64 = 1e4;

/// No wheel or speed log reads more than this, in m/s.
pub const MAX_WHEEL_SPEED: f64 = 500.0;
/// The air has these pressures, in Pa, from 30 km up to the deepest mine.
pub const AIR_PRESSURES_PA: RangeInclusive<f64> = 1200.0..=160_000.0;

/// A test of a reading against one of those limits, which NaN fails.
pub fn within(range: f64) -> impl Fn(&Vector3<f64>) -> bool {
    move |reading| reading.iter().all(|component| component.abs() < range)
}

/// Anything that a sensor has measured, with its time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(not(feature = "internal"), non_exhaustive)]
pub enum Measurement {
    /// A sample of the IMU that navigates.
    Imu(ImuSample),
    /// A fix of a GNSS receiver.
    Gnss(GnssFix),
    /// A reading of a magnetometer that is sampled apart from the IMU. It is used only if its time is
    /// within 0.1 s of the latest IMU sample's.
    Magnetometer(MagnetometerSample),
    /// The speed from a car's wheels, or from a boat's speed log.
    Wheel(WheelSample),
    /// A reading of a barometer.
    Barometer(BarometerSample),
    /// A sample of the accelerometer array of a gyro-free INS.
    #[cfg(feature = "internal")]
    Array(ArraySample),
    /// The gimbal angles of a rotational INS.
    #[cfg(feature = "internal")]
    Gimbals(GimbalSample),
}

impl Measurement {
    /// When it was valid.
    pub fn time(&self) -> Monotonic {
        match self {
            Self::Imu(sample) => sample.time,
            Self::Gnss(fix) => fix.time,
            Self::Magnetometer(sample) => sample.time,
            Self::Wheel(sample) => sample.time,
            Self::Barometer(sample) => sample.time,
            #[cfg(feature = "internal")]
            Self::Array(sample) => sample.time,
            #[cfg(feature = "internal")]
            Self::Gimbals(sample) => sample.time,
        }
    }
}

/// A reading of the magnetic field.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(not(feature = "internal"), non_exhaustive)]
pub struct MagnetometerSample {
    /// When it was measured.
    pub time: Monotonic,
    /// In µT, along the IMU's axes.
    pub field_ut: Vector3<f64>,
}

impl MagnetometerSample {
    /// From a field in µT, along the IMU's axes.
    pub fn new(time: Monotonic, field_ut: Vector3<f64>) -> Self {
        Self { time, field_ut }
    }
}

/// The vehicle's forward speed: over the ground for a car, and through the water for a boat.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(not(feature = "internal"), non_exhaustive)]
pub struct WheelSample {
    /// When it was measured.
    pub time: Monotonic,
    /// In m/s. It may be negative in reverse, but need not be: the IMU shows the direction too.
    pub speed: f64,
}

impl WheelSample {
    /// From a speed in m/s.
    pub fn new(time: Monotonic, speed: f64) -> Self {
        Self { time, speed }
    }
}

/// The pressure of the air.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(not(feature = "internal"), non_exhaustive)]
pub struct BarometerSample {
    /// When it was measured.
    pub time: Monotonic,
    /// In pascals.
    pub pressure_pa: f64,
}

impl BarometerSample {
    /// From a pressure in pascals.
    pub fn new(time: Monotonic, pressure_pa: f64) -> Self {
        Self { time, pressure_pa }
    }

    /// From a barometric height in metres, above any datum.
    pub fn from_height(time: Monotonic, height: f64) -> Self {
        Self::new(time, standard_pressure(height))
    }
}

/// A sample of an IMU, in its own right-handed axes. The values are those of one instant, and not increments.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(not(feature = "internal"), non_exhaustive)]
pub struct ImuSample {
    /// When it was measured.
    pub time: Monotonic,
    /// The angular rate, in rad/s.
    pub gyro: Vector3<f64>,
    /// The specific force, in m/s². Navigation needs it.
    pub accel: Option<Vector3<f64>>,
    /// The magnetic field, in µT.
    pub mag_ut: Option<Vector3<f64>>,
    /// The sensor's temperature, in °C. The navigator does not use it.
    pub temperature_c: Option<f64>,
    /// An axis is at the end of its range. Clipping that lasts is found even without this.
    pub clipped: bool,
}

impl ImuSample {
    /// A sample with no magnetic field and no temperature.
    pub fn new(time: Monotonic, gyro: Vector3<f64>, accel: Option<Vector3<f64>>) -> Self {
        Self { time, gyro, accel, mag_ut: None, temperature_c: None, clipped: false }
    }
}

/// Single-axis accelerometers, read at one instant.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ArraySample {
    pub time: Monotonic,
    /// Specific force along each one's axis; `None` where it gave no number.
    pub forces: Vec<Option<f64>>,
}

/// A value for each gimbal. The IMU's axes turn to the hull's by `Rx(outer) Rz(inner)`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Gimbals<T = f64> {
    pub inner: T,
    pub outer: T,
}

/// What the gimbals' servos report.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct GimbalSample {
    pub time: Monotonic,
    /// The angles in radians. They are not wrapped, so they show how far the cables are wound up.
    pub angles: Gimbals,
    /// The encoders' step in radians, or zero if they are exact.
    pub resolution: f64,
    /// Both motors are on and take commands.
    pub driven: bool,
    /// A servo has reported an error.
    pub faulty: bool,
}

/// What the gimbals are to do from now on.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum GimbalCommand {
    /// Stand still.
    Stop,
    /// Head for these angles, no faster than `max_rate`.
    Drive { angles: Gimbals, max_rate: f64 },
}

/// An angle and its sigma, if the source gave one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(not(feature = "internal"), non_exhaustive)]
pub struct MeasuredAngle {
    /// In radians.
    pub angle: f64,
    /// In radians.
    pub sd: Option<f64>,
}

impl MeasuredAngle {
    /// From an angle and its sigma, both in radians.
    pub fn new(angle: f64, sd: Option<f64>) -> Self {
        Self { angle, sd }
    }
}

/// A GNSS fix at the antenna. Sigmas that are `None` or zero are replaced by a plain receiver's.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(not(feature = "internal"), non_exhaustive)]
pub struct GnssFix {
    /// When it was valid, up to a constant latency that only motion can reveal.
    pub time: Monotonic,
    /// The receiver's own time, if it has told the date. The magnetic declination depends on the date.
    pub utc: Option<Utc>,
    /// The antenna's position.
    pub position: Geodetic,
    /// False for a two-dimensional fix, whose height is a placeholder.
    pub has_height: bool,
    /// The sigmas of the position, in metres north, east and down.
    pub position_sd_ned: Option<Vector3<f64>>,
    /// The velocity north and east, in m/s.
    pub velocity_ne: Option<Vector2<f64>>,
    /// The velocity downwards, in m/s.
    pub velocity_down: Option<f64>,
    /// The sigmas of the velocity, in m/s.
    pub velocity_sd_ned: Option<Vector3<f64>>,
    /// Roll, pitch and true yaw from a receiver with several antennas.
    pub euler: [Option<MeasuredAngle>; 3],
}

impl GnssFix {
    /// A fix with a position and a height, and nothing else.
    pub fn new(time: Monotonic, position: Geodetic) -> Self {
        Self {
            time,
            utc: None,
            position,
            has_height: true,
            position_sd_ned: None,
            velocity_ne: None,
            velocity_down: None,
            velocity_sd_ned: None,
            euler: [None; 3],
        }
    }
}

/// An IMU's measured noise, in the terms that a filter uses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ImuNoise {
    pub gyro: Option<TriadNoise>,
    pub accel: Option<TriadNoise>,
}

/// The noise of three gyros, in rad/s, or of three accelerometers, in m/s².
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TriadNoise {
    /// White noise, per √Hz.
    pub density: f64,
    /// The bias's random walk, per √s.
    pub bias_walk: f64,
}
