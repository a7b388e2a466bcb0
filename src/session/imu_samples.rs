//! Collects IMUs' samples from a replay for calibration, and retimes them from the whole recording.

use anyhow::Result;

use super::replay::{Replay, ReplayStep};
use crate::measurement::{ImuSample, Measurement};
use crate::sync::{Stamp, retime};

/// An IMU, by its place among the sensors, and which form of its samples to take.
#[derive(Clone, Copy)]
pub enum ImuChoice {
    /// The samples as the IMU measured them.
    Raw(usize),
    /// The samples after the calibration that was in force.
    Corrected(usize),
}

impl ImuChoice {
    pub fn sensor(self) -> usize {
        let (Self::Raw(sensor) | Self::Corrected(sensor)) = self;
        sensor
    }
}

/// One IMU's samples, as far as the replay has got.
#[derive(Clone)]
pub struct SampleCollector {
    imu: ImuChoice,
    samples: Vec<ImuSample>,
    stamps: Vec<Stamp>,
}

impl SampleCollector {
    pub fn new(imu: ImuChoice) -> Self {
        Self { imu, samples: Vec::new(), stamps: Vec::new() }
    }

    pub fn take(&mut self, step: &ReplayStep) {
        for it in step.measurements().filter(|it| it.sensor == self.imu.sensor()) {
            if let (Some(raw), Measurement::Imu(corrected)) = (&it.raw_imu, &it.measurement) {
                self.stamps.push(raw.stamp);
                self.samples.push(match self.imu {
                    ImuChoice::Raw(_) => raw.sample,
                    ImuChoice::Corrected(_) => *corrected,
                });
            }
        }
    }

    /// Fits the device's clock to all the arrivals, which times the samples better than the live
    /// estimate could.
    pub fn finish(mut self) -> Vec<ImuSample> {
        retime(&mut self.stamps);
        self.samples.iter_mut().zip(self.stamps).for_each(|(sample, it)| sample.time = it.time);
        self.samples
    }
}

/// All the samples of each IMU, on the host's clock.
pub fn retimed_samples(replay: Replay, imus: &[ImuChoice]) -> Result<Vec<Vec<ImuSample>>> {
    let mut collectors = Vec::from_iter(imus.iter().copied().map(SampleCollector::new));
    replay.without_navigating()?.run_and_warn(|_, step| {
        collectors.iter_mut().for_each(|collector| collector.take(&step));
        Ok(())
    })?;
    Ok(collectors.into_iter().map(SampleCollector::finish).collect())
}

/// For each sensor, whether it is an IMU that gave a magnetic field.
pub fn has_magnetometers(replay: Replay) -> Result<Vec<bool>> {
    let mut found = vec![false; replay.setup().config.sensors().count()];
    replay.without_navigating()?.run(|_, step| {
        for it in step.measurements() {
            found[it.sensor] |= it.raw_imu.as_ref().is_some_and(|raw| raw.sample.mag_ut.is_some());
        }
        Ok(())
    })?;
    Ok(found)
}
