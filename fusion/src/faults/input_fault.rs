//! The ways in which the input is commonly misread, and how to put each right.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use crate::mechanization::increment::ImuReading;

/// GPS time less UTC, since 2017.
pub const LEAP_SECONDS: f64 = 18.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum InputFault {
    Degrees,
    Increments,
    GyroAxis(usize),
    AccelAxis(usize),
    Gyro,
    Accel,
    Mirrored,
    /// One source is stamped in GPS time, and the other in UTC.
    FixesInGpsTime,
    ImuInGpsTime,
}

impl InputFault {
    /// Any other pattern of signs is one of these, with the IMU mounted another way round.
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

    /// How many seconds late it makes the fixes' stamps, if it is the time scales that are misread.
    pub fn delay(self) -> Option<f64> {
        match self {
            Self::FixesInGpsTime => Some(LEAP_SECONDS),
            Self::ImuInGpsTime => Some(-LEAP_SECONDS),
            _ => None,
        }
    }

    /// Samples are `interval` seconds apart.
    pub fn undone(self, ImuReading { gyro, accel }: ImuReading, interval: f64) -> ImuReading {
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
            // Only fixes can tell these two apart, and not always.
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
