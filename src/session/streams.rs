//! IMU streams from a session, for calibration.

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

impl Wanted {
    pub fn sensor(self) -> usize {
        let (Self::Raw(sensor) | Self::Corrected(sensor)) = self;
        sensor
    }
}

/// One stream, as far as it has been read.
#[derive(Clone)]
pub struct Gathered {
    wanted: Wanted,
    samples: Vec<ImuSample>,
    stamps: Vec<Stamp>,
}

impl Gathered {
    pub fn new(wanted: Wanted) -> Self {
        Self { wanted, samples: Vec::new(), stamps: Vec::new() }
    }

    pub fn take(&mut self, step: &Step) {
        for (stamp, sample) in samples_in(step, self.wanted) {
            self.samples.push(*sample);
            self.stamps.push(*stamp);
        }
    }

    /// Timed in hindsight.
    pub fn finish(mut self) -> Vec<ImuSample> {
        retime(&mut self.stamps);
        self.samples.iter_mut().zip(self.stamps).for_each(|(sample, it)| sample.time = it.time);
        self.samples
    }
}

fn samples_in<'a>(
    step: &Step<'a>,
    wanted: Wanted,
) -> impl Iterator<Item = (&'a Stamp, &'a ImuSample)> + use<'a> {
    let outputs = if let Step::Event(_, outputs) = step { *outputs } else { &[] };
    outputs.iter().filter_map(move |output| {
        let Output::Imu { sensor, stamp, raw, corrected } = output else { return None };
        match wanted {
            Wanted::Raw(index) => (index == *sensor).then_some((stamp, raw)),
            Wanted::Corrected(index) => (index == *sensor).then_some((stamp, corrected)),
        }
    })
}

/// The streams, timed in hindsight on one scale.
pub fn imu_streams<const N: usize>(
    replay: Replay,
    wanted: [Wanted; N],
) -> Result<[Vec<ImuSample>; N]> {
    let mut streams = wanted.map(Gathered::new);
    replay.without_navigating()?.run_and_warn(|_, step| {
        streams.iter_mut().for_each(|stream| stream.take(&step));
        Ok(())
    })?;
    Ok(streams.map(Gathered::finish))
}

/// A sensor's samples as measured and as timed live, one at a time.
pub fn each_sample(
    replay: Replay,
    sensor: usize,
    mut visit: impl FnMut(&ImuSample) -> Result<()>,
) -> Result<()> {
    replay.without_navigating()?.run_and_warn(|_, step| {
        samples_in(&step, Wanted::Raw(sensor)).try_for_each(|(_, sample)| visit(sample))
    })
}

/// The names of the IMUs that gave a magnetic field.
pub fn magnetometers(replay: Replay) -> Result<Vec<String>> {
    let config = replay.setup().config.clone();
    let mut found = vec![false; config.sensors().count()];
    replay.without_navigating()?.run(|_, step| {
        for output in if let Step::Event(_, outputs) = step { outputs } else { &[] } {
            if let Output::Imu { sensor, raw, .. } = output {
                found[*sensor] |= raw.mag_ut.is_some();
            }
        }
        Ok(())
    })?;
    Ok(config.sensors().zip(found).filter(|(_, has)| *has).map(|(it, _)| it.name.clone()).collect())
}
