//! An IMU that could navigate, and the health by which `navigation` selects among them.

use anyhow::Result;
use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use crate::config::Sensor;
use crate::fusion::{Grade, Navigator, Settings};
use crate::measurement::{ImuSample, MAX_FORCE, MAX_RATE, within};
use crate::time::Monotonic;

/// An IMU has failed if it is silent, or repeats one reading exactly, for this many seconds. A
/// working sensor's noise changes its readings far sooner.
pub const FAILED_AFTER_S: f64 = 1.0;

pub fn grade_of(imu: &Sensor) -> Result<Grade> {
    Ok(if imu.decoder()?.is_fibre_optic() { Grade::FibreOptic } else { Grade::Mems })
}

/// The variants are ordered from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Health {
    Healthy,
    /// The IMU streams, but its readings are frozen or its navigator has found them wrong.
    Faulty,
    Silent,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SelectableImu {
    pub sensor: usize,
    pub settings: Settings,
    /// The IMU has a navigator only while it navigates, stands by, or has a fault that may clear.
    pub navigator: Option<Navigator>,
    pub has_magnetometer: bool,
    /// Whether its latest solution had a position, and a heading.
    pub has_position_and_heading: [bool; 2],
    /// Its latest usable sample, before any calibration.
    pub raw: Option<ImuSample>,
    /// The times of the first and the latest sample since the IMU was last silent.
    run: Option<(Monotonic, Monotonic)>,
    /// Its latest rate and force, and when they last changed.
    readings: Option<([Vector3<f64>; 2], Monotonic)>,
    faulty_at: Option<Monotonic>,
}

impl SelectableImu {
    pub fn new(sensor: usize, settings: Settings) -> Self {
        let (navigator, run, readings, faulty_at) = (None, None, None, None);
        Self {
            sensor,
            settings,
            navigator,
            has_magnetometer: false,
            has_position_and_heading: [false; 2],
            raw: None,
            run,
            readings,
            faulty_at,
        }
    }

    pub fn observe(&mut self, raw: &ImuSample, sample: &ImuSample) {
        if within(MAX_RATE)(&raw.gyro) && raw.accel.as_ref().is_some_and(within(MAX_FORCE)) {
            self.raw = Some(*raw);
        }
        self.has_magnetometer |= sample.mag_ut.is_some();
        let (now, Some(accel)) = (sample.time, sample.accel) else { return };
        let unbroken = self.run.filter(|_| self.health(now) != Health::Silent);
        self.run = Some((unbroken.map_or(now, |(first, _)| first), now));
        if self.readings.is_none_or(|(readings, _)| readings != [sample.gyro, accel]) {
            self.readings = Some(([sample.gyro, accel], now));
        }
        if self.health(now) == Health::Faulty {
            self.faulty_at = Some(now);
        }
    }

    pub fn health(&self, now: Monotonic) -> Health {
        let Some((_, latest)) = self.run.filter(|(_, at)| now.seconds_since(*at) < FAILED_AFTER_S)
        else {
            return Health::Silent;
        };
        let frozen = self.readings.is_some_and(|(_, at)| latest.seconds_since(at) > FAILED_AFTER_S);
        if frozen || self.has_fault() { Health::Faulty } else { Health::Healthy }
    }

    pub fn has_fault(&self) -> bool {
        self.navigator.as_ref().is_some_and(Navigator::has_fault)
    }

    pub fn streamed_s(&self) -> f64 {
        self.run.map_or(0.0, |(first, latest)| latest.seconds_since(first))
    }

    /// For how many seconds the IMU has streamed without a fault.
    pub fn healthy_s(&self, now: Monotonic) -> f64 {
        self.streamed_s().min(self.faulty_at.map_or(f64::MAX, |at| now.seconds_since(at)))
    }
}
