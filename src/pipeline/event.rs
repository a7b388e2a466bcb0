//! What goes into the pipeline, and what comes out.

use nalgebra::Vector3;
use navd_drivers::Quality;

use crate::fusion::{AidRecord, Solution};
use crate::measurement::{ArraySample, GimbalCommand, GimbalSample, GnssFix, ImuSample};
use crate::sync::Stamp;
use crate::time::{Monotonic, Utc};

/// Something that happened, stamped by whoever saw it.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub time: Monotonic,
    pub kind: EventKind,
}

#[derive(Clone, Debug, PartialEq)]
pub enum EventKind {
    /// Time has passed.
    Tick,
    /// News from the port of the sensor with this index in the config.
    Port(usize, PortEvent),
    /// This calibration file is now in force for that sensor; none, if it is empty.
    Calibrate(usize, String),
    /// An operator lets the gimbals turn, or stops them.
    RunGimbals(bool),
    /// A pulse per second came at this time, or its source has failed for this reason.
    Pulse(Result<Monotonic, String>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum PortEvent {
    Opened {
        /// A USB adapter's latency timer, or zero.
        batching_ms: u8,
        /// False where the baud rate is a formality, as on a board with USB built in.
        has_wire: bool,
    },
    /// The port could not be opened, or has failed, for this reason.
    Closed(String),
    Bytes(Vec<u8>),
    /// Bytes read during a start-up handshake, which are kept but not decoded.
    HandshakeBytes(Vec<u8>),
    /// What the device says it is.
    Identified(String),
    HandshakeFailed(String),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Output {
    /// `raw` is as the sensor measured; `corrected` has its calibration applied.
    Imu {
        sensor: usize,
        stamp: Stamp,
        raw: ImuSample,
        corrected: ImuSample,
    },
    Fix {
        sensor: usize,
        fix: GnssFix,
        quality: Quality,
    },
    Array {
        sensor: usize,
        sample: ArraySample,
    },
    Gimbals {
        sensor: usize,
        sample: GimbalSample,
    },
    /// What the gimbals are to do from this time on.
    Command(Monotonic, GimbalCommand),
    /// A pulse, and the second that it began.
    Second(Monotonic, Utc),
    Solution(Located),
    /// How an aid has just fared in the navigating filter.
    Aid(AidRecord),
}

/// A solution, placed in UTC and in the local frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Located {
    pub solution: Solution,
    pub utc: Option<Utc>,
    /// From the first position of the run.
    pub local_ned: Option<Vector3<f64>>,
}
