//! Runs the checks on the IMU's input, and decides when the solution must be withdrawn.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::isolation::FaultIsolation;
use super::stuck_axis::StuckAxis;
use crate::measurement::{ImuSample, MAX_FORCE, MAX_RATE, within};
use crate::mechanization::increment::ImuReading;
use crate::output::notes::notes_if;
use crate::time::Monotonic;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct InputMonitor {
    pub isolation: FaultIsolation,
    stuck_axis: StuckAxis,
    /// An axis is stuck, and navigation has suffered from it.
    has_failed_axis: bool,
    lacks_accel: bool,
    /// When a reading was last beyond any sensor's range.
    out_of_range: Option<Monotonic>,
}

impl InputMonitor {
    /// `readings` are the sample's, if the filter could use them.
    pub fn push_imu(
        &mut self,
        sample: &ImuSample,
        readings: Option<&ImuReading>,
        lever: &Vector3<f64>,
    ) {
        self.lacks_accel = sample.accel.is_none();
        if !within(MAX_RATE)(&sample.gyro) || sample.accel.is_some_and(|it| !within(MAX_FORCE)(&it))
        {
            self.out_of_range = Some(sample.time);
        }
        readings.inspect(|readings| self.stuck_axis.push(sample.time, readings));
        self.isolation.push_imu(sample, lever);
        // A stuck axis that the motion hardly uses does no harm, and gets only a note.
        let suffers =
            self.has_failed_axis || self.stuck_axis.is_frozen() || self.isolation.bad_windows > 0;
        self.has_failed_axis = self.stuck_axis.is_found() && suffers;
    }

    /// Forgets the readings so far, which were corrected in another way.
    pub fn recalibrate(&mut self) {
        (self.isolation.recent, self.stuck_axis) = Default::default();
    }

    /// The input has been proved wrong.
    pub fn has_fault(&self) -> bool {
        self.has_failed_axis || self.isolation.has_fault()
    }

    /// What is wrong with the input, once that has been proved.
    pub fn fault(&self) -> Option<String> {
        let stuck = self.stuck_axis.describe().filter(|_| self.has_failed_axis);
        stuck.or_else(|| self.isolation.finding().filter(|_| self.isolation.has_fault()))
    }

    /// A likely fault, even if it is not certain enough to withdraw the solution.
    pub fn suspicion(&self) -> Option<String> {
        self.stuck_axis.describe().or_else(|| self.isolation.finding())
    }

    pub fn notes(&self, now: Monotonic) -> Vec<&'static str> {
        notes_if([
            (self.lacks_accel, "the IMU gives no specific force: navigation needs accelerometers"),
            (
                self.out_of_range.is_some_and(|then| now.seconds_since(then) < 1.0),
                "readings beyond any sensor's range are left out: check the units (rad/s, m/s²)",
            ),
            (
                self.isolation.bad_windows > 3,
                "the IMU and the motion keep disagreeing: check the IMU's units and axes, and the receiver",
            ),
        ])
    }
}
