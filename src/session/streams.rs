//! Whole IMU streams from a session, for calibration.

use anyhow::Result;

use super::replay::{Replay, Step};
use crate::measurement::ImuSample;
use crate::pipeline::Output;
use crate::sync::{Stamp, retime};

/// Which of a sensor's samples are wanted.
#[derive(Clone, Copy)]
pub enum Wanted {
    /// As measured.
    Raw(usize),
    /// With the calibration that was in force.
    Corrected(usize),
}

/// The streams, timed in hindsight on one scale.
pub fn imu_streams<const N: usize>(
    replay: Replay,
    wanted: [Wanted; N],
) -> Result<[Vec<ImuSample>; N]> {
    let mut streams: [(Vec<ImuSample>, Vec<Stamp>); N] =
        std::array::from_fn(|_| Default::default());
    replay.without_navigating()?.run_and_warn(|_, step| {
        let Step::Event(_, outputs) = step else { return Ok(()) };
        for output in outputs {
            let Output::Imu { sensor, stamp, raw, corrected } = output else { continue };
            for (wanted, (samples, stamps)) in wanted.iter().zip(&mut streams) {
                match *wanted {
                    Wanted::Raw(index) if index == *sensor => samples.push(*raw),
                    Wanted::Corrected(index) if index == *sensor => samples.push(*corrected),
                    _ => continue,
                }
                stamps.push(*stamp);
            }
        }
        Ok(())
    })?;
    Ok(streams.map(|(mut samples, mut stamps)| {
        retime(&mut stamps);
        samples.iter_mut().zip(stamps).for_each(|(sample, stamp)| sample.time = stamp.time);
        samples
    }))
}
