//! Chooses which sensors feed the navigator.

use anyhow::Result;
use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use crate::calibration::Calibration;
use crate::config::{Config, NO_MAGNETOMETER, Role};
use crate::earth::Geodetic;
use crate::fusion::{FixCounts, Grade, Navigator, Settings, Solution};
use crate::measurement::{GnssFix, ImuSample};
use crate::time::Monotonic;

/// An IMU that has been quiet for this long has failed.
const FAILED_AFTER_S: f64 = 2.0;
/// A better IMU must stream this long before it takes over, so that a loose plug does not make them alternate.
const PROVEN_AFTER_S: f64 = 10.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Candidate {
    sensor: usize,
    settings: Settings,
    /// The first and the latest sample of its unbroken run.
    run: Option<(Monotonic, Monotonic)>,
}

impl Candidate {
    /// How long it has streamed, if it still does.
    fn streamed_s(&self, now: Monotonic) -> Option<f64> {
        let (first, latest) = self.run?;
        (now.seconds_since(latest) < FAILED_AFTER_S).then(|| latest.seconds_since(first))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Compass {
    Off,
    Configured(usize),
    /// The navigating IMU's own, or else the first that was heard.
    Found(Option<usize>),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Navigation {
    /// Best first.
    candidates: Vec<Candidate>,
    compass: Compass,
    receiver: Option<usize>,
    /// The rank of the navigating candidate.
    active: Option<(usize, Navigator)>,
    origin: Option<Geodetic>,
    latest: Option<Solution>,
}

impl Navigation {
    pub fn new(config: &Config) -> Result<Self> {
        let wanted = &config.navigation;
        let mut imus: Vec<_> =
            config.sensors().enumerate().filter(|(_, it)| it.role != Role::Gnss).collect();
        imus.sort_by_key(|(_, it)| (Some(&it.name) != wanted.imu.as_ref(), it.role));
        let mut candidates = Vec::new();
        for (sensor, imu) in imus {
            let grade =
                if imu.decoder()?.is_fibre_optic() { Grade::FibreOptic } else { Grade::Mems };
            let settings = Settings { lever: wanted.lever_m.into(), grade, ..Settings::default() };
            candidates.push(Candidate { sensor, settings, run: None });
        }
        let compass = match wanted.magnetometer.as_deref() {
            Some(NO_MAGNETOMETER) => Compass::Off,
            name => name
                .and_then(|name| config.sensor_named(name))
                .map_or(Compass::Found(None), Compass::Configured),
        };
        Ok(Self {
            candidates,
            compass,
            receiver: config.sensors().position(|sensor| sensor.role == Role::Gnss),
            active: None,
            origin: None,
            latest: None,
        })
    }

    /// What the navigator has learned of a sensor's errors and axes no longer holds, so it starts again.
    pub fn recalibrated(&mut self, sensor: usize, calibration: Option<&Calibration>) {
        for candidate in self.candidates.iter_mut().filter(|it| it.sensor == sensor) {
            candidate.settings.noise = calibration.and_then(Calibration::noise).unwrap_or_default();
        }
        let in_use = self.imu() == Some(sensor) || self.compass_is(sensor);
        if let Some(rank) = self.active.as_ref().map(|(rank, _)| *rank).filter(|_| in_use) {
            self.start(rank);
        }
    }

    pub fn imu(&self) -> Option<usize> {
        self.active.as_ref().map(|(rank, _)| self.candidates[*rank].sensor)
    }

    /// The best IMU, if another is standing in for it.
    pub fn missing_imu(&self) -> Option<usize> {
        self.active.as_ref().filter(|(rank, _)| *rank > 0).map(|_| self.candidates[0].sensor)
    }

    /// The latest solution, unless its IMU has failed since.
    pub fn solution(&self, now: Monotonic) -> Option<Solution> {
        self.latest.filter(|solution| now.seconds_since(solution.time) < FAILED_AFTER_S)
    }

    pub fn notes(&self) -> Vec<String> {
        self.active.as_ref().map(|(_, navigator)| navigator.notes()).unwrap_or_default()
    }

    pub fn fix_counts(&self) -> FixCounts {
        self.active.as_ref().map(|(_, navigator)| navigator.fix_counts()).unwrap_or_default()
    }

    pub fn local_ned(&self, solution: &Solution) -> Option<Vector3<f64>> {
        Some(solution.position?.value.ned_from(&self.origin?))
    }

    pub fn push_fix(&mut self, sensor: usize, fix: &GnssFix) {
        if let Some((_, navigator)) = self.active.as_mut().filter(|_| self.receiver == Some(sensor))
        {
            navigator.push_fix(fix);
        }
    }

    pub fn push_imu(&mut self, sensor: usize, sample: &ImuSample) -> Option<Solution> {
        if sample.accel.is_some() {
            self.consider(sensor, sample.time);
        }
        let navigates = self.imu() == Some(sensor);
        let field = sample.mag_ut.filter(|_| self.is_compass(sensor, navigates));
        let (_, navigator) = self.active.as_mut()?;
        if !navigates {
            navigator.push_mag(sample.time, &field?);
            return None;
        }
        let solution = navigator.push_imu(&ImuSample { mag_ut: field, ..*sample });
        self.origin = self.origin.or(solution.position.map(|position| position.value));
        self.latest = Some(solution);
        self.latest
    }

    /// Asked when `sensor` has measured a field.
    fn is_compass(&mut self, sensor: usize, navigates: bool) -> bool {
        if let Compass::Found(found) = &mut self.compass
            && (navigates || found.is_none())
        {
            *found = Some(sensor);
        }
        self.compass_is(sensor)
    }

    fn compass_is(&self, sensor: usize) -> bool {
        [Compass::Configured(sensor), Compass::Found(Some(sensor))].contains(&self.compass)
    }

    /// Lets the IMU that has just given a sample take over, if it is now the one to trust.
    fn consider(&mut self, sensor: usize, now: Monotonic) {
        let Some(rank) = self.candidates.iter().position(|candidate| candidate.sensor == sensor)
        else {
            return;
        };
        let candidate = &mut self.candidates[rank];
        let first = candidate
            .run
            .filter(|_| candidate.streamed_s(now).is_some())
            .map_or(now, |(first, _)| first);
        candidate.run = Some((first, now));

        let streamed_s = now.seconds_since(first);
        let best_alive =
            self.candidates[..rank].iter().all(|better| better.streamed_s(now).is_none());
        let takes_over = match &self.active {
            Some((active, _)) if self.candidates[*active].streamed_s(now).is_some() => {
                rank < *active && streamed_s > PROVEN_AFTER_S
            }
            // A lesser IMU first gives the better ones time to start.
            _ => best_alive && (rank == 0 || streamed_s > FAILED_AFTER_S),
        };
        // Solutions stay in time order across the change.
        if takes_over && self.latest.is_none_or(|solution| now > solution.time) {
            self.start(rank);
        }
    }

    fn start(&mut self, rank: usize) {
        let settings = self.candidates[rank].settings;
        let navigator = match self.active.take() {
            Some((_, navigator)) => navigator.handed_over(settings),
            None => Navigator::new(settings),
        };
        self.active = Some((rank, navigator));
    }
}
