//! The common mistakes in an input's units, signs and time scale, and how to undo each.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use crate::mechanization::increment::ImuReading;

/// GPS time minus UTC, in seconds. It has had this value since 2017.
pub const LEAP_SECONDS: f64 = 18.0;

/// A mistake that fault isolation can recognise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum InputFault {
    /// The gyros are in deg/s.
    Degrees,
    /// The gyros give angle increments in place of rates.
    Increments,
    /// The gyro with this index has the wrong sign.
    GyroAxis(usize),
    /// The accelerometer with this index has the wrong sign.
    AccelAxis(usize),
    /// All three gyros have the wrong sign.
    Gyro,
    /// All three accelerometers have the wrong sign.
    Accel,
    /// The axes are left-handed: one axis is reversed in both triads.
    Mirrored,
    /// The fixes are stamped in GPS time, and the IMU's samples in UTC.
    FixesInGpsTime,
    /// The IMU's samples are stamped in GPS time, and the fixes in UTC.
    ImuInGpsTime,
}

impl InputFault {
    /// The faults that are tested. Any other pattern of wrong signs is equivalent to one of these
    /// with the IMU mounted another way round.
    pub const ALL: [Self; 13] = [
        Self::Degrees,
        Self::Increments,
        Self::GyroAxis(0),
        Self::GyroAxis(1),
        Self::GyroAxis(2),
        Self::AccelAxis(0),
        Self::AccelAxis(1),
        Self::AccelAxis(2),
        Self::Accel,
        Self::Gyro,
        Self::Mirrored,
        Self::FixesInGpsTime,
        Self::ImuInGpsTime,
    ];

    /// For a mix-up of time scales, how many seconds late it makes the fixes' stamps.
    pub fn delay(self) -> Option<f64> {
        match self {
            Self::FixesInGpsTime => Some(LEAP_SECONDS),
            Self::ImuInGpsTime => Some(-LEAP_SECONDS),
            _ => None,
        }
    }

    /// Undoes this fault in a reading. `interval` is the time between samples, in seconds.
    pub fn corrected(self, ImuReading { gyro, accel }: ImuReading, interval: f64) -> ImuReading {
        let flipped = |mut vector: Vector3<f64>, axis: usize| {
            vector[axis] = -vector[axis];
            vector
        };
        let (gyro, accel) = match self {
            Self::Degrees => (gyro.map(f64::to_radians), accel),
            Self::Increments => (gyro / interval, accel),
            Self::GyroAxis(axis) => (flipped(gyro, axis), accel),
            Self::AccelAxis(axis) => (gyro, flipped(accel, axis)),
            Self::Gyro => (-gyro, accel),
            Self::Accel => (gyro, -accel),
            Self::Mirrored => (flipped(gyro, 2), flipped(accel, 2)),
            Self::FixesInGpsTime | Self::ImuInGpsTime => (gyro, accel),
        };
        ImuReading { gyro, accel }
    }

    /// The diagnosis for the user.
    pub fn describe(self) -> String {
        match self {
            Self::Degrees => {
                "the gyro is probably in deg/s; say so with --units gyro:deg/s, or gyro_unit".into()
            }
            Self::Increments => {
                "the gyro probably gives increments; say so with --units gyro:rad".into()
            }
            Self::GyroAxis(axis) => format!("g{} probably has the wrong sign", AXES[axis]),
            Self::AccelAxis(axis) => format!("a{} probably has the wrong sign", AXES[axis]),
            Self::Accel => {
                "ax, ay and az probably have the wrong sign (at rest they point up)".into()
            }
            // These two share a message, because only fixes can tell them apart, and not always.
            Self::Gyro | Self::Mirrored => {
                "the axes are probably left-handed, or gx, gy and gz all have the wrong sign".into()
            }
            Self::FixesInGpsTime => {
                "the fixes' clock is probably GPS time and the IMU's UTC, 18 s behind it".into()
            }
            Self::ImuInGpsTime => {
                "the IMU's clock is probably GPS time and the fixes' UTC, 18 s behind it".into()
            }
        }
    }
}

pub const AXES: [char; 3] = ['x', 'y', 'z'];
