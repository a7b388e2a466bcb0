//! What describes one run of the campaign, and what the run gives.

use nalgebra::{UnitQuaternion, Vector3};
use navd_fusion::internal::earth::Geodetic;
use navd_fusion::internal::measurement::{GnssFix, ImuSample, Measurement};
use navd_fusion::internal::time::{Monotonic, NANOS_PER_SECOND, Utc};

use crate::motion::Truth;

/// Every run starts on 1 March 2026.
pub const START: Utc = Utc(1_772_323_200 * NANOS_PER_SECOND);

/// One run's circumstances. Changing a field leaves the random draws of the other parts alone.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub seed: u64,
    pub seconds: f64,
    pub origin: Geodetic,
    pub vehicle: Vehicle,
    pub platform: Platform,
    pub starts_moving: bool,
    /// A car's road has no bends.
    pub straight: bool,
    /// A rover's first move is backwards.
    pub reverses: bool,
    pub grade: Grade,
    pub imu_hertz: f64,
    pub magnetometer: bool,
    pub imu_to_vehicle: UnitQuaternion<f64>,
    pub receiver: Option<Receiver>,
    pub fix_hertz: f64,
    /// How much later than their true instants the fixes are stamped, in seconds.
    pub latency: f64,
    /// The lever arm from the IMU to the antenna, in metres along the IMU's axes.
    pub lever: Vector3<f64>,
    pub mishap: Mishap,
    pub aiding: Aiding,
}

/// The sensors besides the IMU and the receiver, each with its fault.
#[derive(Clone, Copy, Debug, Default)]
pub struct Aiding {
    pub speed: Option<(SpeedSensor, SpeedFault)>,
    pub barometer: Option<PressureFault>,
    /// The navigator is not told the lever arm, and is asked to estimate it.
    pub finds_lever: bool,
    /// The faults begin after this share of the run.
    pub fault_share: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SpeedSensor {
    Encoder,
    /// Whole km/h, rounded down, once a second.
    Obd,
    /// A boat's speed through the water.
    Log,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SpeedFault {
    None,
    /// The wheels spin for three seconds, and later lock for two.
    Slip,
    /// It reads zero from then on.
    Dies,
    /// It repeats its last reading from then on.
    Freezes,
    KilometresPerHour,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PressureFault {
    None,
    /// A door is slammed every seven seconds.
    Doors,
    /// The pressure steps by tens of metres for 15 s, as in a tunnel.
    Wave,
}

/// What the sensors gave, and what really happened.
pub struct Run {
    /// Each sample, with the truth at the IMU and in its axes.
    pub samples: Vec<(ImuSample, Truth)>,
    /// Each fix, with the time at which it arrives.
    pub fixes: Vec<(Monotonic, GnssFix)>,
    /// The readings of the wheel sensor or the speed log, and of the barometer, in order of time.
    pub aiding: Vec<Measurement>,
    /// The declination of the true field, in radians clockwise from true north.
    pub declination: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Vehicle {
    TownCar,
    HighwayCar,
    Rover,
    Boat,
    MooredBoat,
    Plane,
    Multicopter,
    Walker,
    HandCarried,
    Parked,
}

/// What a user would tell the navigator about the vehicle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Platform {
    Free,
    Car,
    Boat,
    Walk,
}

/// An IMU's grade, from the worst to the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd)]
pub enum Grade {
    /// A phone's chip as it comes.
    Consumer,
    /// Such a chip after a calibration, with its gyro zeroed.
    Calibrated,
    Industrial,
    Tactical,
    FibreOptic,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Receiver {
    Rtk,
    /// Its errors mostly wander, as the atmosphere and the reflections change.
    SinglePoint,
    /// Single-point accuracy with independent errors, as in a textbook.
    White,
    /// A single-point receiver that gives no velocity.
    PositionOnly,
    /// A single-point receiver that states no sigmas.
    NoSigmas,
}

/// What goes wrong in a run. Times are in seconds from its start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mishap {
    None,
    Outage {
        from: f64,
        to: f64,
    },
    Tunnel {
        from: f64,
        to: f64,
    },
    /// The receiver repeats one position, and in half of the runs one velocity too.
    Frozen {
        from: f64,
        to: f64,
    },
    /// The position is off while the velocity stays right.
    Jump {
        from: f64,
        to: f64,
        metres: f64,
    },
    WildVelocity {
        from: f64,
        to: f64,
    },
    /// The first fixes are tens of metres and some m/s off, and their sigmas do not show it.
    BadStart {
        to: f64,
    },
    LateFirstFix {
        at: f64,
    },
    ImuGap {
        from: f64,
        to: f64,
    },
    /// A logger has replaced the missing samples by a straight line.
    FilledGap {
        from: f64,
        to: f64,
    },
    /// A jolt takes the IMU beyond its range.
    Clipping {
        at: f64,
        flagged: bool,
    },
    /// The biases settle with this time constant.
    WarmUp {
        seconds: f64,
    },
    MagneticDisturbance {
        from: f64,
        to: f64,
        microtesla: f64,
    },
    LateClock {
        by: f64,
    },
    LateVelocity {
        by: f64,
    },
}
