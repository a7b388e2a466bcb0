//! The special modes (transfer alignment, gyro-free and rotational navigation) as the pipeline runs
//! them. It feeds the mode's navigator, and says when its solution is the one to publish.

use anyhow::Result;
use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::event::SensorMeasurement;
use super::imu_selection::grade_of;
use super::status::Status;
use crate::calibration::Calibration;
use crate::config::{self, Config};
use crate::fusion::{Diagnostics, Solution, gyro_free, rotary, transfer};
use crate::measurement::{GimbalCommand, Measurement};
use crate::time::Monotonic;

#[derive(Clone, Serialize, Deserialize)]
pub enum SpecialMode {
    Transfer {
        aligner: Box<transfer::Aligner>,
        master: usize,
        slave: usize,
        antenna_lever: Vector3<f64>,
        /// The slave's solution is published from when the master is lost until the master
        /// navigates again.
        slave_leads: bool,
    },
    GyroFree {
        navigator: Box<gyro_free::Navigator>,
        array: usize,
    },
    Rotary {
        navigator: Box<rotary::Navigator>,
        settings: Box<rotary::Settings>,
        imu: usize,
    },
}

impl SpecialMode {
    pub fn new(config: &Config) -> Result<Option<Self>> {
        let Some(special_mode) = config.special_mode()? else { return Ok(None) };
        Ok(Some(match special_mode {
            config::SpecialMode::Transfer { section, master, slave } => Self::Transfer {
                aligner: Box::new(transfer::Aligner::new(section.settings())),
                master,
                slave,
                antenna_lever: config.navigation.lever_m.metres().into(),
                slave_leads: false,
            },
            config::SpecialMode::GyroFree { section, array } => {
                let settings = section.settings(&config.navigation)?;
                Self::GyroFree { navigator: Box::new(gyro_free::Navigator::new(settings)), array }
            }
            config::SpecialMode::Rotary { section, imu } => {
                let grade = config.sensors().nth(imu).map(grade_of).transpose()?;
                let settings = section.settings(&config.navigation, grade.unwrap_or_default());
                let navigator = Box::new(rotary::Navigator::new(settings.clone()));
                Self::Rotary { navigator, settings: Box::new(settings), imu }
            }
        }))
    }

    /// The IMU whose standard solution this mode works from. If there is none, no standard
    /// navigator runs.
    pub fn master(&self) -> Option<usize> {
        if let Self::Transfer { master, .. } = self { Some(*master) } else { None }
    }

    /// While this mode's solution is the published one: the sensor that it comes from, and its
    /// navigator's status.
    pub fn leader(&self) -> Option<(usize, &dyn Diagnostics)> {
        match self {
            Self::Transfer { aligner, slave, slave_leads, .. } => {
                slave_leads.then_some((*slave, &**aligner))
            }
            Self::GyroFree { navigator, array } => Some((*array, &**navigator)),
            Self::Rotary { navigator, imu, .. } => Some((*imu, &**navigator)),
        }
    }

    /// This mode's notes for the status while another navigator's solution is published.
    pub fn background_notes(&self) -> Vec<String> {
        match self {
            // An aligner that has no master yet adds no note, because the sensors' own states say
            // why.
            Self::Transfer { aligner, slave_leads: false, .. } if aligner.has_master() => {
                aligner.notes()
            }
            _ => Vec::new(),
        }
    }

    /// Takes a measurement. `navigating` is the IMU that the standard navigation has chosen.
    pub fn take(
        &mut self,
        input: &SensorMeasurement,
        navigating: Option<usize>,
    ) -> Option<Solution> {
        let SensorMeasurement { sensor, measurement, raw_imu, .. } = input;
        match (self, measurement) {
            (Self::Transfer { aligner, master, slave, slave_leads, .. }, _) if sensor == slave => {
                // The aligner gets the uncalibrated samples, so that it finds the whole calibration.
                let solution = aligner.push_slave(&raw_imu.as_ref()?.sample);
                let awaits_master = *slave_leads && navigating != Some(*master);
                *slave_leads =
                    solution.position.is_some() && (aligner.is_on_its_own() || awaits_master);
                slave_leads.then_some(solution)
            }
            (Self::Transfer { aligner, antenna_lever, .. }, Measurement::Gnss(fix)) => {
                aligner.push_fix(fix, antenna_lever);
                None
            }
            (Self::Transfer { .. }, _) | (Self::GyroFree { .. }, Measurement::Imu(_)) => None,
            (Self::Rotary { imu, .. }, Measurement::Imu(_)) if sensor != imu => None,
            (Self::GyroFree { navigator, .. }, _) => navigator.push(measurement),
            (Self::Rotary { navigator, .. }, _) => navigator.push(measurement),
        }
    }

    /// Restarts the rotational navigator if its IMU has a new calibration, because the errors that
    /// it has estimated no longer hold. In mid-run, the gimbals then stay stopped until an operator
    /// starts them.
    pub fn recalibrated(
        &mut self,
        sensor: usize,
        calibration: Option<&Calibration>,
        in_mid_run: bool,
    ) {
        if let Self::Rotary { navigator, settings, imu } = self
            && sensor == *imu
        {
            settings.rig.noise = calibration.and_then(Calibration::noise).unwrap_or_default();
            **navigator = rotary::Navigator::new((**settings).clone());
            self.run_gimbals(!in_mid_run);
        }
    }

    pub fn push_solution(&mut self, sensor: usize, solution: &Solution) {
        if let Self::Transfer { aligner, master, .. } = self
            && sensor == *master
        {
            aligner.push_master(solution);
        }
    }

    pub fn command(&mut self, now: Monotonic) -> Option<GimbalCommand> {
        if let Self::Rotary { navigator, .. } = self { Some(navigator.command(now)) } else { None }
    }

    pub fn run_gimbals(&mut self, running: bool) {
        if let Self::Rotary { navigator, .. } = self {
            // The navigator refuses only if the config has the motors off, and the daemon has
            // already told the caller so.
            let _ = navigator.set_running(running);
        }
    }

    pub fn describe(&self, status: &mut Status) {
        match self {
            Self::Transfer { aligner, slave, .. } => {
                let slave = status.sensors.get(*slave).map(|sensor| sensor.name.clone());
                status.transfer = Some(transfer::Status { slave, ..aligner.status() });
            }
            Self::GyroFree { navigator, .. } => status.array = Some(navigator.status()),
            Self::Rotary { navigator, .. } => status.rotary = Some(navigator.status()),
        }
    }
}
