//! Turns the servos' replies into timed gimbal angles.

use navd_drivers::{Decoded, Reading};
use serde::{Deserialize, Serialize};

use super::event::Output;
use super::port::Port;
use crate::measurement::{GimbalSample, Gimbals};
use crate::time::Monotonic;

const POLLS_AVERAGED: u64 = 50;
/// A longer wait is a break, and says nothing of the rate.
const LONGEST_INTERVAL_S: f64 = 0.5;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GimbalStream {
    pub samples: u64,
    latest: Option<Monotonic>,
    interval_s: f64,
}

impl GimbalStream {
    pub fn rate_hz(&self) -> Option<f64> {
        (self.interval_s > 0.0).then(|| self.interval_s.recip())
    }

    /// A servo reads its encoder when asked, so it has no clock to follow.
    pub fn take(
        &mut self,
        sensor: usize,
        decoded: &[Decoded],
        port: &mut Port,
        out: &mut Vec<Output>,
    ) {
        for frame in decoded {
            let Reading::Gimbal(gimbal) = frame.reading else { continue };
            let time = port.sent_by(frame.start, frame.end);
            if let Some(interval_s) = self.latest.map(|latest| time.seconds_since(latest)) {
                if interval_s <= 0.0 {
                    continue;
                }
                if interval_s < LONGEST_INTERVAL_S {
                    let averaged = self.samples.min(POLLS_AVERAGED) as f64;
                    self.interval_s += (interval_s - self.interval_s) / averaged;
                }
            }
            (self.latest, self.samples) = (Some(time), self.samples + 1);
            let [inner, outer] = gimbal.angles;
            let sample = GimbalSample {
                time,
                angles: Gimbals { inner, outer },
                resolution: gimbal.resolution,
                driven: gimbal.driven,
                faulty: gimbal.faulty,
            };
            out.push(Output::Gimbals { sensor, sample });
        }
    }
}
