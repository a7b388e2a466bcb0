//! Turns a receiver's epochs into fixes on the common time scale.

use nalgebra::{Vector2, Vector3};
use navd_drivers::{Decoded, Fix, Reading};
use serde::{Deserialize, Serialize};

use super::event::Output;
use super::port::Port;
use crate::earth::Geodetic;
use crate::measurement::{GnssFix, MeasuredAngle};
use crate::sync::{Cadence, UtcClock};
use crate::time::Monotonic;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GnssStream {
    pub clock: UtcClock,
    pub fixes: u64,
    pub lost: u64,
    /// When the latest fix arrived, and what it was.
    pub latest_fix: Option<(Monotonic, Fix)>,
    /// In milliseconds of the receiver's time.
    cadence: Cadence,
    /// The time of day of the previous epoch, if it had a fix.
    previous_ns: Option<i64>,
}

impl GnssStream {
    pub fn rate_hz(&self) -> Option<f64> {
        self.cadence.usual_step().map(|milliseconds| 1e3 / milliseconds)
    }

    /// Epochs without a fix, and often without a time, are not lost ones.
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
            out.push(Output::Fix { sensor, fix: measured, quality: fix.quality });
        }
    }
}

pub fn measured_fix(time: Monotonic, fix: &Fix) -> GnssFix {
    let attitude = fix.attitude.unwrap_or_default();
    let angle = |degrees: Option<f64>, sd_deg: Option<f64>| {
        let sd = sd_deg.filter(|&sd| sd > 0.0).map(f64::to_radians);
        degrees.map(|degrees| MeasuredAngle { angle: degrees.to_radians(), sd })
    };
    GnssFix {
        has_height: fix.height_m.is_some(),
        position_sd_ned: Some(fix.position_sd.into()),
        velocity_ne: fix.velocity_ne.map(Vector2::from),
        velocity_down: fix.velocity_down,
        velocity_sd_ned: fix.velocity_sd.map(Vector3::repeat),
        euler: [
            angle(attitude.roll_deg, attitude.sd_roll_deg),
            angle(attitude.pitch_deg, attitude.sd_pitch_deg),
            angle(attitude.yaw_deg, attitude.sd_yaw_deg),
        ],
        ..GnssFix::new(
            time,
            Geodetic::from_degrees(fix.lat_deg, fix.lon_deg, fix.height_m.unwrap_or(0.0)),
        )
    }
}
