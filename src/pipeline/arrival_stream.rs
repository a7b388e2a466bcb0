//! Times the readings of a sensor that has no clock to follow, such as a servo that reads its
//! encoder when asked. Each reading is taken to be valid when it was sent.

use navd_drivers::{Decoded, Timing};
use serde::{Deserialize, Serialize};

use super::event::{Output, SensorMeasurement};
use super::port::Port;
use crate::kinds::Kind;
use crate::time::Monotonic;

/// The rate is averaged over about this many readings, which smooths the jitter of their arrival.
const POLLS_AVERAGED: u64 = 50;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ArrivalStream {
    pub samples: u64,
    latest: Option<Monotonic>,
    interval_s: f64,
    /// An interval of this many seconds or more is a break in the stream, and is left out of the
    /// rate.
    longest_interval_s: f64,
}

impl ArrivalStream {
    /// For a sensor that is read many times a second.
    pub fn fast() -> Self {
        Self { longest_interval_s: 0.5, ..Self::default() }
    }

    /// For a sensor that may speak only every second or two, as a speed log does.
    pub fn slow() -> Self {
        Self { longest_interval_s: 2.5, ..Self::default() }
    }

    pub fn rate_hz(&self) -> Option<f64> {
        (self.interval_s > 0.0).then(|| self.interval_s.recip())
    }

    pub fn take(
        &mut self,
        sensor: usize,
        kind: &Kind,
        decoded: &[Decoded],
        port: &mut Port,
        timing: Timing,
        out: &mut Vec<Output>,
    ) {
        for frame in decoded {
            let time = port.sent_by(frame.start, frame.end).plus_seconds(-timing.filter_delay_s);
            let Some(measurement) = (kind.from_reading)(&frame.reading, time) else { continue };
            if let Some(interval_s) = self.latest.map(|latest| time.seconds_since(latest)) {
                if interval_s <= 0.0 {
                    continue;
                }
                if interval_s < self.longest_interval_s {
                    let averaged = self.samples.min(POLLS_AVERAGED) as f64;
                    self.interval_s += (interval_s - self.interval_s) / averaged;
                }
            }
            (self.latest, self.samples) = (Some(time), self.samples + 1);
            out.push(Output::Measurement(SensorMeasurement::new(sensor, measurement)));
        }
    }
}
