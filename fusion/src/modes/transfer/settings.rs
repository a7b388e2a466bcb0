//! The aligner's settings, and the priors that each method assumes for the slave.

use nalgebra::{UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use crate::earth::STANDARD_GRAVITY;
use crate::mechanization::noise::{Grade, Priors, TriadPrior};

/// Which of the master's outputs are used as measurements.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Matching {
    /// Velocity alone, which is the least disturbed by a mount that flexes.
    Velocity,
    /// Velocity and attitude, for a rigid mount.
    #[default]
    VelocityAttitude,
}

/// Which filter aligns the slave.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// navd's extension, which also estimates any mounting, the lever arm and the delay.
    #[default]
    Navd,
    /// Yang et al. 2015 as published, with 18 states and velocity matching.
    Yang,
}

/// The three choices of process noise Q and measurement noise R that the paper's section III
/// compares.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Tuning {
    /// The values of Table 1.
    #[default]
    Reference,
    /// The paper's case R >> Q, with ten times Table 1's R.
    LargeR,
    /// The paper's case R ~ Q, with a hundredth of Table 1's R and ten times its Q.
    SmallR,
}

impl Tuning {
    /// The factor on Table 1's process noise covariance, Q.
    fn process_noise_factor(self) -> f64 {
        match self {
            Self::Reference | Self::LargeR => 1.0,
            Self::SmallR => 10.0,
        }
    }

    /// The factor on Table 1's measurement noise covariance, R.
    pub fn measurement_noise_factor(self) -> f64 {
        match self {
            Self::Reference => 1.0,
            Self::LargeR => 10.0,
            Self::SmallR => 0.01,
        }
    }
}

/// What the aligner is told about the rig, and the method to use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub method: Method,
    /// The published method ignores this, and always matches velocity alone.
    pub matching: Matching,
    /// Only the published method uses this.
    pub tuning: Tuning,
    /// The lever arm from the master to the slave as far as it is known, in metres in the master's
    /// axes.
    pub lever: Vector3<f64>,
    /// The mounting, if it is known to a few degrees. Without it navd's method searches for the
    /// mounting, and the published method assumes no rotation.
    pub slave_to_master: Option<UnitQuaternion<f64>>,
}

/// The sigmas that the filter starts with.
pub struct SlavePriors {
    pub sensors: Priors,
    /// In radians, about each axis.
    pub mounting: f64,
    /// In metres, along each axis.
    pub lever: f64,
    /// In seconds.
    pub delay: f64,
}

impl Settings {
    /// Whether the method is the paper's, without navd's extensions.
    pub fn is_published(&self) -> bool {
        self.method == Method::Yang
    }

    /// The matching that is in effect.
    pub fn matching(&self) -> Matching {
        if self.is_published() { Matching::Velocity } else { self.matching }
    }

    /// The priors for the chosen method.
    pub fn priors(&self) -> SlavePriors {
        if self.is_published() {
            return self.table_1();
        }
        // These noise floors are lower than the standard navigator's. The real noise is measured
        // and added, and a master leaves fewer errors for the process noise to absorb than GNSS
        // does.
        let floor = |prior, density, bias_walk| TriadPrior {
            density,
            bias_walk,
            unmodelled: 3e-4,
            ..prior
        };
        SlavePriors {
            sensors: Priors {
                gyro: floor(Grade::Mems.gyro(), 2e-5, 3e-6),
                accel: floor(Grade::Mems.accel(), 5e-4, 5e-5),
            },
            mounting: 5f64.to_radians(),
            lever: 1.0 + 0.1 * self.lever.norm(),
            delay: 0.05,
        }
    }

    /// The priors of Yang et al. 2015, Table 1. The paper has no lever arm or delay states.
    fn table_1(&self) -> SlavePriors {
        let (micro_g, noise) = (1e-6 * STANDARD_GRAVITY, self.tuning.process_noise_factor().sqrt());
        let triad = |bias, matrix, density: f64| TriadPrior {
            bias,
            matrix,
            density: density * noise,
            bias_walk: 0.0,
            unmodelled: 0.0,
        };
        SlavePriors {
            sensors: Priors {
                gyro: triad(1f64.to_radians() / 3600.0, 300e-6, 0.05f64.to_radians() / 60.0),
                accel: triad(500.0 * micro_g, 500e-6, 100.0 * micro_g),
            },
            mounting: 3f64.to_radians(),
            lever: 0.0,
            delay: 0.0,
        }
    }
}
