//! Turns an IMU's or an array's readings into timed, corrected samples.

use navd_drivers::{Decoded, Reading, Timing};
use serde::{Deserialize, Serialize};

use super::event::{Output, RawImuSample, SensorMeasurement};
use super::port::Port;
use crate::calibration::Calibration;
use crate::kinds::Kind;
use crate::measurement::Measurement;
use crate::sync::{Arrival, ClockModel, DeviceClock};
use crate::time::Monotonic;

/// A read is a clump if it holds several samples and comes this many seconds after the last. That
/// is the mark of a USB adapter's latency timer, whose default is 16 ms.
const CLUMP_GAP_S: f64 = 0.007;
/// The share of clumps is averaged over about this many reads, so that one late read raises no
/// note.
const READS_TO_JUDGE_CLUMPS: f64 = 100.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ImuStream {
    pub clock: DeviceClock,
    timing: Timing,
    pub samples: u64,
    pub calibration: Option<Calibration>,
    /// The stream offset at which the previous frame ended, and when it was read.
    previous: Option<(u64, Monotonic)>,
    /// The recent share of reads that were clumps.
    clumped_share: f64,
}

fn model(timing: Timing, serial: bool) -> ClockModel {
    ClockModel {
        counter_bits: timing.counter.map(|counter| counter.bits),
        tick_s: timing.counter.and_then(|counter| counter.tick_s),
        rate_hz: timing.rate_hz,
        flags_gaps: !serial,
    }
}

impl ImuStream {
    pub fn new(timing: Timing, serial: bool) -> Self {
        Self {
            clock: DeviceClock::new(model(timing, serial)),
            timing,
            samples: 0,
            calibration: None,
            previous: None,
            clumped_share: 0.0,
        }
    }

    pub fn restart(&mut self) {
        self.clock.restart();
        self.previous = None;
    }

    pub fn arrives_in_clumps(&self) -> bool {
        self.clumped_share > 0.5
    }

    /// Times the frames that one read gave, and appends their measurements to `out`.
    pub fn take(
        &mut self,
        sensor: usize,
        kind: &Kind,
        decoded: &[Decoded],
        port: &mut Port,
        timing: Timing,
        out: &mut Vec<Output>,
    ) {
        let readings = decoded.iter().filter_map(|frame| match &frame.reading {
            Reading::Imu(imu) => Some((frame, imu.counter, imu.after_gap)),
            Reading::Array(array) => Some((frame, array.counter, array.after_gap)),
            _ => None,
        });
        let (now, before) = (port.latest_bytes.unwrap_or_default(), self.previous);
        let serial = port.baud.is_some();
        // Some devices show only in their frames which counter they have.
        if serial && timing.counter != self.timing.counter {
            self.clock = self.clock.remodelled(model(timing, serial));
        }
        self.timing = timing;
        let mut arrivals = Vec::with_capacity(decoded.len());
        for (frame, counter, after_gap) in readings.clone() {
            let skipped = self
                .previous
                .filter(|_| serial && !timing.has_other_frames)
                .map_or(0, |(end, _)| frame.start.saturating_sub(end));
            let length = frame.end.saturating_sub(frame.start).max(1);
            self.previous = Some((frame.end, now));
            arrivals.push(Arrival {
                time: port.sent_by(frame.start, frame.end).plus_seconds(-timing.filter_delay_s),
                counter,
                suspected_missing: match (after_gap, serial) {
                    (true, false) => u64::MAX,
                    (flagged, _) => ((skipped + length / 2) / length).max(flagged.into()),
                },
            });
        }
        if let Some((_, earlier)) = before.filter(|_| serial && !arrivals.is_empty()) {
            let clump = arrivals.len() > 1 && now.seconds_since(earlier) > CLUMP_GAP_S;
            self.clumped_share += (f64::from(clump) - self.clumped_share) / READS_TO_JUDGE_CLUMPS;
        }

        let mut stamps = Vec::with_capacity(arrivals.len());
        self.clock.stamp(&arrivals, &mut stamps);
        for ((frame, ..), stamp) in readings.zip(stamps) {
            let Some(stamp) = stamp else { continue };
            self.samples += 1;
            let Some(measurement) = (kind.from_reading)(&frame.reading, stamp.time) else {
                continue;
            };
            let mut output = SensorMeasurement::new(sensor, measurement);
            if let Measurement::Imu(sample) = &mut output.measurement {
                output.raw_imu = Some(RawImuSample { sample: *sample, stamp });
                if let Some(calibration) = &self.calibration {
                    *sample = calibration.correct(sample);
                }
            }
            out.push(Output::Measurement(output));
        }
    }
}
