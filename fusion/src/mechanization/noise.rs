//! What is assumed of an IMU before it is seen, and the noise measured from its samples.
//!
//! The process noise is a small floor plus a share of each axis's sample-to-sample variance. Only
//! a share, since most of that variance is real vibration, which integrates to nothing.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::increment::ImuReading;
use crate::measurement::TriadNoise;

pub const GYRO_VIBRATION_SHARE: f64 = 0.2;
pub const ACCEL_VIBRATION_SHARE: f64 = 0.1;
/// How long the running variance remembers.
const VIBRATION_SECONDS: f64 = 0.2;

/// The class of an IMU's gyros.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Grade {
    /// Calibrated or not.
    #[default]
    Mems,
    FibreOptic,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Priors {
    pub gyro: TriadPrior,
    pub accel: TriadPrior,
}

/// Sigmas for one triad, in its SI unit.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TriadPrior {
    pub bias: f64,
    /// Of each scale factor and misalignment.
    pub matrix: f64,
    /// The floor of white noise, per √Hz.
    pub density: f64,
    /// Per √s.
    pub bias_walk: f64,
    /// White noise per √Hz, as a share of the signal: what the error model leaves out.
    pub unmodelled: f64,
}

impl TriadPrior {
    pub fn measured_as(self, noise: Option<TriadNoise>) -> Self {
        noise.map_or(self, |TriadNoise { density, bias_walk }| Self { density, bias_walk, ..self })
    }
}

impl Grade {
    pub fn gyro(self) -> TriadPrior {
        match self {
            Self::Mems => TriadPrior {
                bias: 0.03,
                matrix: 0.01,
                density: 1e-4,
                bias_walk: 2e-5,
                unmodelled: 1e-3,
            },
            Self::FibreOptic => TriadPrior {
                bias: 2e-4,
                matrix: 2e-3,
                density: 5e-5,
                bias_walk: 1e-6,
                unmodelled: 1e-4,
            },
        }
    }

    pub fn accel(self) -> TriadPrior {
        let (bias, matrix) = match self {
            Self::Mems => (0.3, 0.01),
            Self::FibreOptic => (0.05, 3e-3),
        };
        TriadPrior { bias, matrix, density: 3e-3, bias_walk: 1e-3, unmodelled: 2.5e-2 }
    }
}

/// The running sample-to-sample variance of each axis.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Vibration {
    change: ImuReading,
    variance: ImuReading,
}

impl Vibration {
    pub fn observe(&mut self, before: &ImuReading, now: &ImuReading, dt: f64) {
        let change = ImuReading { gyro: now.gyro - before.gyro, accel: now.accel - before.accel };
        let weight = dt / (VIBRATION_SECONDS + dt);
        // Second differences pass over smooth motion; white noise gives them six times its variance.
        let follow = |variance: &mut Vector3<f64>, bend: Vector3<f64>| {
            *variance += (bend.component_mul(&bend) / 6.0 - *variance) * weight;
        };
        follow(&mut self.variance.gyro, change.gyro - self.change.gyro);
        follow(&mut self.variance.accel, change.accel - self.change.accel);
        self.change = change;
    }

    /// Of one sample.
    pub fn per_sample(&self) -> &ImuReading {
        &self.variance
    }

    /// The variance of the rotation and velocity increments over the latest interval.
    pub fn variance(&self, readings: &ImuReading, dt: f64, clipped: bool) -> ImuReading {
        let mut gyro = self.variance.gyro * GYRO_VIBRATION_SHARE;
        let mut accel = self.variance.accel * ACCEL_VIBRATION_SHARE;
        if clipped {
            gyro += readings.gyro.component_mul(&readings.gyro);
            accel += readings.accel.component_mul(&readings.accel);
        }
        ImuReading { gyro: gyro * (dt * dt), accel: accel * (dt * dt) }
    }
}
