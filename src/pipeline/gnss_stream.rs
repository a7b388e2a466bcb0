//! Turns a receiver's epochs into fixes on the common time scale.

use navd_drivers::{Decoded, Fix, Reading};
use serde::{Deserialize, Serialize};

use super::event::{Output, SensorMeasurement};
use super::port::Port;
use crate::kinds::gnss::measured_fix;
use crate::measurement::{GnssFix, Measurement};
use crate::sync::{Cadence, UtcClock};
use crate::time::Monotonic;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GnssStream {
    pub clock: UtcClock,
    pub fixes: u64,
    pub lost: u64,
    /// When the latest fix arrived, and what it was.
    pub latest_fix: Option<(Monotonic, Fix)>,
    /// The usual interval between epochs, in milliseconds of the receiver's time. It shows lost
    /// epochs.
    cadence: Cadence,
    /// The time of day of the previous epoch, if it had a fix.
    previous_ns: Option<i64>,
}

impl GnssStream {
    pub fn rate_hz(&self) -> Option<f64> {
        self.cadence.usual_step().map(|milliseconds| 1e3 / milliseconds)
    }

    /// Called while the receiver has no fix, so that the epochs until its next one are not counted
    /// as lost.
    pub fn stop_counting_losses(&mut self) {
        self.previous_ns = None;
    }

    pub fn take(
        &mut self,
        sensor: usize,
        decoded: &[Decoded],
        port: &mut Port,
        out: &mut Vec<Output>,
    ) {
        for frame in decoded {
            let (epoch, fix) = match &frame.reading {
                Reading::Fix(fix) => (fix.epoch, Some(fix)),
                Reading::Time(epoch) => (*epoch, None),
                _ => continue,
            };
            let arrival = port.sent_by(frame.start, frame.end);
            let Some(time) = self.clock.observe(epoch.time_of_day_ns, epoch.day, arrival) else {
                continue;
            };
            let previous_ns =
                std::mem::replace(&mut self.previous_ns, fix.map(|_| epoch.time_of_day_ns));
            let Some(fix) = fix else { continue };
            // The step over midnight is negative, and is not counted.
            if let Some(Ok(step)) =
                previous_ns.map(|before| u64::try_from((epoch.time_of_day_ns - before) / 1_000_000))
            {
                self.lost += self.cadence.missed(step);
                self.cadence.observe(step);
            }
            self.fixes += 1;
            self.latest_fix = Some((arrival, fix.clone()));
            let measured = GnssFix { utc: self.clock.epoch_utc(), ..measured_fix(time, fix) };
            out.push(Output::Measurement(SensorMeasurement {
                fix_quality: Some(fix.quality),
                ..SensorMeasurement::new(sensor, Measurement::Gnss(measured))
            }));
        }
    }
}
