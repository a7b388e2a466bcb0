//! What the filter assumes about an IMU's errors before it has seen any data, for each grade.

use serde::{Deserialize, Serialize};

use crate::measurement::TriadNoise;

/// The class of an IMU's gyros.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Grade {
    /// A MEMS IMU, whether or not it has been calibrated.
    #[default]
    Mems,
    FibreOptic,
}

/// The priors for both of an IMU's triads.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Priors {
    pub gyro: TriadPrior,
    pub accel: TriadPrior,
}

/// The sigmas of one triad's errors, in rad/s for gyros and m/s² for accelerometers.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TriadPrior {
    /// The initial sigma of each bias.
    pub bias: f64,
    /// The initial sigma of each scale factor and misalignment, as a ratio.
    pub matrix: f64,
    /// The least white noise density, per √Hz. Measured vibration is added to it.
    pub density: f64,
    /// The random walk of each bias, per √s.
    pub bias_walk: f64,
    /// Further white noise per √Hz, as a share of the signal. It covers errors that have no state.
    pub unmodelled: f64,
}

impl TriadPrior {
    /// Replaces the noise density and the bias random walk with measured values, if there are any.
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
