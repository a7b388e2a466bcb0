//! What goes into the pipeline, and what comes out.

use std::borrow::Cow;

use nalgebra::Vector3;
use navd_drivers::Quality;

use crate::fusion::{AidRecord, Solution};
use crate::measurement::{GimbalCommand, ImuSample, Measurement};
use crate::sync::Stamp;
use crate::time::{Monotonic, Utc};

/// Something that happened, with the host's time at which it was seen.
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
    /// The sensor with this index now has the calibration in this text. An empty text removes its
    /// calibration.
    Calibrate(usize, String),
    /// An operator lets the gimbals turn, or stops them.
    RunGimbals(bool),
    /// A pulse per second came at this time, or its source has failed for this reason.
    Pulse(Result<Monotonic, String>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum PortEvent {
    Opened {
        /// The latency timer of a USB adapter, which holds bytes back for up to this long. Zero if
        /// there is none.
        batching_ms: u8,
        /// Whether bytes cross a real serial line at the baud rate. They do not on a board with USB
        /// built in.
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
    Measurement(SensorMeasurement),
    /// What the gimbals are to do from this time on.
    Command(Monotonic, GimbalCommand),
    /// The host's time of a pulse, and the UTC second that the pulse marks.
    Second(Monotonic, Utc),
    Solution(PublishedSolution),
    /// The innovation of an aid that the navigating filter has just tested, and whether it was
    /// fused.
    Aid(AidRecord),
}

impl Output {
    pub fn measurement(&self) -> Option<&SensorMeasurement> {
        if let Self::Measurement(measurement) = self { Some(measurement) } else { None }
    }
}

/// A measurement of any kind, and the sensor that made it.
#[derive(Clone, Debug, PartialEq)]
pub struct SensorMeasurement {
    /// The sensor's index in the config.
    pub sensor: usize,
    /// The measurement, with the sensor's calibration applied.
    pub measurement: Measurement,
    /// The sample before its calibration, if the sensor is an IMU.
    pub raw_imu: Option<RawImuSample>,
    /// The receiver's own rating, if the measurement is a fix.
    pub fix_quality: Option<Quality>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct RawImuSample {
    pub sample: ImuSample,
    /// The counter and arrival behind the sample's time, from which it can be retimed afterwards.
    pub stamp: Stamp,
}

impl SensorMeasurement {
    pub fn new(sensor: usize, measurement: Measurement) -> Self {
        Self { sensor, measurement, raw_imu: None, fix_quality: None }
    }

    /// The measurement as the sensor made it.
    pub fn uncalibrated(&self) -> Cow<'_, Measurement> {
        match &self.raw_imu {
            Some(raw) => Cow::Owned(Measurement::Imu(raw.sample)),
            None => Cow::Borrowed(&self.measurement),
        }
    }
}

/// A solution as the daemon publishes it, with its UTC time and its place in the local frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PublishedSolution {
    pub solution: Solution,
    pub utc: Option<Utc>,
    /// Metres north, east and down from the first position of the run.
    pub local_ned: Option<Vector3<f64>>,
}
