//! What drivers produce. Units are SI unless a name says otherwise, and every number is finite.

use serde::{Deserialize, Serialize};

/// A reading, and where its bytes lay in the stream.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Decoded {
    /// What the device said.
    pub reading: Reading,
    /// Offset of the first byte of the frame, or of a GNSS epoch's first frame, counted over
    /// every byte that the decoder was ever given.
    pub start: u64,
    /// Offset just past that frame's last byte.
    pub end: u64,
}

/// One thing that a device reported.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reading {
    /// An inertial sample.
    Imu(Imu),
    /// A GNSS epoch with a valid position.
    Fix(Fix),
    /// Heading or attitude outside a fix.
    Attitude(Attitude),
    /// A GNSS epoch with a time but no position.
    Time(Epoch),
    /// A sample of single-axis accelerometers.
    Array(Array),
    /// Where two gimbals stand.
    Gimbal(Gimbal),
    /// A vehicle's speed, from its wheels or its speed log.
    Speed(Speed),
    /// A barometer's reading.
    Pressure(Pressure),
}

impl Reading {
    /// Ties a sample to those before it. A field that only repeats the last is no measurement.
    pub(crate) fn follow(&mut self, after_gap: bool, last_mag_ut: &mut Option<[f64; 3]>) {
        match self {
            Self::Imu(imu) => {
                imu.mag_ut.take_if(|field| last_mag_ut.replace(*field) == Some(*field));
                imu.after_gap = after_gap;
            }
            Self::Array(array) => array.after_gap = after_gap,
            _ => {}
        }
    }
}

/// A vehicle's forward speed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Speed {
    /// Negative in reverse, if the sensor can tell.
    pub speed_m_s: f64,
    /// It is the mean over this many seconds before the frame. Zero if it is of one instant.
    pub averaged_s: f64,
}

/// The pressure of the air.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pressure {
    /// The absolute pressure.
    pub pressure_pa: f64,
}

/// Single-axis accelerometers, read at one instant.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Array {
    /// Specific force along each one's axis, m/s²; `None` if it gave no number, or is railed.
    pub forces: Vec<Option<f64>>,
    /// As in [`Imu`].
    pub counter: Option<u64>,
    /// As in [`Imu`].
    pub after_gap: bool,
}

/// What the servos of two gimbals report.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Gimbal {
    /// Of the inner and the outer gimbal, from their zeros, whole turns included.
    pub angles: [f64; 2],
    /// The encoders' step.
    pub resolution: f64,
    /// Both motors are on and take commands.
    pub driven: bool,
    /// A servo has reported a hardware error.
    pub faulty: bool,
}

/// An inertial sample in the configured body axes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Imu {
    /// Angular rate, rad/s.
    pub gyro: [f64; 3],
    /// Specific force, m/s².
    pub accel: Option<[f64; 3]>,
    /// Magnetic field, present only on the sample that brought a new measurement.
    pub mag_ut: Option<[f64; 3]>,
    /// The sensor's temperature.
    pub temperature_c: Option<f64>,
    /// The device's counter, turned to count upwards. [`Timing::counter`] describes it.
    pub counter: Option<u64>,
    /// A gyro or accelerometer axis is at the end of its range.
    pub clipped: bool,
    /// The driver knows that an unknown number of samples were lost just before this one.
    pub after_gap: bool,
}

/// The instant that a GNSS receiver gave an epoch.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Epoch {
    /// Nanoseconds since UTC midnight; 86,400 s or more during a leap second.
    pub time_of_day_ns: i64,
    /// Days from 1970-01-01 to that midnight, as the receiver has it: it may be 1,024 weeks early.
    pub day: Option<i32>,
}

/// How a position was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Quality {
    /// Satellites alone.
    Autonomous,
    /// With code corrections.
    Differential,
    /// Carrier phase, ambiguities not fixed.
    RtkFloat,
    /// Carrier phase, ambiguities fixed.
    RtkFixed,
    /// Not measured: dead reckoning, typed in or simulated.
    Estimated,
}

/// A GNSS epoch with a valid position.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fix {
    /// When it was valid.
    pub epoch: Epoch,
    /// WGS-84 latitude.
    pub lat_deg: f64,
    /// WGS-84 longitude.
    pub lon_deg: f64,
    /// Height above the ellipsoid; absent in a two-dimensional fix.
    pub height_m: Option<f64>,
    /// Sigmas north, east and down, all positive: the receiver's own, or else from quality and DOP.
    pub position_sd: [f64; 3],
    /// Velocity north and east.
    pub velocity_ne: Option<[f64; 2]>,
    /// Velocity down.
    pub velocity_down: Option<f64>,
    /// Positive sigma of each velocity component, where the receiver gives one.
    pub velocity_sd: Option<f64>,
    /// How the position was found.
    pub quality: Quality,
    /// Satellites used.
    pub satellites: Option<u8>,
    /// Heading or attitude sent with this epoch.
    pub attitude: Option<Attitude>,
}

/// Euler angles (ZYX, from true north) as a device reports them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub struct Attitude {
    pub roll_deg: Option<f64>,
    pub pitch_deg: Option<f64>,
    pub yaw_deg: Option<f64>,
    pub sd_roll_deg: Option<f64>,
    pub sd_pitch_deg: Option<f64>,
    pub sd_yaw_deg: Option<f64>,
}

/// What a driver knows about when its samples were taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Timing {
    /// The counter in each sample, if the device has one.
    pub counter: Option<Counter>,
    /// The nominal sample rate, if known.
    pub rate_hz: Option<f64>,
    /// How long the sensor's own filter delays the signal.
    pub filter_delay_s: f64,
    /// Other frames may lie between two samples, so bytes between them are no sign of a loss.
    pub has_other_frames: bool,
}

/// A counter that wraps.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counter {
    /// The counter's width, 1 to 64.
    pub bits: u32,
    /// Nominal seconds per count, or `None` if it counts samples.
    pub tick_s: Option<f64>,
}

/// What a decoder has made of its input so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counts {
    /// Frames that passed their checks, whether or not they gave a reading.
    pub frames: u64,
    /// Frames that failed them.
    pub bad_frames: u64,
    /// Bytes outside any good frame: banners, half frames, noise.
    pub skipped_bytes: u64,
}
